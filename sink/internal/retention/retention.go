// Package retention removes expired records, in such a way that the rest of the
// log still verifies and that nobody else can pass a deletion off as retention.
package retention

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/tenant"
)

// parallel is how many tenants are worked on at once. They share the sink's inserts.
const parallel = 16

// The results of a run, beside the causes of failures.
const (
	resultOK         = "ok"
	resultNotRemoved = "expired, but not yet removed: "
)

// A Job runs passes. Any number may run at once, because only an enricher can move a boundary.
type Job struct {
	Tenants interface {
		List(context.Context) ([]*tenant.Tenant, error)
		NoteErasure(ctx context.Context, id string) error
	}
	Records interface {
		Ages(ctx context.Context, cutoffs map[string]int64) (map[string]store.Age, error)
		Expire(ctx context.Context, through map[string]int64) error
	}
	Boundaries interface {
		All(context.Context) map[string]uint64
		Move(ctx context.Context, tenant string, through uint64, cutoff int64, dryRun bool) error
	}
	Vault interface {
		Retire(ctx context.Context, tenants []string, before time.Time) ([]string, error)
		Sweep(ctx context.Context, tenants []string) error
	}
	// Archive, if set, limits removal to what it holds.
	Archive interface {
		Through(ctx context.Context, tenant string) (uint64, error)
		Prune(ctx context.Context, tenant string) (locked int, err error)
	}
	Runs interface {
		Get(ctx context.Context, tenant string) (*tenant.Run, uint64, error)
		Put(ctx context.Context, tenant string, run *tenant.Run) error
	}
	// AwaitReadable returns once all that a tenant has acknowledged is readable.
	AwaitReadable func(ctx context.Context, tenant string) error
	Now           func() time.Time
	Log           *slog.Logger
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
	// boundaries are those from before the pass.
	boundaries map[string]uint64

	mu       sync.Mutex
	expiries map[string]*Expiry
	// toRemove has the boundary of each tenant that still has rows behind it.
	toRemove map[string]int64
}

// Run makes one pass over a tenant, or over all if only is empty.
func (j *Job) Run(ctx context.Context, only string, dryRun bool) ([]*Expiry, error) {
	p := &pass{Job: j, dryRun: dryRun, started: time.Now(), expiries: map[string]*Expiry{}, toRemove: map[string]int64{}}
	if err := p.moveBoundaries(ctx, only); err != nil {
		return nil, err
	}
	expiries := slices.SortedFunc(maps.Values(p.expiries), func(a, b *Expiry) int { return strings.Compare(a.Tenant, b.Tenant) })
	if dryRun {
		return expiries, nil
	}
	failure := p.remove(ctx)
	unnoted := each(slices.Collect(maps.Keys(p.expiries)), func(id string) error { return p.finish(ctx, p.expiries[id], failure) })
	return expiries, errors.Join(failure, unnoted)
}

func each(tenants []string, do func(tenant string) error) error {
	var group errgroup.Group
	group.SetLimit(parallel)
	for _, id := range tenants {
		group.Go(func() error {
			if err := do(id); err != nil {
				return fmt.Errorf("tenant %s: %w", id, err)
			}
			return nil
		})
	}
	return group.Wait()
}

func (p *pass) moveBoundaries(ctx context.Context, only string) error {
	tenants, err := p.Tenants.List(ctx)
	if err != nil {
		return fmt.Errorf("reading the tenants: %w", err)
	}
	var ids []string
	cutoffs := map[string]int64{}
	for _, t := range tenants {
		if only != "" && t.ID != only {
			continue
		}
		ids = append(ids, t.ID)
		if cutoff, expires := t.Cutoff(p.Now()); expires {
			cutoffs[t.ID] = cutoff.UnixNano()
		}
	}
	ages, err := p.Records.Ages(ctx, cutoffs)
	if err != nil {
		return fmt.Errorf("finding the old records: %w", err)
	}
	p.boundaries = p.Boundaries.All(ctx)
	return each(ids, func(id string) error {
		if age, hasRecords := ages[id]; hasRecords {
			p.expire(ctx, id, age, cutoffs[id])
		}
		return nil // one tenant's trouble does not stop the others
	})
}

