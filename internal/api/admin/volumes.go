package admin

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/stream"
)

// volumeWait is how long a list waits for the enrichers and the sink. It is most needed while they are in trouble.
const volumeWait = 2 * time.Second

// A volume is how much a tenant's log holds.
type volume struct {
	records  uint64
	sealedAt int64 // of the last one
}

// volumes has that of every tenant, from the heads of their chains. It asks the enrichers only for
// those that have changed since it last did, and ClickHouse for nothing.
type volumes struct {
	// polling is held while the feeds are in use.
	polling chan struct{}
	feeds   []*stream.HeadFeed

	mu       sync.RWMutex
	byTenant map[string]volume
}

func newVolumes(streams *stream.Streams) *volumes {
	v := &volumes{polling: make(chan struct{}, 1), byTenant: map[string]volume{}}
	for partition := range streams.Partitions {
		v.feeds = append(v.feeds, streams.FeedHeads(partition, nil))
	}
	return v
}

// refresh reports whether all volumes are now up to date. If not, the next call goes on from where this one came.
func (v *volumes) refresh(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, volumeWait)
	defer cancel()
	select {
	case v.polling <- struct{}{}:
		defer func() { <-v.polling }()
	case <-ctx.Done():
		return false
	}
	failures := make([]error, len(v.feeds))
	var polls sync.WaitGroup
	for i, feed := range v.feeds {
		polls.Go(func() { failures[i] = feed.Poll(ctx, v.note) })
	}
	polls.Wait()
	return errors.Join(failures...) == nil
}

func (v *volumes) note(head stream.SignedHead) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.byTenant[head.Tenant] = volume{head.Size - head.Expired, head.CreatedAt}
}

func (v *volumes) of(tenant string) volume {
	v.mu.RLock()
	defer v.mu.RUnlock()
	return v.byTenant[tenant]
}
