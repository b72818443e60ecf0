package reader

import (
	"context"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

// filteredSpan is how many sequences one step of a filtered feed looks through.
const filteredSpan = 500_000

// A Step is a stretch of a tenant's log in sequence order.
type Step struct {
	Events []event.Event
	// Next is the sequence to go on after. It passes events that do not match too.
	Next uint64
	// Expired counts the records that retention removed before they were read.
	Expired uint64
}

// Follow returns the next events after a sequence that match a filter. It never
// passes a record that is missing, unless it has expired or been expunged.
func (v *Reader) Follow(ctx context.Context, n filter.Node, after uint64, limit int) (step Step, err error) {
	ctx = store.Pin(ctx)
	s, span := v.visible(), uint64(limit)
	if n != nil || s.Filter != nil || s.App != "" {
		span = filteredSpan
	}
	ahead, err := v.Ahead(ctx, after, span)
	after, last := ahead.After, ahead.Last
	if step.Next, step.Expired = last, ahead.Expired; err != nil || last == after {
		return step, err
	}
	// People are looked up only now, when everyone in these records has a pseudonym.
	if v.Grant.Filter != "" {
		if v.all.Filter, err = v.lock(ctx); err != nil {
			return step, err
		}
	}
	if s, err = v.Select(ctx, n); err != nil {
		return step, err
	}
	s.Hidden = store.Hidden{} // a boundary that has moved since must not make this step pass records uncounted
	var more bool
	if step.Events, more, err = v.Page(ctx, s.And(filter.Sequences(after+1, last)), store.BySequence, limit); more && err == nil {
		step.Next = step.Events[len(step.Events)-1].Sequence
	}
	return step, err
}

// A Run is records that ClickHouse has without a gap: those after After, up to Last.
type Run struct {
	After, Last uint64
	// Expired counts the records before them that retention has removed.
	Expired uint64
}

// Ahead returns the next run of at most span records after a sequence. It passes only what has expired or been
// expunged. To read the run from the same replica, give it a context from [store.Pin].
func (v *Reader) Ahead(ctx context.Context, after, span uint64) (Run, error) {
	run := Run{After: max(after, v.visible().Hidden.Through)}
	run.Expired = run.After - after
	last, beyond, err := v.DB.Unbroken(ctx, v.Tenant.ID, run.After, span)
	if err == nil && last == run.After && beyond > 0 {
		var expired uint64
		if expired, err = v.accountFor(ctx, run.After+1, beyond-1); err != nil {
			return Run{}, err
		}
		run.Expired, run.After = run.Expired+expired, beyond-1
		last, _, err = v.DB.Unbroken(ctx, v.Tenant.ID, run.After, span)
	}
	run.Last = last
	return run, err
}

// accountFor returns how many of some missing records have expired. It fails unless the others were expunged.
func (v *Reader) accountFor(ctx context.Context, first, last uint64) (expired uint64, err error) {
	head, err := v.Streams.Head(ctx, v.Tenant.ID)
	if err != nil {
		return 0, err
	}
	next := max(first, min(head.Expired, last)+1)
	if expired = next - first; next > last {
		return expired, nil
	}
	expunged, err := v.Expunctions.Between(ctx, v.Tenant.ID, next, last)
	for i := 0; i < len(expunged) && expunged[i].Sequence == next; i++ {
		next++
	}
	if err == nil && next <= last {
		err = &chain.BrokenError{Sequence: next}
	}
	return expired, err
}
