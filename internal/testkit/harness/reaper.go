package harness

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	reaperCommand = "harness-reaper"
	// runVariable is inherited by every process that a run starts, and names the run's folder.
	runVariable = "HARNESS_RUN"
)

// startReaper starts the process that clears up after this one, however it ends.
// finish returns once it has.
func startReaper(dir string) (finish func(), err error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	reaper := exec.Command(self, reaperCommand, dir)
	reaper.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // so that it outlives Ctrl-C
	lifeline, err := reaper.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := reaper.Start(); err != nil {
		return nil, err
	}
	go exitWithParent(os.Getppid())
	return func() {
		_ = lifeline.Close()
		_ = reaper.Wait()
	}, os.Setenv(runVariable, dir)
}

// exitWithParent ends the tests if the go command is killed, which by itself leaves them running.
func exitWithParent(parent int) {
	for os.Getppid() == parent {
		time.Sleep(200 * time.Millisecond)
	}
	os.Exit(1)
}

// runReaperIfChild makes the test binary the reaper. The kernel closes its standard
// input when the tests' process ends.
func runReaperIfChild() {
	if len(os.Args) != 3 || os.Args[1] != reaperCommand {
		return
	}
	dir := os.Args[2]
	_, _ = io.Copy(io.Discard, os.Stdin)
	for range 50 {
		// A process can still start another, or write a file, while it is being ended.
		if killRun(dir) == 0 && os.RemoveAll(dir) == nil {
			break
		}
		time.Sleep(100 * time.Millisecond)
	}
	os.Exit(0)
}

// killRun kills the processes of a run, and counts them. An engine has no variables, and ends with its parent.
func killRun(dir string) (killed int) {
	files, _ := filepath.Glob("/proc/[0-9]*/environ")
	for _, file := range files {
		content, _ := os.ReadFile(file)
		if slices.Contains(strings.Split(string(content), "\x00"), runVariable+"="+dir) {
			id, _ := strconv.Atoi(filepath.Base(filepath.Dir(file)))
			_ = syscall.Kill(id, syscall.SIGKILL)
			killed++
		}
	}
	return killed
}
