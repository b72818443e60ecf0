package api

import (
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/audit"
)

const (
	// A privileged caller's polling is logged once a minute, and anybody's reading in bulk once an hour. Otherwise each poll would wake the next.
	privilegedPollEvery = time.Minute
	bulkReadEvery       = time.Hour
	// maxRemembered bounds the callers that are known to have been logged. Beyond it, some are logged again sooner.
	maxRemembered = 200_000
)

// logPrivileged refuses an access whose record cannot be written.
func (router *Router) logPrivileged(r *Request) error {
	if !r.Who.Privileged() && !r.Who.FromPrivileged {
		return nil
	}
	log := func() error {
		return router.Audit.Record(r.Context(), r.Entry(audit.Admin, "super_admin.access", "access", "tenant", r.Tenant.ID))
	}
	var err error
	if r.route.Polled {
		err = router.polls.once(r, privilegedPollEvery, log)
	} else {
		err = log()
	}
	if err != nil {
		return errors.Join(Errorf(http.StatusServiceUnavailable, "a privileged access must be logged, and its record could not be written"), err)
	}
	return nil
}

// LogBulkRead comes before a reply that can be repeated until the whole log has been read.
func (r *Request) LogBulkRead() error {
	if r.Who.Privileged() || r.Who.FromPrivileged {
		return nil // each of their accesses is logged
	}
	return r.router.bulkReads.once(r, bulkReadEvery, func() error {
		// A tenant can make any number of credentials.
		if r.router.limits.take(r.Tenant.ID, bulk, loggedRate, 1) != nil {
			return Errorf(http.StatusTooManyRequests, "in a tenant, %d credentials a second can begin to read in bulk", loggedRate)
		}
		return r.Record(r.Entry(audit.Export, "export.read", "read", "events", ""))
	})
}

type caller struct {
	tenant, subject string
	route           *Route
}

// callers remembers who has been logged on which route in the current period.
type callers struct {
	mu     sync.Mutex
	since  time.Time
	logged map[caller]bool
}

// once calls log, unless that has succeeded for the request's caller in this period.
func (c *callers) once(r *Request, period time.Duration, log func() error) error {
	key := caller{r.Tenant.ID, r.Who.Subject, r.route}
	c.mu.Lock()
	if time.Since(c.since) > period || len(c.logged) >= maxRemembered {
		c.since, c.logged = time.Now(), map[caller]bool{}
	}
	logged := c.logged[key]
	c.mu.Unlock()
	if logged {
		return nil
	}
	if err := log(); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.logged[key] = true
	return nil
}
