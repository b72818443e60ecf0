// Package enrich turns accepted events into sealed records. It de-duplicates,
// redacts, pseudonymizes, rates and chains them, one batch at a time.
//
// It is a stage of the annal command, and has no API for other programs.
package enrich

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/annal-audit/annal/internal/backend"
)

type metrics struct {
	sealed, duplicates, rejects prometheus.Counter
	lag                         prometheus.Histogram
	busy                        atomic.Int64 // partitions
}

// Start returns the function that enriches this process's share of the
// partitions until its context ends.
func Start(b *backend.Backend) (func(context.Context), error) {
	if b.Keyring.Signer == nil {
		return nil, errors.New("the enrich role signs checkpoints; give it ANNAL_SIGNING_KEY")
	}
	m := &metrics{
		sealed:     b.Counter("sealed_total", "Records sealed."),
		duplicates: b.Counter("duplicates_total", "Events left out because they were already stored."),
		rejects:    b.Counter("rejects_total", "Parts of NATS messages that could not be accepted."),
		lag:        b.Seconds("enrich_lag_seconds", "Time from the acknowledgement of a batch's first event to its sealing."),
	}
	return func(ctx context.Context) {
		b.Streams.Share(ctx, "enrich", func(ctx context.Context, numbers []int) {
			var running sync.WaitGroup
			for _, number := range numbers {
				running.Go(func() {
					b.Persist(ctx, "enrich", func(ctx context.Context) error { return runPartition(ctx, b, m, number) })
				})
			}
			running.Wait()
		})
	}, nil
}
