package retention

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"time"

	"github.com/annal-audit/annal/internal/stream/kv"
)

// A Deadline is when the expired rows of a partition have to be gone.
type Deadline struct {
	By time.Time `json:"by"`
	// Stamp changes whenever more rows expire, so that a removal which began before does not clear it.
	Stamp string `json:"stamp"`
}

// Deadlines has one for each partition of the events that has expired rows, for all processes.
type Deadlines struct {
	bucket *kv.Bucket[map[string]Deadline]
}

const deadlinesKey = "deadlines"

// OpenDeadlines creates the bucket if need be.
func OpenDeadlines(ctx context.Context, at kv.Config) (*Deadlines, error) {
	bucket, err := kv.OpenBucket[map[string]Deadline](ctx, at, scheduleBucket)
	return &Deadlines{bucket}, err
}

// All returns them by partition.
func (d *Deadlines) All(ctx context.Context) (map[string]Deadline, error) {
	all, _, err := d.bucket.Get(ctx, deadlinesKey)
	if errors.Is(err, kv.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return *all, nil
}

// Add notes that more rows have expired in some partitions. The earlier of two deadlines holds.
func (d *Deadlines) Add(ctx context.Context, byPartition map[string]time.Time) error {
	if len(byPartition) == 0 {
		return nil
	}
	return d.change(ctx, func(all map[string]Deadline) {
		for partition, by := range byPartition {
			if known, has := all[partition]; has && known.By.Before(by) {
				by = known.By
			}
			all[partition] = Deadline{by.UTC(), rand.Text()}
		}
	})
}

// Clear forgets some deadlines, unless they have changed since they were read.
func (d *Deadlines) Clear(ctx context.Context, met map[string]Deadline) error {
	return d.change(ctx, func(all map[string]Deadline) {
		maps.DeleteFunc(all, func(partition string, now Deadline) bool { return met[partition].Stamp == now.Stamp })
	})
}

func (d *Deadlines) change(ctx context.Context, change func(map[string]Deadline)) error {
	_, _, err := d.bucket.Change(ctx, deadlinesKey, func(all *map[string]Deadline, exists bool) error {
		if !exists {
			*all = map[string]Deadline{}
		}
		change(*all)
		return nil
	})
	return err
}
