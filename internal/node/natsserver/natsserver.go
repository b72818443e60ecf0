// Package natsserver runs the embedded NATS server, and decides who may use it.
package natsserver

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/annal-audit/annal/internal/stream"
)

const startTimeout = 5 * time.Minute

// Config describes the server.
type Config struct {
	Dir    string
	Listen string // host:port; port 0 picks a free one
	Key    []byte // encrypts the files, which hold events before redaction
	// FormerKey, if set, is one from which the files are converted.
	FormerKey []byte
	Log       *slog.Logger
}

// Server is a running NATS server.
type Server struct {
	nats     *server.Server
	gate     *gate
	listener net.Listener
}

// Start returns once JetStream has recovered its streams.
func Start(cfg Config) (*Server, error) {
	_, port, err := net.SplitHostPort(cfg.Listen)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		return nil, fmt.Errorf("--nats-listen %q is not HOST:PORT", cfg.Listen)
	}
	if err := removeUnfinishedBlocks(cfg.Dir); err != nil {
		return nil, err
	}
	if cfg.FormerKey != nil {
		if err := removeUnconvertible(cfg.Dir); err != nil {
			return nil, err
		}
	}
	g := &gate{token: rand.Text(), free: map[string][]*seat{}}
	options := &server.Options{
		ServerName: "annal", DontListen: true, NoSigs: true, MaxConn: maxConnections,
		JetStream: true, StoreDir: cfg.Dir, SyncAlways: true, DisableJetStreamBanner: true,
		JetStreamKey: hex.EncodeToString(cfg.Key), JetStreamOldKey: hex.EncodeToString(cfg.FormerKey), JetStreamCipher: server.AES,
		// Each stream has its own limit. The default here is a share of the disk that is
		// free at start, so a fuller disk would keep existing streams from opening.
		JetStreamMaxStore: 1 << 50, JetStreamMaxMemory: 64 << 20,
		CustomClientAuthentication: g,
	}
	if g.nats, err = server.NewServer(options); err != nil {
		return nil, fmt.Errorf("starting NATS: %w", err)
	}
	log := &logger{log: cfg.Log}
	g.nats.SetLogger(log, false, false)
	s := &Server{nats: g.nats, gate: g}
	if s.listener, err = net.Listen("tcp", cfg.Listen); err != nil {
		return nil, fmt.Errorf("embedded NATS did not start (%w); if its port is taken, choose another with --nats-listen", err)
	}
	if err := s.start(log); err != nil {
		s.Stop()
		return nil, err
	}
	return s, nil
}

// removeUnfinishedBlocks clears up after a kill between the creation of a block and
// that of its key. The server would take the empty file for corruption, and leave its stream closed.
func removeUnfinishedBlocks(dir string) error {
	blocks, err := fs.Glob(os.DirFS(dir), "jetstream/*/streams/*/msgs/*.blk")
	for _, block := range blocks {
		block = filepath.Join(dir, block)
		_, keyErr := os.Stat(strings.TrimSuffix(block, "blk") + "key")
		if info, statErr := os.Stat(block); statErr == nil && info.Size() == 0 && errors.Is(keyErr, fs.ErrNotExist) {
			err = errors.Join(err, os.Remove(block))
		}
	}
	return err
}

// removeUnconvertible removes what the server cannot convert to another key, and makes anew: its indexes, and the blocks of streams that never had a message.
func removeUnconvertible(dir string) error {
	files, err := fs.Glob(os.DirFS(dir), "jetstream/*/streams/*/msgs/*")
	for _, file := range files {
		file = filepath.Join(dir, file)
		if strings.HasSuffix(file, ".db") {
			err = errors.Join(err, os.Remove(file))
		} else if info, statErr := os.Stat(file); statErr == nil && info.Size() == 0 && strings.HasSuffix(file, ".blk") {
			err = errors.Join(err, os.Remove(file), os.RemoveAll(strings.TrimSuffix(file, "blk")+"key"))
		}
	}
	return err
}

func (s *Server) start(log *logger) (err error) {
	s.nats.Start()
	for deadline := time.Now().Add(startTimeout); !s.nats.ReadyForConnections(100 * time.Millisecond); {
		if fatal := log.fatal.Load(); fatal != nil {
			return fmt.Errorf("embedded NATS did not start: %s", *fatal)
		}
		if time.Now().After(deadline) {
			return errors.New("embedded NATS did not start in time")
		}
	}
	home, err := s.nats.RegisterAccount("ANNAL")
	if err == nil {
		err = errors.Join(home.EnableJetStream(nil, nil), home.AddServiceExport(stream.EventsSubject+"*", nil), home.AddServiceExport(stream.VettedSubject+"*", nil))
	}
	if err != nil {
		return fmt.Errorf("starting JetStream: %w", err)
	}
	s.gate.home.Store(home)
	return nil
}

// Connect returns Annal's own connection, which does not use the network.
func (s *Server) Connect(options ...nats.Option) (*nats.Conn, error) {
	return nats.Connect("", append(options, nats.InProcessServer(s.nats), nats.Token(s.gate.token))...)
}

// URL is where producers connect.
func (s *Server) URL() string { return "nats://" + s.listener.Addr().String() }

// Stop returns once the files are closed.
func (s *Server) Stop() {
	_ = s.listener.Close()
	s.nats.Shutdown()
	s.nats.WaitForShutdown()
}

// logger passes on the server's warnings.
type logger struct {
	log   *slog.Logger
	fatal atomic.Pointer[string]
}

func (l *logger) Noticef(string, ...any) {}
func (l *logger) Debugf(string, ...any)  {}
func (l *logger) Tracef(string, ...any)  {}

func (l *logger) Warnf(format string, args ...any) { l.Errorf(format, args...) }

func (l *logger) Errorf(format string, args ...any) {
	if message := fmt.Sprintf(format, args...); !aboutClient.MatchString(message) {
		l.log.Warn("NATS: " + message)
	}
}

func (l *logger) Fatalf(format string, args ...any) {
	message := fmt.Sprintf(format, args...)
	l.fatal.Store(&message)
}
