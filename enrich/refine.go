package enrich

import (
	"fmt"
	"slices"

	"github.com/annal-audit/annal/enrich/internal/diff"
	"github.com/annal-audit/annal/enrich/internal/rate"
	"github.com/annal-audit/annal/enrich/internal/scrub"
	"github.com/annal-audit/annal/internal/event"
)

// maxRecord bounds a record after redaction, in which a mark or a pseudonym can be ten times
// as long as what it replaces.
const maxRecord = 4 << 20

// A refiner does all that happens to one event before it is chained. It does no I/O.
type refiner struct {
	scrubber *scrub.Scrubber
	rater    rate.Rater
}

// refine leaves e of no use if the scrubber gives up.
func (r *refiner) refine(e *event.Event, p *profile) {
	before, after := e.Before, e.After
	r.scrubber.Scrub(e, p.policy)
	if r.scrubber.GaveUp {
		return
	}
	keepsSnapshots := !p.policy.Strict && !e.Lumi || e.Source == event.OwnSource
	if e.Changes == "" && before != after && keepsSnapshots {
		// What was sent decides, so that a changed secret still shows as changed.
		e.Changes = diff.Changes(diff.Snapshot{Sent: before, Shown: e.Before}, diff.Snapshot{Sent: after, Shown: e.After})
	}
	r.rater.Rate(e, p.rules)
	for e.Size() > maxRecord {
		removeLargestField(e)
	}
}

// removeLargestField leaves a note in its place.
func removeLargestField(e *event.Event) {
	f := slices.MaxFunc(event.Strings, func(a, b *event.Field) int { return len(*a.Of(e)) - len(*b.Of(e)) })
	cause := fmt.Sprintf("%d bytes after redaction, and a record has at most %d MiB", len(*f.Of(e)), maxRecord>>20)
	if f.Kind == event.JSON {
		*f.Of(e) = `{"[removed]":"` + cause + `"}`
	} else {
		*f.Of(e) = "[removed: " + cause + "]"
	}
}
