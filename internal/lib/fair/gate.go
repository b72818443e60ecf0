// Package fair shares what is scarce among tenants, so that none can take all of it
// or make the others wait behind it.
package fair

import (
	"cmp"
	"container/list"
	"context"
	"sync"
	"time"
)

// A Gate is a weighted semaphore with a limit for each tenant. Of those who wait, the tenant
// that holds the least goes first. The last quarter is only for tenants that hold
// little, so a few that are each at their limit do not shut out the rest.
type Gate struct {
	total, each int64

	mu      sync.Mutex
	used    int64
	held    map[string]int64
	waiting map[string]*list.List // of *waiter
	tickets uint64
}

type waiter struct {
	amount   int64
	ticket   uint64
	admitted chan struct{}
}

// NewGate shares out total, and gives one tenant at most each.
func NewGate(total, each int64) *Gate {
	return &Gate{total: total, each: each, held: map[string]int64{}, waiting: map[string]*list.List{}}
}

func (g *Gate) fits(tenant string, amount int64) bool {
	held, free := g.held[tenant]+amount, g.total-g.used-amount
	little := max(1, g.total/64, free/3)
	return held <= g.each && free >= 0 && (free >= g.total/4 || held <= little)
}

func (g *Gate) take(tenant string, amount int64) {
	g.used += amount
	g.held[tenant] += amount
	if g.held[tenant] == 0 {
		delete(g.held, tenant)
	}
}

// TryEnter takes an amount if that needs no wait.
func (g *Gate) TryEnter(tenant string, amount int64) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.waiting[tenant] != nil || !g.fits(tenant, amount) {
		return false
	}
	g.take(tenant, amount)
	return true
}

// EnterWithin is [Gate.Enter] with a limit on the wait.
func (g *Gate) EnterWithin(ctx context.Context, limit time.Duration, tenant string, amount int64) bool {
	if g.TryEnter(tenant, amount) {
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return g.Enter(ctx, tenant, amount)
}

// Enter takes an amount, and reports false if ctx ended first. A tenant's own calls are served in order.
func (g *Gate) Enter(ctx context.Context, tenant string, amount int64) bool {
	if g.TryEnter(tenant, amount) {
		return true
	}
	g.mu.Lock()
	g.tickets++
	w := &waiter{amount, g.tickets, make(chan struct{})}
	if g.waiting[tenant] == nil {
		g.waiting[tenant] = list.New()
	}
	place := g.waiting[tenant].PushBack(w)
	g.admit()
	g.mu.Unlock()

	select {
	case <-w.admitted:
		return true
	case <-ctx.Done():
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	select {
	case <-w.admitted:
		return true
	default:
		g.stopWaiting(tenant, place)
		g.admit()
		return false
	}
}

// Leave gives an amount back.
func (g *Gate) Leave(tenant string, amount int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.take(tenant, -amount)
	g.admit()
}

func (g *Gate) stopWaiting(tenant string, place *list.Element) {
	g.waiting[tenant].Remove(place)
	if g.waiting[tenant].Len() == 0 {
		delete(g.waiting, tenant)
	}
}

// admit lets in all who now fit.
func (g *Gate) admit() {
	for {
		var next *waiter
		var owner string
		for tenant, line := range g.waiting {
			w := line.Front().Value.(*waiter)
			if !g.fits(tenant, w.amount) {
				continue
			}
			if next == nil || cmp.Or(cmp.Compare(g.held[tenant], g.held[owner]), cmp.Compare(w.ticket, next.ticket)) < 0 {
				next, owner = w, tenant
			}
		}
		if next == nil {
			return
		}
		g.take(owner, next.amount)
		g.stopWaiting(owner, g.waiting[owner].Front())
		close(next.admitted)
	}
}
