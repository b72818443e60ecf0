// Package retention removes expired records, in such a way that the rest of the
// log still verifies and that nobody else can pass a deletion off as retention.
package retention

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/backend"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/tenant"
	"github.com/annal-audit/annal/sink/internal/archiver"
)

const (
	// parallel is how many tenants are worked on at once. They share the sink's inserts.
	parallel   = 16
	ok         = "ok"
	notRemoved = "expired, but not yet removed: "
)

// A Job runs passes. Any number may run at once, because only an enricher can move a boundary.
type Job struct {
	*backend.Backend
	Recorder *audit.Recorder
	// Archive, if set, limits removal to what it holds.
	Archive *archiver.Archiver
}

// An Expiry is what a pass did, or would do, for one tenant.
type Expiry struct {
	Tenant string `json:"tenant_id"`
	tenant.Run
}

// A pass goes through the steps in an order that can stop anywhere: the boundary
// and its event first, then the rows, then what only the rows referred to.
type pass struct {
	*Job
	dryRun  bool
	started time.Time

	mu       sync.Mutex
	expiries map[string]*Expiry
	doomed   map[string]int64 // rows that are behind a boundary
}

// Run makes one pass over a tenant, or over all if only is empty.
func (j *Job) Run(ctx context.Context, only string, dryRun bool) ([]*Expiry, error) {
	if err := j.Tenants.Sync(ctx); err != nil {
		return nil, err
	}
	p := &pass{Job: j, dryRun: dryRun, started: time.Now(), expiries: map[string]*Expiry{}, doomed: map[string]int64{}}
	cutoffs := map[string]int64{}
	for _, t := range j.Tenants.All() {
		if cutoff, expires := t.Cutoff(j.Now()); expires {
			cutoffs[t.ID] = cutoff.UnixNano()
		}
	}
	ages, err := j.DB.Ages(ctx, cutoffs)
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(ages, func(id string, _ store.Age) bool { return only != "" && id != only || j.Tenants.Get(id) == nil })
	_ = each(slices.Collect(maps.Keys(ages)), func(id string) error {
		p.expire(ctx, id, ages[id], cutoffs[id])
		return nil // one tenant's trouble does not stop the others
	})
	expiries := slices.SortedFunc(maps.Values(p.expiries), func(a, b *Expiry) int { return strings.Compare(a.Tenant, b.Tenant) })
	if dryRun {
		return expiries, nil
	}
	failure := p.remove(ctx)
	return expiries, errors.Join(failure, each(slices.Collect(maps.Keys(p.expiries)), func(id string) error { return p.finish(ctx, p.expiries[id], failure) }))
}

func each(tenants []string, do func(tenant string) error) error {
	var group errgroup.Group
	group.SetLimit(parallel)
	for _, id := range tenants {
		group.Go(func() error { return do(id) })
	}
	return group.Wait()
}

// remove takes three mutations, however many tenants there are.
func (p *pass) remove(ctx context.Context) error {
	if len(p.doomed) == 0 {
		return nil
	}
	if err := p.DB.Expire(ctx, p.doomed); err != nil {
		return err
	}
	affected, err := p.Vault.Retire(ctx, slices.Collect(maps.Keys(p.doomed)), p.started)
	if err != nil || len(affected) == 0 {
		return err
	}
	if err := each(affected, func(id string) error {
		if err := p.Tenants.NoteErasure(ctx, id); err != nil {
			return err
		}
		return p.Settle(ctx, id)
	}); err != nil {
		return err
	}
	return p.Vault.Sweep(ctx, affected)
}

func (p *pass) finish(ctx context.Context, e *Expiry, failure error) error {
	if _, doomed := p.doomed[e.Tenant]; doomed && failure != nil {
		e.Result = notRemoved + api.Explain(failure)
	} else if p.Archive != nil && e.Through > 0 && e.Result == ok {
		if locked, err := p.Archive.Prune(ctx, e.Tenant); err != nil {
			p.Log.Warn("expired segments could not be removed from the archive", "error", err)
			e.Result = "removed from ClickHouse; the archive did not answer"
		} else if locked > 0 {
			e.Result = "removed from ClickHouse; the archive keeps segments that are still locked"
		}
	}
	_, _, err := p.Runs.Change(ctx, e.Tenant, func(last *tenant.Run, _ bool) error {
		*last = e.Run
		return nil
	})
	return err
}

// Route runs a pass for the operator.
func (j *Job) Route() api.Route {
	return api.Route{Method: http.MethodPost, Path: "/v1/retention/run", Params: []string{"dry_run", "tenant"}, Handle: func(r *api.Request) error {
		dryRun, err := api.Bool(r.Query, "dry_run")
		if err != nil {
			return err
		}
		only := r.Query.Get("tenant")
		if _, err := j.Tenants.Find(r.Context(), only); only != "" && err != nil {
			return api.NotFound(err, "tenant")
		}
		expiries, err := j.Run(r.Context(), only, dryRun)
		if err != nil {
			return err
		}
		return r.JSON(http.StatusOK, map[string]any{"expiries": append([]*Expiry{}, expiries...)})
	}}
}
