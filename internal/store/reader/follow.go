package reader

import (
	"context"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/stream"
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
// passes a record that is missing, unless retention removed it.
func (v *Reader) Follow(ctx context.Context, n filter.Node, after uint64, limit int) (step Step, err error) {
	s, span := v.all, uint64(limit)
	if n != nil || s.Filter != nil || s.App != "" {
		span = filteredSpan
	}
	last, beyond, err := v.DB.Unbroken(ctx, s.Tenant, after, span)
	if err == nil && last == after && beyond > 0 {
		var head stream.SignedHead
		if head, err = v.Streams.Head(ctx, s.Tenant); err != nil {
			return step, err
		}
		if head.Expired <= after {
			return step, &chain.BrokenError{Sequence: after + 1}
		}
		step.Expired = min(head.Expired, beyond-1) - after
		after += step.Expired
		last, _, err = v.DB.Unbroken(ctx, s.Tenant, after, span)
	}
	if step.Next = last; err != nil || last == after {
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
	var more bool
	if step.Events, more, err = v.Page(ctx, s.And(filter.Sequences(after+1, last)), store.BySequence, limit); more && err == nil {
		step.Next = step.Events[len(step.Events)-1].Sequence
	}
	return step, err
}
