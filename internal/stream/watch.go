package stream

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/lib/retry"
)

// stallBeats is after how many heartbeats without progress a stage counts as stalled.
const stallBeats = 30

// A Stall is a stage that has work waiting in a partition, and gets none of it done.
type Stall struct {
	Stage     string `json:"stage"`
	Partition int    `json:"partition"`
	Seconds   int    `json:"seconds"`
}

// A Watch finds stalls from the streams alone, so it also sees a stage that hangs or does not run.
type Watch struct {
	streams *Streams
	// sealedEnd is where all of SEALED ended at the last look.
	sealedEnd uint64

	mu    sync.Mutex
	waits map[int]wait // by partition
}

// A wait is since when work has waited for a stage that stands at a position.
type wait struct {
	stage    string
	position uint64
	since    time.Time
}

// NewWatch returns a watch that has seen nothing.
func (b *Streams) NewWatch() *Watch { return &Watch{streams: b} }

// Run looks now and then until ctx ends, and logs the stalls.
func (w *Watch) Run(ctx context.Context, log *slog.Logger) {
	var logged time.Time
	for retry.Sleep(ctx, 5*w.streams.heartbeat) {
		_ = w.look(ctx) // if NATS does not answer, /readyz says so
		if time.Since(logged) < time.Minute {
			continue
		}
		for _, stall := range w.Stalls() {
			logged = time.Now()
			log.Warn("a stage makes no progress; the log of the process that runs it has the cause", "stage", stall.Stage, "partition", stall.Partition, "seconds", stall.Seconds)
		}
	}
}

func (w *Watch) look(ctx context.Context) error {
	raw, rawErr := w.streams.State(ctx, RawName)
	sealed, sealedErr := w.streams.State(ctx, SealedName)
	if err := errors.Join(rawErr, sealedErr); err != nil {
		return err
	}
	if raw.Msgs == 0 && sealed.LastSeq == w.sealedEnd && len(w.waits) == 0 {
		return nil
	}
	waits := map[int]wait{}
	for partition := range w.streams.Partitions {
		now, err := w.waitOf(ctx, partition)
		if err != nil {
			return err
		}
		if before := w.waits[partition]; before.stage == now.stage && before.position == now.position {
			now.since = before.since
		}
		if now.stage != "" {
			waits[partition] = now
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waits, w.sealedEnd = waits, sealed.LastSeq
	return nil
}

// waitOf names the last stage that has work, since an enricher waits for a sink that is behind.
func (w *Watch) waitOf(ctx context.Context, partition int) (wait, error) {
	stored, storedErr := w.streams.stored(ctx, partition)
	sealed, sealedErr := w.streams.last(ctx, SealedName, sealedSubject(partition))
	raw, rawErr := w.streams.last(ctx, RawName, rawSubjects(partition))
	switch err := errors.Join(storedErr, sealedErr, rawErr); {
	case err != nil:
		return wait{}, err
	case sealed != nil && sealed.Sequence > stored.Sealed && isLastPart(sealed.Header):
		return wait{"sink", stored.Sealed, time.Now()}, nil
	case raw != nil && raw.Sequence > stored.Raw:
		return wait{"enrich", stored.Sealed, time.Now()}, nil
	}
	return wait{}, nil
}

// Stalls lists the stalls, by partition.
func (w *Watch) Stalls() (stalls []Stall) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, partition := range slices.Sorted(maps.Keys(w.waits)) {
		if waited := time.Since(w.waits[partition].since); waited > stallBeats*w.streams.heartbeat {
			stalls = append(stalls, Stall{w.waits[partition].stage, partition, int(waited.Seconds())})
		}
	}
	return stalls
}
