package enrich

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/annal-audit/annal/enrich/internal/scrub"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

const (
	// maxHelpers is where the chain, which is serial, becomes most of a round.
	maxHelpers = 8
	// A turn needs fewToShare events for helpers to be worth waking.
	fewToShare = 2000
	// maxHelperMisses ends a helper's work on a part that is mostly about new people.
	maxHelperMisses = 100
)

// A helper refines events on another core. It leaves an event as it was if that needs the vault, or takes too long.
type helper struct {
	refiner
	missed bool
}

func (p *preparer) newHelper() *helper {
	h := &helper{}
	h.scrubber = scrub.New(p.keys.pseudonym, func(id pseudonym.Identity) string {
		token, found := p.pseudonyms.Recent(id)
		h.missed = h.missed || !found
		return token
	})
	h.scrubber.Proceed, h.rater.Spend = func() bool { return p.pace.proceed(0) }, h.scrubber.Spend
	return h
}

// shareOut lets helpers do what they can of a large turn, on this partition's part of the cores.
func (p *preparer) shareOut(t *turn) {
	events := 0
	for _, part := range t.parts {
		events += len(part.unrefined)
	}
	count := min(runtime.GOMAXPROCS(0)/int(max(1, p.busyPartitions.Load())), len(t.parts), maxHelpers)
	if count < 2 || events < fewToShare {
		return
	}
	for len(p.helpers) < count {
		p.helpers = append(p.helpers, p.newHelper())
	}
	var taken atomic.Int64
	var working sync.WaitGroup
	for _, h := range p.helpers[:count] {
		working.Go(func() {
			for n := int(taken.Add(1)); n <= len(t.parts) && h.refinePart(t.parts[n-1], t.profile); {
				n = int(taken.Add(1))
			}
			p.metrics.faults.Add(float64(h.scrubber.Faults))
			h.scrubber.Faults = 0
		})
	}
	working.Wait()
}

// refinePart reports false if the turn's time is up.
func (h *helper) refinePart(part *part, settings *profile) (inTime bool) {
	left, rest := part.unrefined[:0], part.unrefined
	for inTime = true; inTime && len(rest) > 0 && len(left) < maxHelperMisses; rest = rest[1:] {
		e := rest[0]
		original := *e
		h.missed = false
		h.refine(e, settings)
		if inTime = !h.scrubber.GaveUp; h.missed || !inTime {
			*e = original
			left = append(left, e)
		}
	}
	part.unrefined = append(left, rest...)
	return inTime
}