// expire moves a tenant's boundary as far as it may go, and notes the result.
func (p *pass) expire(ctx context.Context, id string, age store.Age, cutoff int64) {
	e := &Expiry{id, tenant.Run{At: p.Now().UTC().Truncate(time.Millisecond), Result: resultOK}}
	err := p.advance(ctx, e, age.Old, cutoff)
	if reason, isDeclined := errors.AsType[declined](err); isDeclined {
		e.Result = string(reason)
	} else if err != nil {
		if ctx.Err() == nil { // or a stop would be reported once for each tenant
			p.Log.Warn("retention failed for a tenant", "tenant", id, "error", err)
		}
		e.Result = api.Explain(err)
	}
	needsRemoval := e.Through > 0 && (e.Through >= age.First || p.wasInterrupted(ctx, e))

	p.mu.Lock()
	defer p.mu.Unlock()
	if needsRemoval {
		p.toRemove[id] = int64(e.Through)
	}
	if cutoff > 0 || e.Through > 0 || err != nil {
		p.expiries[id] = e
	}
}

// wasInterrupted reports whether an earlier pass may have left work. A pass notes its run last.
func (p *pass) wasInterrupted(ctx context.Context, e *Expiry) bool {
	last, _, err := p.Runs.Get(ctx, e.Tenant)
	return err != nil || last.Through < e.Through || strings.HasPrefix(last.Result, resultNotRemoved)
}

func (p *pass) advance(ctx context.Context, e *Expiry, through uint64, cutoff int64) error {
	var known bool
	if e.Through, known = p.boundaries[e.Tenant]; !known {
		return stream.ErrNoEnricher
	}
	if p.Archive != nil && through > e.Through {
		archived, err := p.Archive.Through(ctx, e.Tenant)
		if err != nil {
			return fmt.Errorf("reading the archive's progress: %w", err)
		}
		if through > archived {
			through, e.Result = archived, "some expired records are kept until they are archived"
		}
	}
	if through <= e.Through {
		return nil
	}
	if err := p.Boundaries.Move(ctx, e.Tenant, through, cutoff, p.dryRun); err != nil {
		return err
	}
	e.Removed, e.Through = through-e.Through, through
	return nil
}

// remove takes the same few mutations, however many tenants there are.
func (p *pass) remove(ctx context.Context) error {
	if len(p.toRemove) == 0 {
		return nil
	}
	if err := p.Records.Expire(ctx, p.toRemove); err != nil {
		return fmt.Errorf("removing expired records: %w", err)
	}
	affected, err := p.Vault.Retire(ctx, slices.Collect(maps.Keys(p.toRemove)), p.started)
	if err != nil {
		return fmt.Errorf("retiring vault entries: %w", err)
	}
	if len(affected) == 0 {
		return nil
	}
	// An enricher may have given a retired pseudonym to a record that is still on its way.
	if err := each(affected, func(id string) error {
		if err := p.Tenants.NoteErasure(ctx, id); err != nil {
			return err
		}
		return p.AwaitReadable(ctx, id)
	}); err != nil {
		return fmt.Errorf("waiting for the enrichers to drop retired entries: %w", err)
	}
	if err := p.Vault.Sweep(ctx, affected); err != nil {
		return fmt.Errorf("removing retired vault entries: %w", err)
	}
	return nil
}

// finish prunes the archive, and notes the tenant's run. failure is that of remove.
func (p *pass) finish(ctx context.Context, e *Expiry, failure error) error {
	if _, hadRows := p.toRemove[e.Tenant]; hadRows && failure != nil {
		e.Result = resultNotRemoved + api.Explain(failure)
	} else if p.Archive != nil && e.Through > 0 && e.Result == resultOK {
		e.Result = p.prune(ctx, e.Tenant)
	}
	return p.Runs.Put(ctx, e.Tenant, &e.Run)
}

func (p *pass) prune(ctx context.Context, id string) (result string) {
	locked, err := p.Archive.Prune(ctx, id)
	switch {
	case err != nil:
		p.Log.Warn("expired segments could not be removed from the archive", "tenant", id, "error", err)
		return "removed from ClickHouse; the archive did not answer"
	case locked > 0:
		return "removed from ClickHouse; the archive keeps segments that are still locked"
	}
	return resultOK
}
