package enrich

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/annal-audit/annal/internal/backend"
	"github.com/annal-audit/annal/internal/stream"
)

// Race runs a second enricher on every partition, whatever the lease says, and
// counts how often it loses. The test that uses it is outside the package, because
// the harness imports this one.
func Race(ctx context.Context, b *backend.Backend, lost *atomic.Int64) (wait func()) {
	idle := prometheus.NewCounter(prometheus.CounterOpts{Name: "idle"})
	m := &metrics{sealed: idle, duplicates: idle, rejects: idle, lag: prometheus.NewHistogram(prometheus.HistogramOpts{Name: "idle"})}
	var rivals sync.WaitGroup
	for number := range b.Streams.Partitions {
		rivals.Go(func() {
			for ctx.Err() == nil {
				if errors.Is(runPartition(ctx, b, m, number), stream.ErrLostRace) {
					lost.Add(1)
				}
			}
		})
	}
	return rivals.Wait
}
