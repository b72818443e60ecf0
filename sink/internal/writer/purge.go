package writer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/stream"
)

// A snapshot is a place in SEALED before which everything is stored and can go.
type snapshot struct {
	position uint64
	stored   time.Time
}

// keepFor is how long stored batches stay in SEALED, which must not fill up. If ClickHouse
// loses its newest parts in a power cut, they are written again from there.
func keepFor(fill float64) time.Duration {
	switch {
	case fill >= 0.75:
		return 0
	case fill >= 0.5:
		return 10 * time.Second
	}
	return 2 * time.Minute
}

// purge frees SEALED.
func (s *session) purge(ctx context.Context) error {
	if !slices.ContainsFunc(s.partitions, func(p *partition) bool { return len(p.snapshots) > 0 }) {
		return nil
	}
	started, err := s.DB.Started(ctx)
	if err != nil {
		return fmt.Errorf("asking when ClickHouse started: %w", err)
	}
	if !stream.SameStart(started, s.started) {
		return errors.New("ClickHouse has restarted, so what it holds is checked again")
	}
	state, err := s.Streams.State(ctx, stream.SealedName)
	if err != nil {
		return fmt.Errorf("measuring it: %w", err)
	}
	keep := keepFor(float64(state.Bytes) / float64(s.Streams.Size))
	for _, p := range s.partitions {
		var position uint64
		for len(p.snapshots) > 0 && time.Since(p.snapshots[0].stored) >= keep {
			position = p.snapshots[0].position
			p.snapshots = p.snapshots[1:]
		}
		if err := s.free(ctx, p, position); err != nil {
			return fmt.Errorf("partition %d before position %d: %w", p.number, position, err)
		}
	}
	return nil
}

// free removes a partition's batches before a position, but for those that a shard has yet to get.
func (s *session) free(ctx context.Context, p *partition, before uint64) error {
	for len(p.spare) > 0 && p.spare[0] < before {
		if err := s.Streams.DeleteSealed(ctx, p.spare[0]); err != nil {
			return err
		}
		p.spare = p.spare[1:]
	}
	return s.Streams.PurgeSealed(ctx, p.number, min(before, cmp.Or(p.kept, before)))
}
