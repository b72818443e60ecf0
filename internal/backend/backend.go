// Package backend opens what the stages meet in: the streams, the control data,
// the keys and ClickHouse.
package backend

import (
	"context"
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/evidence/archive"
	"github.com/annal-audit/annal/internal/keyring"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/privacy/vault"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
)

// Config describes a backend.
type Config struct {
	Place  kv.Config
	DB     *store.DB
	Keys   keyring.Config
	Stream stream.Config
	Log    *slog.Logger
	Now    func() time.Time // the clock of sealing and retention; nil means the real one
}

// Jobs describes the background work on stored records. An interval of zero turns its job off.
type Jobs struct {
	Archive archive.Config
	// ArchiveLock is how long the records of a tenant with unlimited retention are locked.
	ArchiveLock                               time.Duration
	ArchiveEvery, RetentionEvery, VerifyEvery time.Duration
	// AllowPrivate lets destinations have addresses that are not public.
	AllowPrivate bool
}

// Backend is one process's connection to an installation.
type Backend struct {
	Place     kv.Config
	Keyring   *keyring.Keyring
	Streams   *stream.Streams
	Publisher *stream.Publisher
	Tenants   tenant.Directory
	Keys      access.Keys
	Runs      *kv.Bucket[tenant.Run] // the last retention run of each tenant
	DB        *store.DB
	Vault     *vault.Vault
	Log       *slog.Logger
	Now       func() time.Time
	Registry  *prometheus.Registry

	failures *prometheus.CounterVec
}

// Open creates what is missing. The backend works until ctx ends.
func Open(ctx context.Context, cfg Config) (_ *Backend, err error) {
	b := &Backend{Place: cfg.Place, DB: cfg.DB, Log: cfg.Log, Now: cfg.Now, Registry: prometheus.NewRegistry()}
	if b.Now == nil {
		b.Now = time.Now
	}
	b.failures = b.Counters("failures_total", "Times that a stage was interrupted and started again.", "stage")
	if b.Keyring, err = keyring.Open(ctx, b.Place, cfg.Keys); err != nil {
		return nil, err
	}
	b.Vault, cfg.Stream.Key = vault.New(b.DB, b.Keyring.Vault), b.Keyring.Stream
	if b.Streams, err = stream.Open(ctx, b.Place, cfg.Stream); err != nil {
		return nil, err
	}
	if b.Publisher, err = b.Streams.NewPublisher(ctx); err != nil {
		return nil, err
	}
	if b.Tenants, err = tenant.Open(ctx, b.Place, b.Log); err != nil {
		return nil, err
	}
	if b.Runs, err = kv.OpenBucket[tenant.Run](ctx, b.Place, "RETENTION"); err != nil {
		return nil, err
	}
	b.Keys, err = access.OpenKeys(ctx, b.Place, b.Log)
	return b, err
}

// Persist runs a stage until ctx ends, and again whenever it fails.
func (b *Backend) Persist(ctx context.Context, stage string, run func(context.Context) error) {
	retry.Forever(ctx, b.Log.With("stage", stage), b.failures.WithLabelValues(stage).Inc, run)
}

// Counter registers a counter. No metric may have a tenant in its name or labels.
func (b *Backend) Counter(name, help string) prometheus.Counter {
	return b.Counters(name, help).WithLabelValues()
}

// Counters registers a counter with labels.
func (b *Backend) Counters(name, help string, labels ...string) *prometheus.CounterVec {
	return promauto.With(b.Registry).NewCounterVec(prometheus.CounterOpts{Namespace: "annal", Name: name, Help: help}, labels)
}

// Gauge registers a gauge.
func (b *Backend) Gauge(name, help string) prometheus.Gauge {
	return promauto.With(b.Registry).NewGauge(prometheus.GaugeOpts{Namespace: "annal", Name: name, Help: help})
}

// Seconds registers a histogram of durations.
func (b *Backend) Seconds(name, help string) prometheus.Histogram {
	return promauto.With(b.Registry).NewHistogram(prometheus.HistogramOpts{Namespace: "annal", Name: name, Help: help,
		Buckets: []float64{.005, .025, .1, .25, .5, 1, 2, 5, 15, 60, 300}})
}

// barrierLimit is how long [Backend.Settle] waits.
const barrierLimit = 30 * time.Second

// Settle returns once every event that has been acknowledged for a tenant is readable.
func (b *Backend) Settle(ctx context.Context, tenant string) error {
	_, err := b.Publisher.PublishAndWait(ctx, []stream.Section{{Tenant: tenant}}, barrierLimit)
	return err
}
