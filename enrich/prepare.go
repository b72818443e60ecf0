package enrich

import (
	"bytes"
	"context"
	"iter"

	"github.com/annal-audit/annal/enrich/internal/backlog"
	"github.com/annal-audit/annal/enrich/internal/dedup"
	"github.com/annal-audit/annal/enrich/internal/pseudocache"
	"github.com/annal-audit/annal/enrich/internal/scrub"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/stream"
)

// A pace says how much work a preparer may do.
type pace interface {
	// A pass goes over all turns, and does no I/O.
	beginPass()
	beginTurn(*turn)
	endPass()
	// proceed reports whether to go on with the part at hand. It has the count of the
	// people that this part wants from the vault.
	proceed(wanted int) bool
}

// maxRoundPeople ends a round early, so that the vault answers quickly.
const maxRoundPeople = 16_000

// A preparer does all that comes before the chain: it decodes, de-duplicates, redacts,
// pseudonymizes and rates. It changes none of the partition's state.
type preparer struct {
	*stage
	seen *dedup.Index
	pace pace

	direct     *directReader
	pseudonyms *pseudocache.Cache
	refiner
	helpers []*helper
	// A reject is not evidence, so its identities are removed and get no pseudonym.
	rejectScrubber *scrub.Scrubber

	events []event.Event // of the current round
	// wantedBefore is how many people were wanted when the part at hand began.
	wantedBefore int
}

func newPreparer(s *stage, seen *dedup.Index, limit pace, identities int) *preparer {
	p := &preparer{stage: s, seen: seen, pace: limit, direct: newDirectReader(s.keys.eventID), pseudonyms: pseudocache.New(s.vault, identities)}
	proceed := func() bool { return limit.proceed(p.pseudonyms.Wanted() - p.wantedBefore) }
	p.scrubber = scrub.New(s.keys.pseudonym, p.pseudonyms.Of)
	p.rejectScrubber = scrub.New(s.keys.pseudonym, func(pseudonym.Identity) string { return policy.Mark })
	p.scrubber.Proceed, p.rejectScrubber.Proceed, p.rater.Spend = proceed, proceed, p.scrubber.Spend
	return p
}

// prepare returns a turn for each one that was picked, with those of its first entries that
// the limits allowed. The turns are valid until the next call.
func (p *preparer) prepare(ctx context.Context, picked []backlog.Turn) ([]*turn, error) {
	turns, err := p.load(ctx, picked)
	if err != nil {
		return nil, err
	}
	if err := p.dropRepeats(ctx, turns); err != nil {
		return nil, err
	}
	if err := p.fetchCorrected(ctx, turns); err != nil {
		return nil, err
	}
	// Events that name somebody whose pseudonym is not in memory are done again,
	// after one request to the vault for all of them.
	p.pseudonyms.Evict()
	for {
		p.pace.beginPass()
		for _, t := range turns {
			p.refineTurn(t)
		}
		p.pace.endPass()
		p.metrics.faults.Add(float64(p.scrubber.Faults))
		p.scrubber.Faults = 0
		if p.pseudonyms.Wanted() == 0 {
			return turns, nil
		}
		if err := p.pseudonyms.Fetch(ctx); err != nil {
			return nil, err
		}
	}
}

// dropRepeats takes out the events that are already in the log.
func (p *preparer) dropRepeats(ctx context.Context, turns []*turn) error {
	var keyed []*event.Event
	aliases := map[*event.Event]*event.Event{}
	for part := range partsOf(turns) {
		for i := range part.events {
			e := &part.events[i]
			if e.IdempotencyKey != "" {
				keyed = append(keyed, e)
			}
			if e.Alias != nil && e.Alias.ID != e.ID {
				aliases[e] = &event.Event{TenantID: e.TenantID, ID: e.Alias.ID, TS: e.Alias.TS}
				keyed = append(keyed, aliases[e])
			}
		}
	}
	repeats, err := p.seen.Repeats(ctx, keyed)
	if err != nil {
		return err
	}
	for e, alias := range aliases {
		if repeats[alias] {
			repeats[e] = true
		}
	}
	for part := range partsOf(turns) {
		part.drop(repeats)
		part.unrefined = make([]*event.Event, len(part.events))
		for i := range part.events {
			part.unrefined[i] = &part.events[i]
		}
	}
	return nil
}

func partsOf(turns []*turn) iter.Seq[*part] {
	return func(yield func(*part) bool) {
		for _, t := range turns {
			for _, part := range t.parts {
				if !yield(part) {
					return
				}
			}
		}
	}
}

func (part *part) drop(repeats map[*event.Event]bool) {
	if len(repeats) == 0 {
		return
	}
	kept := part.events[:0]
	for i := range part.events {
		if repeats[&part.events[i]] {
			part.duplicates++
		} else {
			kept = append(kept, part.events[i])
		}
	}
	part.events = kept
}

// refineTurn cuts the turn off at the first part that there is no time or room for.
func (p *preparer) refineTurn(t *turn) {
	p.pace.beginTurn(t)
	p.pseudonyms.Tenant = t.profile.tenant
	p.shareOut(t)
	for i, part := range t.parts {
		p.wantedBefore = p.pseudonyms.Wanted()
		if p.wantedBefore >= maxRoundPeople {
			t.parts = t.parts[:i]
			return
		}
		if !p.refineEvents(part, t.profile) || !p.scrubFaults(part, t.profile.policy) {
			p.pseudonyms.Withdraw(p.wantedBefore)
			t.parts, t.overran = t.parts[:i], i == 0
			return
		}
	}
}

// refineEvents leaves an event as it was if a pseudonym is missing. It reports false if the scrubber gave up.
func (p *preparer) refineEvents(part *part, settings *profile) bool {
	again := part.unrefined[:0]
	for _, e := range part.unrefined {
		original, misses := *e, p.pseudonyms.Misses
		p.refine(e, settings)
		if p.scrubber.GaveUp {
			return false
		}
		if p.pseudonyms.Misses > misses {
			*e = original
			again = append(again, e)
		}
	}
	part.unrefined = again
	return true
}

// scrubFaults makes rejects of them. It reports false if the scrubber gave up.
func (p *preparer) scrubFaults(part *part, rules *policy.Policy) bool {
	gaveUp := false
	clean := func(text string) string {
		text = p.rejectScrubber.Text(text, rules)
		gaveUp = gaveUp || p.rejectScrubber.GaveUp
		return text
	}
	for i, f := range part.faults {
		reject := stream.Reject{Tenant: rules.Tenant, Position: part.Position, Index: uint64(i), Received: part.received.UnixNano(),
			Reason: clean(f.cause.Error()), Payload: policy.Mark}
		// The strict rules keep no free text, and a broken event cannot be told from free text.
		if !rules.Strict && !bytes.Contains(f.text, []byte("lumi.audit")) {
			reject.Payload = clean(string(f.text))
		}
		if gaveUp {
			return false
		}
		part.rejects = append(part.rejects, reject)
	}
	part.faults = nil
	return true
}

// release frees the last round, which holds events from before redaction.
func (p *preparer) release() { p.events = nil }
