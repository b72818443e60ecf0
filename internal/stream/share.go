package stream

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/lib/retry"
)

// takeoverLimit is how long a request waits for a partition to get a new owner.
const takeoverLimit = 12 * time.Second

// SinkJob is the job that stores records.
const SinkJob = "sink"

// Share divides the partitions among the live processes that do a job, and runs
// work on this one's until ctx ends. When the division changes, work is
// cancelled and called again.
//
// Two processes can both believe that a partition is theirs, for instance when
// one was paused. Share only saves work; safety must come from a compare-and-set.
func (b *Streams) Share(ctx context.Context, job string, work func(ctx context.Context, partitions []int)) {
	b.ShareLike(ctx, job, job, work)
}

// ShareLike is Share for a job that gets the same partitions as another, while the same processes do both.
func (b *Streams) ShareLike(ctx context.Context, other, job string, work func(ctx context.Context, partitions []int)) {
	var (
		mine    []int
		running sync.WaitGroup
		stop    = func() {}
	)
	c := b.join(job, other)
	// The others answer a newcomer at once.
	for pause := b.heartbeat / 10; retry.Sleep(ctx, pause); pause = b.heartbeat / 2 {
		share, known := c.beat(b.Partitions)
		if !known || slices.Equal(share, mine) {
			continue
		}
		stop()
		running.Wait()
		if mine = share; len(share) > 0 {
			workCtx, cancel := context.WithCancel(ctx)
			stop = cancel
			running.Go(func() { work(workCtx, share) })
		}
	}
	stop()
	running.Wait()
	c.leave()
}
