package enrich

import (
	"github.com/annal-audit/annal/enrich/internal/diff"
	"github.com/annal-audit/annal/enrich/internal/rate"
	"github.com/annal-audit/annal/enrich/internal/scrub"
	"github.com/annal-audit/annal/internal/event"
)

// A refiner does all that happens to one event before it is chained. It does no I/O.
type refiner struct {
	scrubber *scrub.Scrubber
	rater    rate.Rater
}

func (r *refiner) refine(e *event.Event, p *profile) {
	before, after := e.Before, e.After
	r.scrubber.Scrub(e, p.policy)
	if e.Changes == "" && before != after && (!p.policy.Strict && !e.Lumi || e.Source == event.OwnSource) {
		// What was sent decides, so that a changed secret still shows as changed.
		e.Changes = diff.Changes(diff.Snapshot{Sent: before, Shown: e.Before}, diff.Snapshot{Sent: after, Shown: e.After})
	}
	r.rater.Rate(e, p.rules)
}
