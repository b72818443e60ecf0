package enrich

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/annal-audit/annal/internal/backend"
	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/stream"
)

// Race runs a second enricher on every partition, whatever the lease says, and
// counts how often it loses. The test that uses it is outside the package, because
// the harness imports this one.
func Race(ctx context.Context, b *backend.Backend, lost *atomic.Int64) (wait func()) {
	rival := newStage(b, monitor.New(slog.New(slog.DiscardHandler)))
	var rivals sync.WaitGroup
	for number := range b.Streams.Partitions {
		rivals.Go(func() {
			for ctx.Err() == nil {
				if errors.Is(rival.runPartition(ctx, number), stream.ErrLostRace) {
					lost.Add(1)
				}
			}
		})
	}
	return rivals.Wait
}
