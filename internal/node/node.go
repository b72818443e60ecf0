// Package node is one annal process: it starts the embedded servers or connects
// to external ones, runs its roles, and stops them in the order that loses nothing.
package node

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/annal-audit/annal/enrich"
	"github.com/annal-audit/annal/ingest"
	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/api/admin"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/backend"
	"github.com/annal-audit/annal/internal/keyring"
	"github.com/annal-audit/annal/internal/lib/tuning"
	"github.com/annal-audit/annal/internal/node/backup"
	"github.com/annal-audit/annal/internal/node/chserver"
	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/privacy/expunge"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/query"
	"github.com/annal-audit/annal/sink"
)

// Roles lists the stages that a process can run.
var Roles = []string{"ingest", "enrich", "sink", "query"}

const drainLimit = 15 * time.Second

// Config holds the settings of annal serve. docs/operations.md describes each.
type Config struct {
	Data, Listen    string
	TLSCert, TLSKey string
	Roles           []string

	NATS                                        NATSConfig
	Stream                                      stream.Config
	Tuning                                      tuning.Tuning
	ClickHouse                                  string
	Cluster                                     string
	ClickHouseCA, ClickHouseCert, ClickHouseKey string
	Engine                                      chserver.Config
	Keys                                        keyring.Config
	OperatorKey                                 string
	JWT                                         access.JWTConfig
	Jobs                                        backend.Jobs
	// Maintenance runs the pipeline for a backup or a restore: with no background job, and unknown to clients.
	Maintenance bool
	// Restore, if set, is a backup with which to fill an empty installation.
	Restore      *backup.Reader
	FrameOrigins []string
	CORSOrigins  []string
	ReadRate     int
	WriteRate    int
	ExportSize   int64

	Log      *slog.Logger
	AuditOut io.Writer             // for the lumi.audit.v1 lines
	Download chserver.ShowProgress // displays the one download
	Now      func() time.Time
}

func (cfg *Config) has(role string) bool { return slices.Contains(cfg.Roles, role) }

func (cfg *Config) check() error {
	for _, role := range cfg.Roles {
		if !slices.Contains(Roles, role) {
			return fmt.Errorf("--roles: %q is not one of %s", role, strings.Join(Roles, ", "))
		}
	}
	for name, key := range map[string]string{"ANNAL_MASTER_KEY": cfg.Keys.Master, "ANNAL_OPERATOR_KEY": cfg.OperatorKey, "ANNAL_SIGNING_KEY": cfg.Keys.Signing} {
		if key != "" && len(key) < keyring.MinLength {
			return fmt.Errorf("%s must have at least %d characters", name, keyring.MinLength)
		}
	}
	all := !slices.ContainsFunc(Roles, func(role string) bool { return !cfg.has(role) })
	switch {
	case len(cfg.Roles) == 0:
		return fmt.Errorf("--roles needs at least one of %s", strings.Join(Roles, ", "))
	case !all && !cfg.Maintenance && (cfg.NATS.URL == "" || cfg.ClickHouse == ""):
		return fmt.Errorf("processes that share the roles must share their servers too; give --nats and --clickhouse")
	case cfg.Cluster != "" && cfg.ClickHouse == "":
		return fmt.Errorf("--clickhouse-cluster needs --clickhouse, the address of one or more of its servers")
	case cfg.Stream.Partitions < 0 || cfg.Stream.Partitions > stream.MaxPartitions:
		return fmt.Errorf("--partitions must be from 1 to %d", stream.MaxPartitions)
	case cfg.Stream.Size != 0 && cfg.Stream.Size < stream.MinSize:
		return fmt.Errorf("--stream-size must be at least %d MiB", stream.MinSize>>20)
	case cfg.ExportSize != 0 && cfg.ExportSize < 1<<20:
		return fmt.Errorf("--export-size must be at least 1 MiB")
	case !(cfg.Jobs.VerifyShare >= 0 && cfg.Jobs.VerifyShare <= 100):
		return fmt.Errorf("--verify-share must be from 0 to 100")
	case (cfg.TLSCert == "") != (cfg.TLSKey == ""):
		return fmt.Errorf("--tls-cert and --tls-key go together")
	}
	return nil
}

// A Node is a running process.
type Node struct {
	datadir.Server
	// Dir is empty if the process needs no data folder.
	Dir      datadir.Dir
	Backend  *backend.Backend
	Auth     *access.Authenticator
	Engine   *chserver.Engine // nil with an external ClickHouse
	Routes   []api.Route
	Jobs     *sink.Jobs
	Recorder *audit.Recorder

	cfg               Config
	watch             *stream.Watch
	stopping          chan struct{}
	undo              []func()
	restore           backup.Mark
	clickHouseIsReady func()
}

// atStop adds a step to Stop, which takes them last first.
func (n *Node) atStop(step func()) { n.undo = append(n.undo, step) }

// Stop finishes the requests in progress, makes what has been acknowledged
// readable, and returns once no child process is left.
func (n *Node) Stop() {
	close(n.stopping)
	for _, step := range slices.Backward(n.undo) {
		step()
	}
}

