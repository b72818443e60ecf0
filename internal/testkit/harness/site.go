package harness

import (
	"cmp"
	"io"
	"log/slog"
	"net/url"
	"sync/atomic"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/lib/tuning"
	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/node/chserver"
	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/tenant"
)

// OperatorKey is the operator key of every server that the harness starts.
const OperatorKey = "the-operator-key-of-the-test-harness"

// A Site is a whole installation inside the test's own process.
type Site struct {
	*node.Node
	Config node.Config
	// Admin has every scope in the tenant default.
	Admin, Operator Caller
	Log, Audit      *Buffer

	t      testing.TB
	offset atomic.Int64
}

func siteConfig(data, clickHouse string, log, audit io.Writer) node.Config {
	return node.Config{Data: data, Listen: "127.0.0.1:0", Roles: node.Roles, NATS: node.NATSConfig{Listen: "127.0.0.1:0"}, ClickHouse: clickHouse,
		OperatorKey: OperatorKey, Stream: stream.Config{Partitions: 2}, Tuning: tuning.Brisk(),
		Log: slog.New(slog.NewTextHandler(log, nil)), AuditOut: audit, Download: chserver.Silently}
}

// Start runs an installation until the test ends.
func Start(t testing.TB, options ...func(*node.Config)) *Site {
	t.Helper()
	s := &Site{t: t, Log: &Buffer{}, Audit: &Buffer{}}
	s.Config = siteConfig(t.TempDir(), Database(t), s.Log, s.Audit)
	s.Config.Now = func() time.Time { return time.Now().Add(time.Duration(s.offset.Load())) }
	for _, option := range options {
		option(&s.Config)
	}
	s.Config.Cluster = cmp.Or(s.Config.Cluster, Cluster(s.Config.ClickHouse))
	t.Cleanup(func() {
		if s.Stop(); t.Failed() {
			t.Log("the server's log:\n" + s.Log.String())
		}
	})
	s.Restart()
	return s
}

// Stop stops the node, if it runs.
func (s *Site) Stop() {
	if s.Node != nil {
		s.Node.Stop()
		s.Node = nil
	}
}

// Restart starts the node again with s.Config. Callers from before keep working.
func (s *Site) Restart() {
	s.t.Helper()
	s.Stop()
	var err error
	s.Node, err = node.Start(s.t.Context(), s.Config)
	Must(s.t, err)
	admin, err := s.Dir.Read(datadir.AdminKey)
	Must(s.t, err)
	if s.Operator.url == nil {
		s.Operator = NewCaller(s.t, s.URL, OperatorKey, tenant.Default)
	}
	s.Operator.url.Store(&s.URL)
	s.Admin = s.Operator.As(admin)
}

// Travel moves the clock of sealing and retention.
func (s *Site) Travel(d time.Duration) { s.offset.Add(int64(d)) }

// SQL connects to the site's tables, which in a cluster are those of the DSN's server.
func (s *Site) SQL() SQL {
	address, err := url.Parse(s.Config.ClickHouse)
	if Must(s.t, err); s.Config.Cluster != "" {
		address.Path += "_shard"
	}
	return OpenSQL(s.t, address.String())
}

// RunRetention makes a pass over all tenants.
func (s *Site) RunRetention() Reply {
	return s.Operator.Post("/v1/retention/run", nil).OK()
}
