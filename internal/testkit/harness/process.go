package harness

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/creack/pty"
	"github.com/gofrs/flock"

	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/tenant"
)

// Overlay is passed to go build. A TestMain can set it.
var Overlay string

// built is the annal command with the tuning of tests. It is kept in the user's cache
// folder, so that one package links it and the others find it up to date.
var built = sync.OnceValues(func() (string, error) {
	path := filepath.Join(shared.cache, fmt.Sprintf("tests-%.8x", sha256.Sum256([]byte(Root("")+Overlay))), "annal")
	return path, alone(filepath.Dir(path), func() error {
		build := exec.Command("go", "build", "-tags=faults", "-ldflags=-w", "-overlay="+Overlay, "-o", path, "github.com/annal-audit/annal/cmd/annal")
		if output, err := build.CombinedOutput(); err != nil {
			return fmt.Errorf("building annal: %w\n%s", err, output)
		}
		return nil
	})
})

// alone makes a folder, and runs work while no other test process works in it.
func alone(dir string, work func() error) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	lock := flock.New(filepath.Join(dir, "lock"))
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close()
	return work()
}

// annalBinary returns the path of the real annal command.
func annalBinary(t testing.TB) string {
	t.Helper()
	path, err := built()
	Must(t, err)
	return path
}

var takenPorts sync.Map

// Address returns a free loopback address that a server can keep over restarts.
// It is below the ports that the kernel gives to outgoing connections.
func Address() string {
	for {
		address := "127.0.0.1:" + strconv.Itoa(10000+rand.IntN(10000))
		if _, taken := takenPorts.LoadOrStore(address, true); !taken {
			if listener, err := net.Listen("tcp", address); err == nil && listener.Close() == nil {
				return address
			}
		}
	}
}

// A Result is how a command ended.
type Result struct {
	Out, Err string
	Code     int

	t testing.TB
}

// Want fails the test unless the command had that exit code and printed each of parts.
func (r Result) Want(code int, parts ...string) Result {
	r.t.Helper()
	for _, part := range append(parts, "") {
		if r.Code != code || !strings.Contains(r.Out+r.Err, part) {
			r.t.Fatalf("got exit code %d, want %d and %q:\n%.2000s%.2000s", r.Code, code, part, r.Out, r.Err)
		}
	}
	return r
}

// A Shell runs client commands in a folder of its own.
type Shell struct {
	Dir, Stdin string
	Env        []string

	t testing.TB
}

// NewShell returns a shell that knows no server.
func NewShell(t testing.TB) Shell {
	return Shell{Dir: t.TempDir(), Env: []string{"ANNAL_DATA=" + t.TempDir()}, t: t}
}

// Shell returns a shell whose commands use the caller's server, key and tenant.
func (c Caller) Shell() Shell { return NewShell(c.t).At(c) }

// At returns the shell with the caller's server, key and tenant.
func (s Shell) At(c Caller) Shell {
	s.Env = append(slices.Clone(s.Env), "ANNAL_URL="+*c.url.Load(), "ANNAL_KEY="+c.Key, "ANNAL_TENANT="+c.Tenant)
	return s
}

// Piping returns the shell with text as its standard input.
func (s Shell) Piping(text string) Shell {
	s.Stdin = text
	return s
}

// File writes a file in the shell's folder, and returns its name.
func (s Shell) File(name, content string) string {
	s.t.Helper()
	path := filepath.Join(s.Dir, name)
	Must(s.t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(content), 0o600)))
	return name
}

// Read returns a file in the shell's folder.
func (s Shell) Read(name string) string {
	s.t.Helper()
	content, err := os.ReadFile(filepath.Join(s.Dir, name))
	Must(s.t, err)
	return string(content)
}

// Command prepares annal with arguments. It is killed when the test ends.
func (s Shell) Command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(s.t.Context(), annalBinary(s.t), args...)
	cmd.Dir, cmd.Env = s.Dir, append(os.Environ(), s.Env...)
	return cmd
}

