// Package chserver runs the embedded ClickHouse: it fetches the library once,
// runs it as a child process that listens on loopback, and restarts it when it
// dies. The rest of Annal sees only a DSN.
package chserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cenkalti/backoff/v4"
	"github.com/creack/pty"
)

// Database is the database that [Engine.DSN] names.
const Database = "annal"

const (
	startTimeout = 5 * time.Minute
	stopTimeout  = 20 * time.Second
)

// Config describes an engine.
type Config struct {
	Library        string // from [Fetch]
	Dir            string
	Port, HTTPPort int   // on 127.0.0.1; zero picks a free one
	Memory         int64 // the engine's limit in bytes; zero means 4 GiB
	Password       string
	ReaderPassword string
	// Settings is more XML for the server's configuration, such as remote_servers.
	Settings string
	Log      *slog.Logger
}

// Engine is a running ClickHouse.
type Engine struct {
	cfg  Config
	args []string
	pid  atomic.Int64
	stop context.CancelFunc
	done chan struct{}
}

// Start returns once ClickHouse accepts connections. The program must call
// [RunIfChild] first thing, because the child is a copy of it.
func Start(ctx context.Context, cfg Config) (*Engine, error) {
	var err error
	if cfg.Dir, err = filepath.Abs(cfg.Dir); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(cfg.Dir, 0o700); err != nil {
		return nil, err
	}
	cfg.Memory = cmp.Or(cfg.Memory, 4<<30)
	if err := choosePorts(&cfg); err != nil {
		return nil, err
	}
	e := &Engine{cfg: cfg, done: make(chan struct{})}
	if e.args, err = writeConfig(cfg); err != nil {
		return nil, err
	}
	first, err := e.launch(ctx)
	if err != nil {
		return nil, err
	}
	ctx, e.stop = context.WithCancel(context.WithoutCancel(ctx))
	go e.supervise(ctx, first)
	return e, nil
}

// DSN is the address and login of Annal's own user.
func (e *Engine) DSN() string { return dsn("clickhouse", "annal", e.cfg.Password, e.cfg.Port) }

// ReaderDSNs are the read-only login over the native protocol and over HTTP.
func (e *Engine) ReaderDSNs() (native, http string) {
	return dsn("clickhouse", "annal_reader", e.cfg.ReaderPassword, e.cfg.Port),
		dsn("http", "annal_reader", e.cfg.ReaderPassword, e.cfg.HTTPPort)
}

// PID is the process id of the current child.
func (e *Engine) PID() int { return int(e.pid.Load()) }

// Stop ends ClickHouse and waits until its process is gone.
func (e *Engine) Stop() {
	e.stop()
	<-e.done
}

func dsn(scheme, user, password string, port int) string {
	return (&url.URL{Scheme: scheme, User: url.UserPassword(user, password), Host: loopback(port), Path: Database}).String()
}

func loopback(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }

// A child is one run of the engine's process.
type child struct {
	cmd    *exec.Cmd
	exited chan struct{}
}

func (e *Engine) launch(ctx context.Context) (*child, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	// A missing self means that an upgrade replaced the binary under us.
	if _, err := os.Stat(self); err != nil {
		self = "/proc/self/exe"
	}
	outputFile := filepath.Join(e.cfg.Dir, "startup.log")
	output, err := os.OpenFile(outputFile, os.O_CREATE|os.O_WRONLY|os.O_TRUNC, 0o600)
	if err != nil {
		return nil, err
	}
	defer output.Close()
	lifeline, held, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer lifeline.Close()
	// Unless it is interactive, this ClickHouse aborts on any error in a connection's
	// handler, such as a wrong password. It is interactive only with a terminal.
	keyboard, terminal, err := pty.Open()
	if err != nil {
		return nil, errors.Join(fmt.Errorf("embedded ClickHouse needs a pseudo-terminal (%w); mount /dev/pts, or use --clickhouse DSN", err), held.Close())
	}
	defer terminal.Close()

	cmd := exec.Command(self, append([]string{childCommand, e.cfg.Library, e.cfg.Dir}, e.args...)...)
	cmd.Stdin, cmd.Stderr = terminal, output
	cmd.Dir = e.cfg.Dir
	cmd.Env = []string{"TZ=UTC"} // not the parent's, which may hold the master key
	cmd.ExtraFiles = []*os.File{lifeline}
	// In a group of its own, the child outlives Ctrl-C until the sink has drained.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return nil, errors.Join(err, held.Close(), keyboard.Close())
	}
	e.pid.Store(int64(cmd.Process.Pid))
	c := &child{cmd: cmd, exited: make(chan struct{})}
	go func() {
		_ = cmd.Wait()
		_ = errors.Join(held.Close(), keyboard.Close())
		close(c.exited)
	}()

	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		// The HTTP listener is the last to open.
		if conn, err := net.DialTimeout("tcp", loopback(e.cfg.HTTPPort), time.Second); err == nil {
			return c, conn.Close()
		}
		select {
		case <-c.exited:
			said, _ := os.ReadFile(outputFile)
			return nil, fmt.Errorf("embedded ClickHouse did not start (%s): %s", cmd.ProcessState, strings.TrimSpace(string(said)))
		case <-ctx.Done():
			c.end()
			return nil, fmt.Errorf("waiting for embedded ClickHouse: %w", ctx.Err())
		case <-time.After(20 * time.Millisecond):
		}
	}
}

func (c *child) end() {
	_ = c.cmd.Process.Signal(syscall.SIGTERM)
	select {
	case <-c.exited:
	case <-time.After(stopTimeout):
		_ = c.cmd.Process.Kill()
		<-c.exited
	}
}

func (e *Engine) supervise(ctx context.Context, c *child) {
	defer close(e.done)
	for {
		select {
		case <-ctx.Done():
			c.end()
			return
		case <-c.exited:
		}
		e.cfg.Log.Warn("embedded ClickHouse ended; restarting it", "status", c.cmd.ProcessState.String())
		pace := backoff.NewExponentialBackOff(backoff.WithMaxInterval(10*time.Second), backoff.WithMaxElapsedTime(0))
		var err error
		c, err = backoff.RetryNotifyWithData(func() (*child, error) { return e.launch(ctx) }, backoff.WithContext(pace, ctx),
			func(err error, _ time.Duration) { e.cfg.Log.Error("restart of ClickHouse failed", "error", err) })
		if err != nil {
			return
		}
	}
}
