package enrich

import (
	"context"
	"fmt"

	"github.com/annal-audit/annal/internal/stream"
)

// batchWeight is what a batch counts for beside its content.
const batchWeight = 1 << 10

// A window holds an enricher back while the sink is behind. SEALED has one order for all tenants,
// so a backlog must wait in RAW, where a quiet tenant can pass it.
type window struct {
	streams *stream.Streams
	number  int

	batches []unstoredBatch // oldest first
	weight  int
}

type unstoredBatch struct {
	position uint64
	weight   int
}

func (w *window) add(batch *stream.Batch) {
	weight := batch.Weight() + batchWeight
	w.batches = append(w.batches, unstoredBatch{batch.Last, weight})
	w.weight += weight
}

// await returns once less than limit is unstored.
func (w *window) await(ctx context.Context, limit int) error {
	for w.weight >= limit {
		oldest := w.batches[0].position
		if err := w.streams.AwaitStored(ctx, w.number, oldest); err != nil {
			return fmt.Errorf("waiting for the sink to store position %d: %w", oldest, err)
		}
		if err := w.trim(ctx); err != nil {
			return err
		}
	}
	return nil
}

// trim forgets what has been stored.
func (w *window) trim(ctx context.Context) error {
	stored, err := w.streams.Stored(ctx, w.number)
	if err != nil {
		return fmt.Errorf("reading the sink's progress: %w", err)
	}
	for len(w.batches) > 0 && w.batches[0].position <= stored {
		w.weight -= w.batches[0].weight
		w.batches = w.batches[1:]
	}
	return nil
}