func (n *Node) start(ctx context.Context, end func()) error {
	if err := n.openFolder(); err != nil {
		return err
	}
	listener, err := net.Listen("tcp", n.cfg.Listen)
	if err != nil {
		return fmt.Errorf("cannot serve HTTP (%w); choose another address with --listen", err)
	}
	n.atStop(func() { _ = listener.Close() })
	if err := n.connect(ctx, end); err != nil {
		return err
	}
	if err := n.bootstrap(ctx); err != nil {
		return err
	}
	b := n.Backend
	n.Recorder = audit.New(audit.Config{Streams: b.Streams, Publisher: b.Publisher, Tenants: b.Tenants, IDKey: b.Keyring.EventID, Now: b.Now, Out: n.cfg.AuditOut, Log: n.cfg.Log})
	if err := n.runRoles(ctx); err != nil {
		return err
	}
	if n.cfg.Maintenance {
		return nil
	}
	if err := n.LogRestore(ctx); err != nil {
		return err
	}
	if err := n.serve(listener); err != nil || n.Dir == "" {
		return err
	}
	withdraw, err := n.Dir.Announce(n.Server)
	if err == nil {
		n.atStop(withdraw)
	}
	return err
}

func (n *Node) runRoles(ctx context.Context) (err error) {
	b, cfg := n.Backend, &n.cfg
	if n.Auth, err = access.NewAuthenticator(b.Keys, cfg.OperatorKey, b.Keyring.Token, cfg.JWT); err != nil {
		return err
	}
	if n.Jobs, err = sink.OpenJobs(ctx, b, n.Recorder, cfg.Jobs); err != nil {
		return err
	}
	n.watch = b.Streams.NewWatch()
	n.Routes = n.statusRoutes()
	// Those in always run while ClickHouse is awaited too.
	var stages []func(context.Context)
	always := []func(context.Context){func(ctx context.Context) { n.watch.Run(ctx, cfg.Log) }, b.Keys.SaveUses, func(ctx context.Context) {
		b.Monitor.KeepRunning(ctx, "keyring", func(ctx context.Context) error { return b.Keyring.Follow(ctx, b.Tuning.Heartbeat) })
	}}
	if !cfg.Maintenance {
		always = append(always, n.guardRaw)
	}
	if cfg.has("ingest") {
		n.Routes = append(n.Routes, ingest.Routes(b)...)
	}
	if cfg.has("ingest") || cfg.has("query") {
		manage := &admin.Handlers{Tenants: b.Tenants, Keys: b.Keys, Runs: b.Runs, Vault: b.Vault, Publisher: b.Publisher, Auth: n.Auth, Now: b.Now,
			Keyring: b.Keyring, Heartbeat: b.Tuning.Heartbeat, Backup: n.Backup(), PausedDestinations: n.Jobs.PausedDestinations,
			Streams: b.Streams, Recorder: n.Recorder, Remover: expunge.Remover{Prover: b.Prover, Tenants: b.Tenants}}
		n.Routes = slices.Concat(n.Routes, manage.Routes(), n.Jobs.Routes())
	}
	if cfg.has("enrich") {
		stage, err := enrich.Start(b)
		if err != nil {
			return err
		}
		stages = append(stages, stage)
	}
	if cfg.has("enrich") && !cfg.Maintenance {
		stages = append(stages, func(ctx context.Context) { b.Monitor.KeepRunning(ctx, "reserve", b.Publisher.EmptyReserve) })
	}
	if cfg.has("sink") {
		stages = append(stages, sink.Start(b))
	}
	if cfg.has("sink") && !cfg.Maintenance {
		stage, err := n.Jobs.Start(ctx)
		if err != nil {
			return err
		}
		stages = append(stages, stage)
	}
	if cfg.has("query") && !cfg.Maintenance {
		routes, stage, err := query.Start(ctx, b, cfg.FrameOrigins, n.stopping)
		if err != nil {
			return err
		}
		n.Routes, stages = append(n.Routes, routes...), append(stages, stage)
	}

	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	for _, stage := range always {
		running.Go(func() { stage(ctx) })
	}
	running.Go(func() {
		if !n.awaitClickHouse(ctx) {
			return
		}
		for _, stage := range stages {
			running.Go(func() { stage(ctx) })
		}
	})
	n.atStop(func() {
		if cfg.has("enrich") && cfg.has("sink") && ctx.Err() == nil && !b.DB.IsAwaited() {
			draining, done := context.WithTimeout(ctx, drainLimit)
			defer done()
			if err := b.Streams.Drain(draining); err != nil {
				cfg.Log.Warn("stopping before every event is readable; the rest is durable, and follows at the next start")
			}
		}
		cancel()
		running.Wait()
	})
	return nil
}

// Backup returns what writes backups of the installation.
func (n *Node) Backup() *backup.Writer {
	b := n.Backend
	return &backup.Writer{KV: b.KV, DB: b.DB, Streams: b.Streams, Keyring: b.Keyring}
}

// guardRaw runs in whichever process has the first partition for it, so it goes on while any role does.
func (n *Node) guardRaw(ctx context.Context) {
	b := n.Backend
	b.Streams.Share(ctx, "guard", func(ctx context.Context, partitions []int) {
		if partitions[0] == 0 {
			b.Monitor.KeepRunning(ctx, "guard", func(ctx context.Context) error { return b.Publisher.GuardRaw(ctx, n.cfg.Log) })
		}
	})
}