// Run runs annal to its end.
func (s Shell) Run(args ...string) Result {
	s.t.Helper()
	var out, errOut bytes.Buffer
	cmd := s.Command(args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(s.Stdin), &out, &errOut
	if err := cmd.Run(); cmd.ProcessState == nil {
		s.t.Fatal(err)
	}
	return Result{out.String(), errOut.String(), cmd.ProcessState.ExitCode(), s.t}
}

// A Process is annal serve as a real process, which keeps its addresses over restarts.
type Process struct {
	Shell
	Data, Address   string
	Args            []string
	Admin, Operator Caller
	Out, Err        *Buffer

	cmd       *exec.Cmd
	exited    chan struct{}
	greetings int // before this run
}

// NewProcess prepares a server with its own data folder and, unless args say
// otherwise, its own embedded NATS and ClickHouse.
func NewProcess(t testing.TB, args ...string) *Process {
	p := &Process{Shell: NewShell(t), Data: filepath.Join(t.TempDir(), "data"), Args: append([]string{"serve"}, args...), Out: &Buffer{}, Err: &Buffer{}}
	listen := Address()
	p.Address = listen
	p.Env = []string{"ANNAL_DATA=" + p.Data, "ANNAL_LISTEN=" + listen, "ANNAL_NATS_LISTEN=" + Address(), "ANNAL_OPERATOR_KEY=" + OperatorKey}
	p.Env = append(p.Env, "ANNAL_CLICKHOUSE_CLUSTER="+Cluster(strings.Join(args, " ")))
	p.Operator = NewCaller(t, "http://"+listen, OperatorKey, tenant.Default)
	t.Cleanup(func() {
		if p.cmd != nil {
			children := p.Children()
			p.Kill()
			for _, child := range children {
				Eventually(t, "the engine has gone", func() bool { return !Alive(child) })
			}
		}
		if log, _, _ := strings.Cut(p.Err.String(), "SIGQUIT: quit"); t.Failed() {
			t.Logf("the log of %v:\n%s", args, log[max(0, len(log)-6000):])
		}
	})
	return p
}

// Serve starts a [NewProcess].
func Serve(t testing.TB, args ...string) *Process {
	t.Helper()
	p := NewProcess(t, args...)
	p.Start()
	return p
}

// Launch starts the server, and does not wait for it.
func (p *Process) Launch() {
	p.t.Helper()
	cmd, exited := exec.Command(annalBinary(p.t), p.Args...), make(chan struct{})
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = p.Dir, append(os.Environ(), p.Env...), p.Out, p.Err
	p.greetings = strings.Count(p.Err.String(), "Annal is listening")
	Must(p.t, cmd.Start())
	p.cmd, p.exited = cmd, exited
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
}

// Running reports whether the server's process has not ended.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return p.cmd != nil
	}
}

// Start returns once the server is ready.
func (p *Process) Start() {
	p.t.Helper()
	p.Launch()
	p.Await()
}

// Await returns once the server that was launched is ready.
func (p *Process) Await() {
	p.t.Helper()
	Eventually(p.t, "the server is ready", func() bool {
		if !p.Running() {
			p.t.Fatal("the server ended at its start")
		}
		return strings.Count(p.Err.String(), "Annal is listening") > p.greetings
	})
	admin, _ := datadir.Dir(p.Data).Read(datadir.AdminKey)
	p.Admin = p.Operator.As(cmp.Or(admin, OperatorKey))
}

// Server returns the addresses that the server has announced.
func (p *Process) Server() datadir.Server {
	_, server, _ := datadir.Find(p.Data)
	return server
}

// Signal sends the server a signal.
func (p *Process) Signal(signal syscall.Signal) { _ = p.cmd.Process.Signal(signal) }

// Kill ends the server with SIGKILL.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}

// Stop ends the server with SIGTERM, and returns its exit code.
func (p *Process) Stop() int {
	p.Signal(syscall.SIGTERM)
	<-p.exited
	return p.cmd.ProcessState.ExitCode()
}

// Children returns the ids of the processes that the server has started.
func (p *Process) Children() (ids []int) {
	files, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, file := range files {
		if fields := status(file); len(fields) > 1 && fields[1] == strconv.Itoa(p.cmd.Process.Pid) && p.Running() {
			id, _ := strconv.Atoi(filepath.Base(filepath.Dir(file)))
			ids = append(ids, id)
		}
	}
	return ids
}

// status returns the fields of a process's stat file that follow its name.
func status(file string) []string {
	content, _ := os.ReadFile(file)
	return strings.Fields(string(content[bytes.LastIndexByte(content, ')')+1:]))
}

// Alive reports whether a process exists and has not ended.
func Alive(id int) bool {
	fields := status(fmt.Sprintf("/proc/%d/stat", id))
	return len(fields) > 0 && fields[0] != "Z"
}

// OnTerminal runs annal on a terminal of some width, and returns what that was sent.
func (s Shell) OnTerminal(columns uint16, args ...string) string {
	s.t.Helper()
	cmd := s.Command(args...)
	screen, err := pty.StartWithSize(cmd, &pty.Winsize{Rows: 50, Cols: columns})
	Must(s.t, err)
	defer screen.Close()
	_, err = io.WriteString(screen, s.Stdin)
	Must(s.t, err)
	output, _ := io.ReadAll(screen) // it ends with an error when the command does
	_ = cmd.Wait()                  // the screen tells how it went
	return strings.ReplaceAll(string(output), "\r\n", "\n")
}
