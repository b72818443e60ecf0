package stream

import (
	"context"
	"crypto/rand"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/lib/retry"
)

// missedBeats is how many heartbeats a process may miss before the others take its work.
const missedBeats = 6

// takeoverLimit is how long a request waits for a partition to get a new owner.
const takeoverLimit = 12 * time.Second

// Share divides the partitions among the live processes that do a job, and runs
// work on this one's until ctx ends. When the division changes, work is
// cancelled and called again.
//
// Two processes can both believe that a partition is theirs, for instance when
// one was paused. Share only saves work; safety must come from a compare-and-set.
func (b *Streams) Share(ctx context.Context, job string, work func(ctx context.Context, partitions []int)) {
	me := job + "." + rand.Text()
	var (
		mine    []int
		running sync.WaitGroup
		stop    = func() {}
		members jetstream.Stream
	)
	for ok := true; ok; ok = retry.Sleep(ctx, b.heartbeat) {
		if members == nil {
			if members, _ = b.js.Stream(ctx, "KV_"+b.members.Bucket()); members == nil {
				continue
			}
		}
		share, err := b.divide(ctx, members, job, me)
		if err != nil || slices.Equal(share, mine) {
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
	leaving, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	if members != nil {
		_ = members.Purge(leaving, jetstream.WithPurgeSubject(b.memberSubject(me))) // or else it expires
	}
}

func (b *Streams) memberSubject(key string) string { return "$KV." + b.members.Bucket() + "." + key }

// divide renews this process's membership, and deals the partitions to the
// members in the order of their names.
func (b *Streams) divide(ctx context.Context, members jetstream.Stream, job, me string) ([]int, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	if _, err := b.members.Put(ctx, me, nil); err != nil {
		return nil, err
	}
	info, err := members.Info(ctx, jetstream.WithSubjectFilter(b.memberSubject(job+".*")))
	if err != nil {
		return nil, err
	}
	names := slices.Sorted(maps.Keys(info.State.Subjects))
	var share []int
	for partition := slices.Index(names, b.memberSubject(me)); partition >= 0 && partition < b.Partitions; partition += len(names) {
		share = append(share, partition)
	}
	return share, nil
}
