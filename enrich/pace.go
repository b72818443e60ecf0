package enrich

import (
	"context"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/annal-audit/annal/enrich/internal/backlog"
	"github.com/annal-audit/annal/internal/tenant"
)

// What is sealed never depends on the clock. Time only decides where an entry is prepared:
// in a round, which all tenants of the partition wait for, or aside, where only its own does.
const (
	// A turn may take roundTimePerByte, several times the usual, and what is left of roundSlack.
	roundTimePerByte = 100 * time.Nanosecond
	roundSlack       = 50 * time.Millisecond
	leastTurn        = 2 * time.Millisecond
	// maxPartPeople is how many people one entry may want from the vault in a round.
	maxPartPeople = 5000

	// maxAside bounds the entries that are prepared aside at once, and so their memory.
	maxAside = 16
	// asideSlice is how long one of them runs before the next gets the processor.
	asideSlice = 20 * time.Millisecond
)

// roundPace gives up on a turn that would hold up the others.
type roundPace struct{ slackEnds, turnEnds time.Time }

func (r *roundPace) beginPass() { r.slackEnds = time.Now().Add(roundSlack) }

func (r *roundPace) beginTurn(t *turn) {
	var allowed time.Duration
	for _, part := range t.parts {
		allowed += time.Duration(part.Size) * roundTimePerByte
	}
	r.turnEnds = time.Now().Add(allowed + max(leastTurn, time.Until(r.slackEnds)))
}

func (r *roundPace) proceed(wanted int) bool {
	return wanted <= maxPartPeople && time.Now().Before(r.turnEnds)
}

// asideRoom is what all partitions of a process have for costly entries.
type asideRoom struct {
	places, cores *semaphore.Weighted
}

func newAsideRoom() asideRoom {
	return asideRoom{semaphore.NewWeighted(maxAside), semaphore.NewWeighted(int64(max(1, runtime.GOMAXPROCS(0)/4)))}
}

// asidePace takes as long as it takes, in turn with the other costly entries. It gives up only
// if the tenant changes its patterns, which is how a tenant gets rid of one that is too slow.
type asidePace struct {
	ctx     context.Context
	cores   *semaphore.Weighted
	tenants *tenant.Directory

	settings  *tenant.Tenant
	hasCore   bool
	sliceEnds time.Time
}

func (a *asidePace) beginTurn(t *turn) { a.settings = t.profile.tenant }

func (a *asidePace) proceed(int) bool {
	if a.hasCore && time.Now().Before(a.sliceEnds) {
		return true
	}
	a.endPass()
	if a.cores.Acquire(a.ctx, 1) != nil {
		return false
	}
	a.hasCore, a.sliceEnds = true, time.Now().Add(asideSlice)
	current := a.tenants.Get(a.settings.ID)
	return current == nil || slices.Equal(current.RedactPatterns, a.settings.RedactPatterns)
}

func (a *asidePace) endPass() {
	if a.hasCore {
		a.hasCore = false
		a.cores.Release(1)
	}
}

func (a *asidePace) beginPass() {}
func (r *roundPace) endPass()   {}

// An asideResult is a costly entry's turn, or why there is none.
type asideResult struct {
	turn *turn
	err  error
}

// prepareAside prepares a tenant's first entry, and sends the partition the result.
func (p *partition) prepareAside(ctx context.Context, pick backlog.Turn) {
	if p.aside.places.Acquire(ctx, 1) != nil {
		return
	}
	defer p.aside.places.Release(1)
	limit := &asidePace{ctx: ctx, cores: p.aside.cores, tenants: p.tenants}
	turns, err := newPreparer(p.stage, p.seen, limit, 0).prepare(ctx, []backlog.Turn{pick})
	result := asideResult{err: err}
	if err == nil {
		result.turn = turns[0]
	}
	select {
	case p.prepared <- result:
	case <-ctx.Done():
	}
}
