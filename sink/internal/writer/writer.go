// Package writer inserts the records of SEALED into ClickHouse, exactly once.
package writer

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
)

// Config is what a writer uses.
type Config struct {
	Streams     *stream.Streams
	DB          *store.DB
	Expunctions store.Expunctions
	Monitor     *monitor.Monitor
	Now         func() time.Time
	// Lifetime is that of a tenant's new records, in days.
	Lifetime func(tenant string) uint16
	// IsRemoved tells the tenants of which nothing may be stored any more.
	IsRemoved func(tenant string) bool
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

// Partitions share their inserts, because each makes a part that must be merged. After
// maxFailures within failureMemory they go apart, so that a failure stays in its partition.
// They come together again when none has failed for calmAfter.
const (
	maxFailures   = 3
	failureMemory = 10 * time.Minute
	calmAfter     = time.Minute
)

// Run works until ctx ends.
func (w *Writer) Run(ctx context.Context) {
	w.Streams.Share(ctx, stream.SinkJob, func(ctx context.Context, numbers []int) {
		for ctx.Err() == nil {
			w.runTogether(ctx, numbers)
			w.runApart(ctx, numbers)
		}
	})
}

func (w *Writer) runTogether(ctx context.Context, numbers []int) {
	ctx, giveUp := context.WithCancel(ctx)
	defer giveUp()
	var failures []time.Time
	w.Monitor.KeepRunning(ctx, "sink", func(ctx context.Context) error {
		err := w.runSession(ctx, numbers)
		if err == nil {
			return nil
		}
		failures = slices.DeleteFunc(append(failures, time.Now()), func(at time.Time) bool { return time.Since(at) > failureMemory })
		if len(failures) >= maxFailures && len(numbers) > 1 {
			giveUp()
		}
		return err
	})
}

func (w *Writer) runApart(ctx context.Context, numbers []int) {
	ctx, giveUp := context.WithCancel(ctx)
	defer giveUp()
	calm := time.AfterFunc(calmAfter, giveUp)
	defer calm.Stop()
	var running sync.WaitGroup
	for _, number := range numbers {
		running.Go(func() {
			w.Monitor.KeepRunning(ctx, "sink", func(ctx context.Context) error {
				defer calm.Reset(calmAfter)
				return w.runSession(ctx, []int{number})
			})
		})
	}
	running.Wait()
}
