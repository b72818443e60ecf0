package sink

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
)

// silence is how long ClickHouse keeps the INSERT of a sink that has stopped sending.
const silence = 5 * time.Second

// A sink opens its INSERT, then confirms its claim, and only then sends rows. A
// successor claims, and then waits for open INSERTs to end. So either the old sink
// sees the new claim, or the successor sees its INSERT, and no row is sent twice
// however long a sink was paused.

func (w *writer) queryPrefix() string { return "annal-sink-" + w.DB.Name + "-" }

func (w *writer) beginFenced(ctx context.Context, lanes map[*lane]*stream.Batch) (*store.Insertion, error) {
	var partitions uint64
	for l := range lanes {
		partitions |= 1 << l.number
	}
	insertion, err := w.DB.BeginInsert(ctx, fmt.Sprintf("%s%x-%s", w.queryPrefix(), partitions, rand.Text()), silence)
	if err != nil {
		return nil, err
	}
	for l := range lanes {
		if err := l.claim.Confirm(ctx); err != nil {
			insertion.Abort()
			return nil, err
		}
	}
	return insertion, nil
}

func (w *writer) takeOver(ctx context.Context, numbers []int) (err error) {
	if w.started, err = w.DB.Started(ctx); err != nil {
		return err
	}
	var mine uint64
	for _, number := range numbers {
		l := &lane{number: number}
		if l.claim, err = w.Streams.Claim(ctx, number); err != nil {
			return err
		}
		w.lanes, mine = append(w.lanes, l), mine|1<<number
	}
	if err := retry.For(ctx, time.Minute, func() error {
		running, err := w.DB.Running(ctx, w.queryPrefix())
		for _, id := range running {
			var theirs uint64
			if _, _ = fmt.Sscanf(strings.TrimPrefix(id, w.queryPrefix()), "%x", &theirs); theirs&mine != 0 {
				return errors.New("an earlier sink's insert is still open")
			}
		}
		return err
	}); err != nil {
		return err
	}
	if err := w.DB.Converge(ctx); err != nil {
		return err
	}
	for _, l := range w.lanes {
		sealed, err := w.Streams.WriteSealed(ctx, l.number)
		if err != nil {
			return err
		}
		l.stored, l.end = l.claim.Stored(), sealed.End
	}
	return nil
}

// presence says which of some sequences need no insert, by tenant.
type presence map[string]*presentRun

type presentRun struct {
	first uint64
	there []bool
}

func (p presence) has(tenant string, sequence uint64) bool {
	run := p[tenant]
	return run != nil && sequence-run.first < uint64(len(run.there)) && run.there[sequence-run.first]
}

func (p presence) hasAll(batch pending) bool {
	for _, run := range batch.Runs {
		for sequence := run.First; sequence <= run.Last; sequence++ {
			if !p.has(run.Tenant, sequence) {
				return false
			}
		}
	}
	return true
}

// present asks ClickHouse about the pending records that an earlier run may have
// stored. De-duplication tokens cannot do this job: ClickHouse notes a token before
// it commits the part, so a crash in between would lose the rows.
func (w *writer) present(ctx context.Context) (presence, error) {
	present, lost := presence{}, map[string]bool{}
	from, to := int64(1<<63-1), int64(0)
	for _, p := range w.pending {
		for _, run := range p.Runs {
			if p.Last > p.lane.end {
				break
			}
			if present[run.Tenant] == nil {
				present[run.Tenant] = &presentRun{first: run.First}
			}
			r := present[run.Tenant]
			r.there = append(r.there, make([]bool, run.Last+1-r.first-uint64(len(r.there)))...)
			from, to = min(from, run.CreatedAt), max(to, run.CreatedAt)
		}
	}
	if len(present) == 0 {
		return present, nil
	}
	if err := w.DB.Sequences(ctx, slices.Collect(maps.Keys(present)), from, to, func(tenant string, sequence uint64) {
		if r := present[tenant]; sequence-r.first < uint64(len(r.there)) {
			r.there[sequence-r.first] = true
		}
	}); err != nil {
		return nil, err
	}
	for _, p := range w.pending {
		if p.Last <= p.lane.stored && !present.hasAll(p) {
			for _, run := range p.Runs {
				lost[run.Tenant] = true
			}
		}
	}
	// What retention has removed must not come back.
	for tenant := range lost {
		head, err := w.Streams.Head(ctx, tenant)
		if err != nil {
			return nil, err
		}
		r := present[tenant]
		for i := range r.there {
			r.there[i] = r.there[i] || r.first+uint64(i) <= head.Expired
		}
	}
	return present, nil
}
