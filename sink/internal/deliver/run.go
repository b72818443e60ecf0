package deliver

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/stream"
)

// pollEvery is how often the enrichers are asked where the logs end, in case an announcement was lost.
const pollEvery = 5 * time.Second

// Run keeps one sender going for each destination in this process's share, until ctx ends.
func (d *Destinations) Run(ctx context.Context) {
	var naming sync.WaitGroup
	defer naming.Wait()
	naming.Go(func() { d.health.name(ctx) })
	d.Streams.Share(ctx, "deliver", func(ctx context.Context, partitions []int) {
		var running sync.WaitGroup
		defer running.Wait()
		logs := &ends{sizes: map[string]uint64{}}
		var following sync.Once
		stops := map[string]func(){}
		defer func() {
			for _, stop := range stops {
				stop()
			}
		}()
		// review stops a destination's sender, and starts one if there should be one.
		review := func(id string) {
			if stop := stops[id]; stop != nil {
				stop()
				delete(stops, id)
			}
			dest := d.all.Get(id)
			if dest == nil || d.Tenants.IsDeleted(dest.Grant.Tenant) || !slices.Contains(partitions, d.Streams.Partition(dest.Grant.Tenant)) {
				return
			}
			if dest.Paused != "" {
				d.health.notePause(dest)
				stops[id] = func() { d.health.set(id, trouble{}) }
				return
			}
			following.Do(func() { running.Go(func() { logs.follow(ctx, d.Streams, partitions) }) })
			stops[id] = start(ctx, &running, func(ctx context.Context) { d.serve(ctx, dest, logs) })
		}
		for changes, tenants := d.all.Subscribe(ctx), d.Tenants.Subscribe(ctx); ctx.Err() == nil; {
			for id := range changes.Take() {
				review(id)
			}
			for tenant := range tenants.Take() {
				for _, dest := range d.all.Of(tenant) {
					if isServed := stops[dest.ID] != nil; isServed == d.Tenants.IsDeleted(tenant) {
						review(dest.ID)
					}
				}
			}
			select {
			case <-changes.Ready:
			case <-tenants.Ready:
			case <-ctx.Done():
			}
		}
	})
}

// start runs work until stop is called, which returns once it has ended.
func start(ctx context.Context, running *sync.WaitGroup, work func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	running.Go(func() {
		defer close(done)
		work(ctx)
	})
	return func() {
		cancel()
		<-done
	}
}

// ends knows how far each log is readable, so that an idle sender asks nobody.
type ends struct {
	bell stream.Bell

	mu    sync.Mutex
	sizes map[string]uint64
}

func (e *ends) of(tenant string) uint64 {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.sizes[tenant]
}

func (e *ends) note(tenant string, size uint64) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if size > e.sizes[tenant] {
		e.sizes[strings.Clone(tenant)] = size
		e.bell.Ring(tenant)
	}
}

func (e *ends) follow(ctx context.Context, streams *stream.Streams, partitions []int) {
	_ = streams.OnStored(ctx, e.note) // it fails only once the connection is closed
	var polling sync.WaitGroup
	for _, partition := range partitions {
		polling.Go(func() {
			feed := streams.FeedHeads(partition, nil)
			for ok := true; ok; ok = retry.Sleep(ctx, pollEvery) {
				_ = feed.Poll(ctx, func(head stream.SignedHead) { e.note(head.Tenant, head.Size) }) // the next one asks again
			}
		})
	}
	polling.Wait()
}
