package sink

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/stream"
)

// keep is how long SEALED holds what has been stored. If ClickHouse loses its
// newest parts in a power cut, they are written again from there.
const keep = 2 * time.Minute

// A snapshot is a place in SEALED before which everything is stored and can go.
type snapshot struct {
	position uint64
	stored   time.Time
}

// purge frees SEALED, sooner once it is half full, and without delay at three quarters.
func (w *writer) purge(ctx context.Context) error {
	if !slices.ContainsFunc(w.lanes, func(l *lane) bool { return len(l.snapshots) > 0 }) {
		return nil
	}
	started, err := w.DB.Started(ctx)
	if err != nil {
		return err
	}
	if !stream.SameStart(started, w.started) {
		return errors.New("ClickHouse has restarted, so what it holds is checked again")
	}
	state, err := w.Streams.State(ctx, stream.SealedName)
	if err != nil {
		return err
	}
	age := []time.Duration{keep, keep, keep / 12, 0}[min(3, 4*state.Bytes/uint64(w.Streams.Size))]
	for _, l := range w.lanes {
		var position uint64
		for ; len(l.snapshots) > 0 && time.Since(l.snapshots[0].stored) >= age; l.snapshots = l.snapshots[1:] {
			position = l.snapshots[0].position
		}
		if err := w.Streams.PurgeSealed(ctx, l.number, position); err != nil {
			return err
		}
	}
	return nil
}
