// Package retention removes expired records, in such a way that the rest of the
// log still verifies and that nobody else can pass a deletion off as retention.
//
// Records are hidden as soon as their boundary is signed. Their rows go later, a
// partition at a time, when that is usually nothing more than dropping its parts.
package retention

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/tenant"
)

// parallel is how many tenants are worked on at once. They share messages, and the sink's inserts.
const parallel = 256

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
		NoteExpiry(ctx context.Context, id string, expiry tenant.Expiry) error
	}
	Records interface {
		// Migrating fails while the events are being copied, which would bring removed rows back.
		Migrating(context.Context) error
		OldLots(ctx context.Context, tenants []string, before int64) ([]store.Lot, error)
		ExpiredLots(ctx context.Context, through map[string]int64) ([]store.Lot, error)
		Oldest(ctx context.Context, after map[string]int64) (map[string]int64, error)
		OldestOfAll(context.Context) (int64, error)
		AddBoundaries(ctx context.Context, through map[string]int64) error
		ExpiredParts(ctx context.Context, partitions []string, boundaries map[string]uint64) ([]store.Part, error)
		RemoveExpired(context.Context, []store.Part) error
		ForgetMentions(ctx context.Context, before map[string]int64) error
	}
	Boundaries interface {
		Heads(context.Context) (heads map[string]stream.SignedHead, failure func(tenant string) error)
		Move(ctx context.Context, cuts []*proof.Cut, cutoff int64, dryRun bool) error
	}
	Deadlines interface {
		All(context.Context) (map[string]Deadline, error)
		Add(ctx context.Context, byPartition map[string]time.Time) error
		Clear(ctx context.Context, met map[string]Deadline) error
	}
	Vault interface {
		Retire(ctx context.Context, since map[string]int64, before time.Time) ([]string, error)
		Sweep(ctx context.Context, since map[string]int64, storedUntil time.Time) error
	}
	// Archive, if set, limits removal to what it holds.
	Archive interface {
		Through(ctx context.Context, tenant string) (uint64, error)
		Prune(ctx context.Context, tenant string) (locked int, err error)
	}
	Runs interface {
		Put(ctx context.Context, tenant string, run *tenant.Run) error
	}
	// AwaitReadable returns once all that a tenant has acknowledged is readable.
	AwaitReadable func(ctx context.Context, tenant string) error
	// Every is the time between two passes.
	Every time.Duration
	Now   func() time.Time
	Log   *slog.Logger
}

// Options describe a pass. The zero value is a scheduled one.
type Options struct {
	// Only, if set, is the one tenant to look at.
	Only string
	// AtOnce waits neither for the next step of a boundary, nor for a partition to expire whole.
	AtOnce bool
	DryRun bool
}

// An Expiry is what a pass did, or would do, for one tenant.
type Expiry struct {
	Tenant string `json:"tenant_id"`
	tenant.Run
}

// A pass goes through the steps in an order that can stop anywhere: the boundary and its event first, then
// the deadlines and the hiding, then what only the expired rows referred to, and then those rows.
type pass struct {
	*Job
	Options
	started time.Time // by the real clock, as the vault's entries are
	now     time.Time
}

// A log is one tenant in a pass.
type log struct {
	tenant *tenant.Tenant
	head   stream.SignedHead
	// noted is the tenant's Expiry as this pass has left it, and run its report.
	noted tenant.Expiry
	run   tenant.Run
	// lots has its rows that have expired, or are about to.
	lots []store.Lot
}

// Run makes one pass. It lists the tenants that it has looked at, which at once is all that have a retention.
func (j *Job) Run(ctx context.Context, options Options) ([]*Expiry, error) {
	if err := j.Records.Migrating(ctx); err != nil {
		return nil, err
	}
	p := &pass{Job: j, Options: options, started: time.Now(), now: j.Now()}
	logs, err := p.expire(ctx)
	if err != nil {
		return nil, err
	}
	if !p.DryRun {
		failure := p.remove(ctx)
		err = errors.Join(failure, each(logs, func(l *log) error { return p.finish(ctx, l, failure) }))
	}
	expiries := make([]*Expiry, len(logs))
	for i, l := range logs {
		expiries[i] = &Expiry{l.tenant.ID, l.run}
	}
	return expiries, err
}

func each[T any](items []T, do func(T) error) error {
	var group errgroup.Group
	group.SetLimit(parallel)
	for _, item := range items {
		group.Go(func() error { return do(item) })
	}
	return group.Wait()
}

// fail notes what has stopped the pass for some tenants. Their trouble does not stop the others.
func (p *pass) fail(ctx context.Context, err error, logs ...*log) {
	result := api.Explain(err)
	if reason, isDeclined := errors.AsType[declined](err); isDeclined {
		result = string(reason)
	} else if ctx.Err() == nil { // or a stop would be reported once for each tenant
		p.Log.Warn("retention failed", "tenant", logs[0].tenant.ID, "tenants", len(logs), "error", err)
	}
	for _, l := range logs {
		l.run.Result = result
	}
}

// finish prunes the archive, and notes the tenant's run. failure is that of remove.
func (p *pass) finish(ctx context.Context, l *log, failure error) (err error) {
	if failure != nil && l.run.Through > 0 {
		l.run.Result = resultNotRemoved + api.Explain(failure)
	} else if p.Archive != nil && l.noted.Unpruned && l.run.Result == resultOK {
		l.run.Result = p.prune(ctx, l.tenant.ID)
		l.noted.LookedAt, l.noted.Unpruned = p.now, l.run.Result != resultOK
		err = p.Tenants.NoteExpiry(ctx, l.tenant.ID, l.noted)
	}
	if err = errors.Join(err, p.Runs.Put(ctx, l.tenant.ID, &l.run)); err != nil {
		return fmt.Errorf("noting the run of tenant %s: %w", l.tenant.ID, err)
	}
	return nil
}

func (p *pass) prune(ctx context.Context, id string) (result string) {
	locked, err := p.Archive.Prune(ctx, id)
	switch {
	case err != nil:
		p.Log.Warn("expired segments could not be removed from the archive", "tenant", id, "error", err)
		return "expired; the archive did not answer"
	case locked > 0:
		return "expired; the archive keeps segments that are still locked"
	}
	return resultOK
}
