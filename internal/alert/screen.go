package alert

import (
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store/filter"
)

// A lookout is a rule together with what this process has seen of its tenant's records.
type lookout struct {
	*rule
	screen filter.Screen
	oldest int64 // the rule's maxDelay

	// Of the records up to through, candidate is the last that may match. The mutex of the tenant's watch guards these.
	through, candidate uint64

	// Only a turn uses these. needsCheck says that sifting cannot help, and tooCostly counts the attempts in a row that reached a limit.
	needsCheck bool
	tooCostly  int
}

func newLookout(r *rule) *lookout {
	// An address, like its stand-in, can only match a record with a pseudonym, which no screen rules out.
	// The screen has the query alone. What a check leaves out is rare, and would make it several times as many objects to collect.
	n, err := filter.Parse(r.Query.Q, time.UTC)
	if err != nil {
		n = nil // its turn reports that
	}
	return &lookout{rule: r, screen: filter.NewScreen(n), oldest: int64(r.maxDelay())}
}

// saw notes that the records from first to last have been screened. Any that it has missed before them may match.
func (l *lookout) saw(first, last, candidate uint64) {
	if first > l.through+1 {
		l.candidate = first - 1
	}
	l.through, l.candidate = max(l.through, last), max(l.candidate, candidate)
}

// lastCandidate returns the sequence of the last record that may match, or zero. The spread is of the same records.
// For an idle rule, one look at them all is nearly always enough.
func (l *lookout) lastCandidate(records []event.Event, spread *filter.Spread) uint64 {
	if !l.screen.MayMatchAny(spread) {
		return 0
	}
	for i := range slices.Backward(records) {
		if e := &records[i]; e.CreatedAt-e.TS <= l.oldest && l.screen.MayMatch(spread, i) {
			return e.Sequence
		}
	}
	return 0
}

// candidates returns the last one of each rule.
func candidates(lookouts []*lookout, records []event.Event, spread *filter.Spread) []uint64 {
	spread.Reset(records)
	found := make([]uint64, len(lookouts))
	for i, l := range lookouts {
		found[i] = l.lastCandidate(records, spread)
	}
	return found
}
