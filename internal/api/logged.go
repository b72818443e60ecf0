package api

import (
	"errors"
	"net/http"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/internal/audit"
)

const (
	// Reading in bulk is logged once an hour. Otherwise each poll would wake the next.
	bulkReadEvery = time.Hour
	// maxRemembered bounds the callers that are known to have been logged. Beyond it, some are logged again sooner.
	maxRemembered = 200_000
	// visitsAtOnce is how many tenants' records are written together. They share messages, and so fsyncs.
	visitsAtOnce = 256
	// maxNamed is the most tenants that the record of a read across them lists.
	maxNamed = 100
)

// logPrivileged refuses an access whose record cannot be written.
func (router *Router) logPrivileged(r *Request) error {
	if !r.Who.Privileged() && !r.Who.FromPrivileged {
		return nil
	}
	return unlogged(router.Audit.Visit(r.Context(), r.visit(r.Tenant.ID, "")))
}

func (r *Request) visit(tenant, reason string) audit.Entry {
	entry := r.Entry(audit.Admin, "super_admin.access", "access", "tenant", tenant)
	entry.Tenant, entry.Reason = tenant, reason
	return entry
}

func unlogged(err error) error {
	if err == nil {
		return nil
	}
	return errors.Join(Errorf(http.StatusServiceUnavailable, "a privileged access must be logged, and its record could not be written"), err)
}

// LogAcross comes before the reply to a read across tenants. It logs that in the installation's
// log, and as a visit in each tenant whose events are shown.
func (r *Request) LogAcross(shown []string) error {
	entry := r.Entry(audit.Admin, "super_admin.search", "search", "events", "")
	if entry.Details = map[string]any{"resource_count": len(shown)}; 0 < len(shown) && len(shown) <= maxNamed {
		entry.Details["tenants"] = shown
	}
	if err := r.router.Audit.Record(r.Context(), entry); err != nil {
		return unlogged(err)
	}
	group, ctx := errgroup.WithContext(r.Context())
	group.SetLimit(visitsAtOnce)
	for _, tenant := range shown {
		group.Go(func() error {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			return r.router.Audit.Visit(ctx, r.visit(tenant, "a search across tenants showed events of this one"))
		})
	}
	return unlogged(group.Wait())
}

// LogBulkRead comes before a reply that can be repeated until the whole log has been read.
func (r *Request) LogBulkRead() error {
	if r.Who.Privileged() || r.Who.FromPrivileged {
		return nil // each of their visits is logged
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
	tenant, subject, actor string
	route                  *Route
}

// callers remembers who has been logged on which route in the current period.
type callers struct {
	mu     sync.Mutex
	since  time.Time
	logged map[caller]bool
}

// once calls log, unless that has succeeded for the request's caller in this period.
func (c *callers) once(r *Request, period time.Duration, log func() error) error {
	key := caller{r.Tenant.ID, r.Who.Subject, r.Who.Actor, r.route}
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
