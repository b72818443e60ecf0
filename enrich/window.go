package enrich

import (
	"context"
	"fmt"
	"time"

	"github.com/annal-audit/annal/internal/stream"
)

const (
	// batchWeight is what a batch counts for beside its content.
	batchWeight = 1 << 10
	// A batch should wait windowTime in a full window. That makes small inserts, which cost more,
	// so it may take relaxedTime if no request has waited for its events within hurryFor.
	windowTime, relaxedTime = 450 * time.Millisecond, 1200 * time.Millisecond
	hurryFor                = time.Minute
)

// A window holds an enricher back while the sink is behind. SEALED has one order for all tenants,
// so a backlog must wait in RAW, where a quiet tenant can pass it.
type window struct {
	streams *stream.Streams
	number  int
	batches []unstoredBatch // oldest first
	weight  int
	// size follows the sink's speed, so that a full window takes it about the same time.
	size    int
	wasFull bool
	// overfill is the weight that has been added since it last had room.
	overfill int
	awaited  time.Time
}

type unstoredBatch struct {
	position uint64
	weight   int
	sealed   time.Time
}

func (w *window) add(batch *stream.Batch) {
	weight := batch.Weight() + batchWeight
	w.batches = append(w.batches, unstoredBatch{batch.Last, weight, time.Now()})
	w.weight += weight
	w.overfill += weight
	if len(batch.Receipts) > 0 {
		w.awaited = time.Now()
	}
}

// full reports whether the enricher should wait for the sink. The size stays between least and most.
func (w *window) full(ctx context.Context, least, most int) (bool, error) {
	if w.weight >= w.size && len(w.batches) > 0 {
		oldest, before := w.batches[0], len(w.batches)
		if err := w.trim(ctx); err != nil {
			return false, err
		}
		if w.wasFull && len(w.batches) < before {
			w.resize(time.Since(oldest.sealed))
		}
	}
	w.size = min(max(w.size, least), most)
	isFull := w.weight >= w.size
	if !w.wasFull {
		w.overfill = 0
	}
	w.wasFull = isFull
	return isFull, nil
}

// pause is how long to wait before asking a full window again.
func (w *window) pause() time.Duration {
	return min(max(time.Since(w.batches[0].sealed)/50, 5*time.Millisecond), windowTime)
}

// resize moves the size towards the one that would have taken the right time.
func (w *window) resize(took time.Duration) {
	aim := relaxedTime
	if w.hurried() {
		aim = windowTime
	}
	w.size = towards(aim, w.size, took)
}

func (w *window) hurried() bool { return time.Since(w.awaited) < hurryFor }

// towards returns the next size of something that took some time, and should take aim.
func towards(aim time.Duration, size int, took time.Duration) int {
	return int(float64(size) * min(max(float64(aim)/float64(took+1), 0.6), 1.25))
}

// pressing reports whether the sink should store a batch at once, so that the enricher need not stop.
func (w *window) pressing(ctx context.Context, batch *stream.Batch) (bool, error) {
	if w.weight+batch.Weight() < w.size/2 {
		return false, nil
	}
	err := w.trim(ctx)
	return w.weight+batch.Weight() >= w.size/2, err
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
