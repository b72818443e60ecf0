package alert

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/stream"
)

// pollEvery is how often the enrichers are asked where the logs end, in case an announcement was lost.
const pollEvery = 5 * time.Second

// Run watches the tenants of this process's share, until ctx ends.
func (a *Alerts) Run(ctx context.Context) {
	a.Streams.ShareLike(ctx, stream.SinkJob, "alert", func(ctx context.Context, partitions []int) {
		s := &share{Alerts: a, ctx: ctx, watches: map[string]*watch{}, sizes: map[string]uint64{}}
		defer s.stop()
		s.run(partitions)
	})
}

// A share is the work on some partitions, for as long as they are this process's.
type share struct {
	*Alerts
	ctx     context.Context
	running sync.WaitGroup

	screening sync.Mutex
	spread    filter.Spread

	mu      sync.Mutex
	watches map[string]*watch
	// sizes has how far each log is readable.
	sizes   map[string]uint64
	stopped bool
}

func (s *share) stop() {
	s.mu.Lock()
	s.stopped = true
	s.mu.Unlock()
	s.running.Wait()
}

// run keeps the watches in step with the rules. It reads nothing of a partition that has never had one.
func (s *share) run(partitions []int) {
	tenantOf, followed := map[string]string{}, map[int]bool{}
	for changes := s.rules.Subscribe(s.ctx); s.ctx.Err() == nil; {
		changed := map[string]bool{}
		for id := range changes.Take() {
			if r := s.rules.Get(id); r != nil && slices.Contains(partitions, s.Streams.Partition(r.Tenant)) {
				changed[r.Tenant], tenantOf[id] = true, r.Tenant
			} else if tenant, known := tenantOf[id]; known {
				changed[tenant] = true
				delete(tenantOf, id)
			}
		}
		for tenant := range changed {
			s.review(tenant)
			if len(followed) == 0 {
				_ = s.Streams.OnStored(s.ctx, s.noteSize) // it fails only once the connection is closed
				s.running.Go(func() { s.Streams.TapRecords(s.ctx, s.screen) })
			}
			if partition := s.Streams.Partition(tenant); !followed[partition] {
				followed[partition] = true
				s.running.Go(func() { s.pollSizes(partition) })
			}
		}
		select {
		case <-changes.Ready:
		case <-s.ctx.Done():
		}
	}
}

// review gives a tenant's watch the rules that the tenant now has.
func (s *share) review(tenant string) {
	rules := s.rulesOf(tenant)
	s.mu.Lock()
	w := s.watches[tenant]
	if w == nil {
		w = &watch{share: s, tenant: tenant, readable: s.sizes[tenant]}
	}
	if s.watches[tenant] = w; len(rules) == 0 {
		delete(s.watches, tenant)
	}
	s.mu.Unlock()
	w.setRules(rules)
}

func (s *share) watchOf(tenant string) *watch {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.watches[tenant]
}

func (s *share) noteSize(tenant string, size uint64) {
	s.mu.Lock()
	w, grown := s.watches[tenant], size > s.sizes[tenant]
	if grown {
		s.sizes[strings.Clone(tenant)] = size
	}
	s.mu.Unlock()
	if w != nil && grown {
		w.noteSize(size)
	}
}

// start runs work, unless the share has ended.
func (s *share) start(work func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.stopped {
		s.running.Go(work)
	}
}

func (s *share) pollSizes(partition int) {
	feed := s.Streams.FeedHeads(partition, nil)
	for ok := true; ok; ok = retry.Sleep(s.ctx, pollEvery) {
		_ = feed.Poll(s.ctx, func(head stream.SignedHead) { s.noteSize(head.Tenant, head.Size) }) // the next one asks again
	}
}

// screen takes records in which each tenant's are together, and in order. It only saves
// queries: whatever it misses, a turn finds in ClickHouse.
func (s *share) screen(records []event.Event) {
	s.screening.Lock()
	defer s.screening.Unlock()
	defer s.spread.Release()
	for len(records) > 0 {
		end := 1
		for end < len(records) && records[end].TenantID == records[0].TenantID && records[end].Sequence == records[end-1].Sequence+1 {
			end++
		}
		if w := s.watchOf(records[0].TenantID); w != nil {
			w.screen(records[:end], &s.spread)
		}
		records = records[end:]
	}
}
