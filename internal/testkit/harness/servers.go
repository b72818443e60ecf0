package harness

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"flag"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/annal-audit/annal/internal/node/chserver"
)

const natsCommand = "nats-server"

// runNATSIfChild makes the test binary the nats-server command, with its flags and configuration files.
func runNATSIfChild() {
	if len(os.Args) < 2 || os.Args[1] != natsCommand {
		return
	}
	options, err := server.ConfigureOptions(flag.NewFlagSet(natsCommand, flag.ExitOnError), os.Args[2:], nil, nil, nil)
	var s *server.Server
	if err == nil {
		s, err = server.NewServer(options)
	}
	if err != nil {
		server.PrintAndDie(err.Error())
	}
	s.ConfigureLogger()
	s.Start()
	s.WaitForShutdown()
	os.Exit(0)
}

// A NATS is an external NATS server in a process of its own.
type NATS struct {
	Address string
	Log     Buffer

	t         testing.TB
	env, args []string
	cmd       *exec.Cmd
}

// StartNATS runs a server with JetStream's files in a folder of its own, until the test ends.
func StartNATS(t testing.TB, env []string, args ...string) *NATS {
	n := &NATS{Address: Address(), t: t, env: env}
	host, port, _ := net.SplitHostPort(n.Address)
	n.args = append([]string{natsCommand, "--addr", host, "--port", port, "--store_dir", t.TempDir()}, args...)
	t.Cleanup(func() {
		if n.Kill(); t.Failed() {
			log := n.Log.String()
			t.Logf("the log of NATS at %s:\n%s", n.Address, log[max(0, len(log)-800):])
		}
	})
	n.Start()
	return n
}

// Start returns once the server listens.
func (n *NATS) Start() {
	n.t.Helper()
	self, err := os.Executable()
	Must(n.t, err)
	n.cmd = exec.Command(self, n.args...)
	n.cmd.Env, n.cmd.Stderr = append(os.Environ(), n.env...), &n.Log
	Must(n.t, n.cmd.Start())
	Eventually(n.t, "NATS listens", func() bool {
		if !Alive(n.PID()) {
			n.t.Fatal("NATS ended at its start")
		}
		return Listens(n.Address)
	})
}

// PID is the id of the server's process.
func (n *NATS) PID() int { return n.cmd.Process.Pid }

// Kill ends the server with SIGKILL.
func (n *NATS) Kill() {
	_ = n.cmd.Process.Kill()
	_ = n.cmd.Wait()
}

// Listens reports whether an address takes connections.
func Listens(address string) bool {
	conn, err := net.Dial("tcp", address)
	return err == nil && conn.Close() == nil
}

// An Engine is a ClickHouse that one test has to itself, and can stop.
type Engine struct {
	*chserver.Engine
	Config  chserver.Config
	Address string

	t testing.TB
}

// NewEngine prepares an engine that keeps its address over restarts.
func NewEngine(t testing.TB) *Engine {
	port := func(address string) int {
		_, text, _ := net.SplitHostPort(address)
		number, _ := strconv.Atoi(text)
		return number
	}
	e := &Engine{Address: Address(), t: t}
	e.Config = chserver.Config{Library: shared.library, Dir: t.TempDir(), Port: port(e.Address), HTTPPort: port(Address()),
		Password: rand.Text(), ReaderPassword: rand.Text(), Log: slog.New(slog.DiscardHandler)}
	t.Cleanup(e.Kill)
	return e
}

// Start returns once the engine listens.
func (e *Engine) Start() *Engine {
	e.t.Helper()
	var err error
	e.Engine, err = chserver.Start(e.t.Context(), e.Config)
	Must(e.t, err)
	return e
}

// Kill ends the engine with SIGKILL, and keeps it down.
func (e *Engine) Kill() {
	if e.Engine != nil {
		_ = syscall.Kill(e.PID(), syscall.SIGKILL)
		e.Stop()
		e.Engine = nil
	}
}

// Certificate returns the files of a self-signed certificate for 127.0.0.1.
func Certificate(t testing.TB) (certificate, key string) {
	public, private, err := ed25519.GenerateKey(nil)
	Must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(24 * time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	Must(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(private)
	Must(t, err)
	files := NewShell(t)
	write := func(kind string, content []byte) string {
		return filepath.Join(files.Dir, files.File(rand.Text(), string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content}))))
	}
	return write("CERTIFICATE", signed), write("PRIVATE KEY", secret)
}

// Root returns the path of a file in the repository.
func Root(name string) string {
	dir, _ := os.Getwd()
	for ; len(dir) > 1; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
	}
	return filepath.Join(dir, name)
}

// MasterKey is the master key of the processes that [NewRole] prepares.
const MasterKey = "the-master-key-of-the-test-harness"

// NewRole prepares a process that runs some roles on external servers.
func NewRole(t testing.TB, roles, nats, clickHouse string, args ...string) *Process {
	p := NewProcess(t, append([]string{"--roles", roles}, args...)...)
	p.Env = append(p.Env, "ANNAL_MASTER_KEY="+MasterKey, "ANNAL_NATS="+nats, "ANNAL_CLICKHOUSE="+clickHouse, "ANNAL_CLICKHOUSE_CLUSTER="+Cluster(clickHouse))
	return p
}
