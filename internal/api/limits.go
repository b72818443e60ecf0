package api

import (
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// The default rates of one tenant on one process. They stop a runaway loop, and
// are far above what a working client needs.
const (
	DefaultReadRate  = 1000
	DefaultWriteRate = 1_000_000
)

const (
	reads  = "requests"
	writes = "events"
)

// limits has a limiter for each tenant that exists and each kind of use.
type limits struct {
	limiters sync.Map
	open     sync.Map // the requests in progress
	logging  sync.Once
	log      *rate.Limiter
}

func (l *limits) take(tenant, kind string, perSecond, n int) error {
	if perSecond <= 0 {
		return nil
	}
	key := [2]string{tenant, kind}
	found, ok := l.limiters.Load(key)
	if !ok {
		found, _ = l.limiters.LoadOrStore(key, rate.NewLimiter(rate.Limit(perSecond), 2*perSecond))
	}
	// A request above the burst takes all of it, or it could never pass.
	reservation := found.(*rate.Limiter).ReserveN(time.Now(), min(n, 2*perSecond))
	delay := reservation.Delay()
	if delay == 0 {
		return nil
	}
	reservation.Cancel()
	problem := Errorf(http.StatusTooManyRequests, "the tenant is over its limit of %d %s a second", perSecond, kind)
	problem.retryAfter = delay
	return problem
}

// maxOpen is a quarter of a process's connections, so that one tenant's slow clients leave room for the others.
const maxOpen = 1024

// enter counts a tenant's request as in progress until leave is called.
func (l *limits) enter(tenant string) (leave func(), err error) {
	found, ok := l.open.Load(tenant)
	if !ok {
		found, _ = l.open.LoadOrStore(tenant, new(atomic.Int64))
	}
	open := found.(*atomic.Int64)
	if open.Add(1) > maxOpen {
		open.Add(-1)
		return nil, Errorf(http.StatusTooManyRequests, "the tenant has %d requests in progress, which is the limit", maxOpen)
	}
	return func() { open.Add(-1) }, nil
}

// mayLog keeps an outage under load from flooding the diagnostic log.
func (l *limits) mayLog() bool {
	l.logging.Do(func() { l.log = rate.NewLimiter(1, 20) })
	return l.log.Allow()
}

// Spend counts events against the tenant's rate.
func (r *Request) Spend(events int) error {
	return r.router.limits.take(r.Tenant.ID, writes, r.router.WriteRate, events)
}
