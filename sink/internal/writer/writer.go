// Package writer inserts the records of SEALED into ClickHouse, exactly once.
package writer

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
)

// Config is what a writer uses.
type Config struct {
	Streams *stream.Streams
	DB      *store.DB
	Monitor *monitor.Monitor
	Now     func() time.Time
	// Interval is how long records are collected if nobody waits for them.
	Interval time.Duration
	// Silence is how long ClickHouse keeps the INSERT of a writer that has stopped sending.
	Silence time.Duration
}

// A Writer stores one process's share of the partitions.
type Writer struct {
	Config
	stored, refilled prometheus.Counter
	lag              prometheus.Histogram
}

// New registers the writer's metrics.
func New(cfg Config) *Writer {
	return &Writer{
		Config:   cfg,
		stored:   cfg.Monitor.Counter("stored_total", "Records written to ClickHouse."),
		refilled: cfg.Monitor.Counter("refilled_total", "Records that ClickHouse had lost, and that were written again."),
		lag:      cfg.Monitor.Seconds("sink_lag_seconds", "Time from the sealing of an insert's first record until it was readable."),
	}
}

// Run works until ctx ends.
func (w *Writer) Run(ctx context.Context) {
	w.Streams.Share(ctx, "sink", func(ctx context.Context, numbers []int) {
		w.Monitor.KeepRunning(ctx, "sink", func(ctx context.Context) error { return w.runSession(ctx, numbers) })
	})
}
