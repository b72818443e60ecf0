// Package sink writes sealed records out: into ClickHouse exactly once, and from
// there to archives and destinations. It owns the ClickHouse schema and retention.
//
// It is a stage of the annal command, and has no API for other programs.
package sink

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/internal/backend"
	"github.com/annal-audit/annal/internal/stream"
)

// Each insert makes a part that must be merged later, so inserts are few and large
// unless somebody waits for one.
const (
	maxRows  = 150_000
	maxBytes = 96 << 20
	interval = 750 * time.Millisecond
	// hurried is the interval when a request waits and no more is arriving.
	hurried = 15 * time.Millisecond
	fewRows = 1000
)

type metrics struct {
	stored, refilled prometheus.Counter
	lag              prometheus.Histogram
}

// Start returns the function that stores this process's share of the partitions
// until its context ends.
func Start(b *backend.Backend) func(context.Context) {
	m := &metrics{
		stored:   b.Counter("stored_total", "Records written to ClickHouse."),
		refilled: b.Counter("refilled_total", "Records that ClickHouse had lost, and that were written again."),
		lag:      b.Seconds("sink_lag_seconds", "Time from the sealing of an insert's first record until it was readable."),
	}
	return func(ctx context.Context) {
		b.Streams.Share(ctx, "sink", func(ctx context.Context, numbers []int) {
			b.Persist(ctx, "sink", func(ctx context.Context) error {
				return (&writer{Backend: b, metrics: m}).run(ctx, numbers)
			})
		})
	}
}

// A writer is one run of the sink. Any error ends it, and the next run finds out
// from ClickHouse what this one got done.
type writer struct {
	*backend.Backend
	metrics  *metrics
	lanes    []*lane
	started  time.Time // of the ClickHouse server
	unpacker stream.Unpacker

	pending     []pending
	rows, bytes int
	awaited     bool
}

// A lane is one partition.
type lane struct {
	number int
	claim  *stream.Claim
	// stored and end are where ClickHouse was said to be, and where SEALED ended,
	// when this run began. Up to end, records may or may not be there already.
	stored, end uint64
	snapshots   []snapshot
}

type pending struct {
	*stream.Batch
	lane *lane
}

func (w *writer) run(ctx context.Context, numbers []int) error {
	if err := w.takeOver(ctx, numbers); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	batches := make(chan pending)
	for _, l := range w.lanes {
		group.Go(func() error { return w.read(ctx, l, batches) })
	}
	group.Go(func() error { return w.collect(ctx, batches) })
	return group.Wait()
}

// read starts at the oldest message that SEALED still has, so that records which
// ClickHouse has lost are found and written again.
func (w *writer) read(ctx context.Context, l *lane, batches chan<- pending) error {
	sealed, err := w.Streams.ReadSealed(ctx, l.number, 0)
	if err != nil {
		return err
	}
	defer sealed.Close()
	for {
		batch, err := sealed.Next(ctx, time.Minute)
		if err != nil {
			return err
		}
		if batch != nil {
			select {
			case batches <- pending{batch, l}:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
}

func (w *writer) collect(ctx context.Context, batches <-chan pending) (err error) {
	due, tidy := time.NewTimer(time.Hour), time.NewTicker(time.Second)
	defer due.Stop()
	defer tidy.Stop()
	var flushed time.Time
	for err == nil {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-tidy.C:
			err = w.purge(ctx)
			continue
		case p := <-batches:
			w.pending, w.rows, w.bytes = append(w.pending, p), w.rows+p.Count(), w.bytes+p.Size()+512*len(p.Heads)
			w.awaited = w.awaited || len(p.Receipts) > 0
			if w.rows < maxRows && w.bytes < maxBytes {
				due.Reset(w.delay(time.Since(flushed)))
				continue
			}
		case <-due.C:
		}
		rows := w.rows
		if err = w.flush(ctx); rows > 0 {
			flushed = time.Now()
		}
	}
	return err
}

// delay is how much longer to wait for more batches.
func (w *writer) delay(sinceFlush time.Duration) time.Duration {
	switch {
	case w.rows == 0:
		return 0
	case w.awaited && w.rows < fewRows:
		return hurried - sinceFlush
	case w.awaited:
		return min(4*hurried, interval-sinceFlush)
	}
	return interval - sinceFlush
}
