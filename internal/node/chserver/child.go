package chserver

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"

	"github.com/ebitengine/purego"
	"github.com/gofrs/flock"
)

// childCommand is the hidden first argument that turns a process into the engine.
const childCommand = "clickhouse-engine"

// RunIfChild turns this process into ClickHouse, and never returns, if [Start]
// launched it for that. Call it first in main and in TestMain.
func RunIfChild() {
	if len(os.Args) < 4 || os.Args[1] != childCommand {
		return
	}
	if err := runChild(os.Args[2], os.Args[3], os.Args[4:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func runChild(library, dir string, args []string) error {
	// The parent holds the other end of this pipe, and the kernel closes it
	// however the parent ends.
	go func() {
		_, _ = io.Copy(io.Discard, os.NewFile(3, "parent"))
		if self, err := os.FindProcess(os.Getpid()); err == nil {
			_ = self.Kill()
		}
	}()

	// The engine of a parent that was just killed may still be on its way out.
	lock := flock.New(filepath.Join(dir, "engine.lock"))
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close()

	runtime.LockOSThread()
	handle, err := purego.Dlopen(library, purego.RTLD_NOW|purego.RTLD_GLOBAL)
	if err != nil {
		return fmt.Errorf("cannot load the ClickHouse library, which needs glibc on Linux: %w", err)
	}
	var run func(argc int32, argv **byte) uintptr
	var failure func(result uintptr) string
	purego.RegisterLibFunc(&run, handle, "chdb_query_cmdline")
	purego.RegisterLibFunc(&failure, handle, "chdb_result_error")

	var argv []*byte
	for _, arg := range append([]string{"clickhouse"}, args...) {
		argv = append(argv, &append([]byte(arg), 0)[0])
	}
	argv = append(argv, nil)
	result := run(int32(len(argv)-1), &argv[0])
	runtime.KeepAlive(argv)
	if result != 0 {
		if message := failure(result); message != "" {
			return fmt.Errorf("ClickHouse stopped: %s", message)
		}
	}
	return nil
}
