package tenant

import (
	"context"
	"crypto/rand"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/stream/kv"
)

// maxArrivals is the size at which a group is closed. Twice as many ids still fit a NATS message.
const maxArrivals = 4000

const arrivalsBucket = "ARRIVALS"

// An arrival lists tenants that producers' events have created.
type arrival struct {
	At  time.Time `json:"at"`
	IDs []string  `json:"ids"`
	// Shards has that of each, in a cluster.
	Shards []int `json:"shards,omitempty"`
	// Reports is set in place of those, and lists arrivals that the installation's log has been told of.
	Reports []string `json:"reports,omitempty"`
}

// arrivals holds the tenants that came with their first event. Each write costs NATS an
// fsync, so those that come while one is on its way share the next.
type arrivals struct {
	bucket  *kv.Follower[arrival]
	place   func(id string) int
	writing sync.Mutex

	mu      sync.RWMutex
	tenants map[string]*Tenant
	next    *group
	// unreported has the ids of such arrivals, by their key.
	unreported map[string][]string
}

type group struct {
	ids     []string
	written chan struct{}
	err     error
}

func openArrivals(ctx context.Context, at kv.Config, log *slog.Logger, place func(string) int) (a *arrivals, err error) {
	a = &arrivals{place: place, tenants: map[string]*Tenant{}, unreported: map[string][]string{}}
	a.bucket, err = kv.Follow(ctx, at, arrivalsBucket, log, a)
	return a, err
}

// Put, Remove and Keys make it a [kv.Copy]. An arrival is never deleted.
func (a *arrivals) Put(key string, some *arrival) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(some.IDs) > 0 {
		a.unreported[key] = some.IDs
	}
	for _, reported := range some.Reports {
		delete(a.unreported, reported)
	}
	for i, id := range some.IDs {
		if a.tenants[id] != nil {
			continue
		}
		if a.tenants[id] = (&Tenant{ID: id, CreatedAt: some.At, Settings: defaultSettings()}); i < len(some.Shards) {
			a.tenants[id].Shard = some.Shards[i]
		}
	}
}

func (a *arrivals) Remove(string)  {}
func (a *arrivals) Keys() []string { return nil }

func (a *arrivals) get(id string) *Tenant {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.tenants[id]
}

func (a *arrivals) all() []*Tenant {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return slices.Collect(maps.Values(a.tenants))
}

// add returns once the tenants are durable, and can be got.
func (a *arrivals) add(ctx context.Context, ids []string) error {
	g, first := a.join(ids)
	if first {
		a.write(context.WithoutCancel(ctx), g)
	}
	select {
	case <-g.written:
		return g.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (a *arrivals) join(ids []string) (g *group, first bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if first = a.next == nil || len(a.next.ids) >= maxArrivals; first {
		a.next = &group{written: make(chan struct{})}
	}
	a.next.ids = append(a.next.ids, ids...)
	return a.next, first
}

func (a *arrivals) write(ctx context.Context, g *group) {
	a.writing.Lock()
	defer a.writing.Unlock()
	a.mu.Lock()
	if a.next == g {
		a.next = nil
	}
	a.mu.Unlock()
	some := &arrival{At: time.Now().UTC().Truncate(time.Millisecond), IDs: g.ids}
	for _, id := range g.ids {
		some.Shards = append(some.Shards, a.place(id))
	}
	if slices.Max(some.Shards) == 0 {
		some.Shards = nil
	}
	g.err = a.bucket.Create(ctx, rand.Text(), some)
	close(g.written)
}

func (a *arrivals) reportSome(ctx context.Context, report func(ids []string) error) error {
	var keys, ids []string
	a.mu.RLock()
	for key, some := range a.unreported {
		if keys, ids = append(keys, key), append(ids, some...); len(ids) >= maxArrivals {
			break
		}
	}
	a.mu.RUnlock()
	if len(keys) == 0 {
		return nil
	}
	if err := report(ids); err != nil {
		return err
	}
	return a.bucket.Create(ctx, rand.Text(), &arrival{Reports: keys})
}
