package alert

import (
	"slices"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store/filter"
)

const (
	// A record larger than maxScreened, and whatever there is no time for, counts as a candidate.
	// Other tenants wait behind the screening, and the queries that follow are at the tenant's own cost.
	maxScreened  = 16 << 10
	screenBudget = 20 * time.Millisecond
)

// A lookout is a rule together with what this process has seen of its tenant's records.
type lookout struct {
	*rule
	screen filter.Screen

	// The records after blind, up to through, have been screened. candidate is the last that may match.
	// The mutex of the tenant's watch guards these.
	blind, through, candidate uint64
	// tooCostly counts the attempts in a row that reached a limit. Only a turn uses it.
	tooCostly int
}

func newLookout(r *rule) *lookout {
	// An address, like its stand-in, can only match a record with a pseudonym, which no screen rules out.
	n, err := r.matching(r.Query.Q)
	if err != nil {
		n = nil // its turn reports that
	}
	return &lookout{rule: r, screen: filter.NewScreen(n)}
}

func (l *lookout) mayMatch(e *event.Event) bool {
	return e.CreatedAt-e.TS <= int64(l.maxDelay()) && (e.Size() > maxScreened || l.screen.MayMatch(e))
}

// saw notes that the records from first to last have been screened.
func (l *lookout) saw(first, last, candidate uint64) {
	if first > l.through+1 {
		l.blind = first - 1
	}
	l.through, l.candidate = max(l.through, last), max(l.candidate, candidate)
}

// A sieve finds the last candidate of each of some rules.
type sieve struct {
	lookouts   []*lookout
	candidates []uint64
	// byAction has the places of the rules that an action does not rule out. Most rules name theirs.
	byAction map[string][]int
}

func newSieve(lookouts []*lookout) *sieve {
	return &sieve{lookouts, make([]uint64, len(lookouts)), map[string][]int{}}
}

// add reports whether the record took more than a look-up.
func (s *sieve) add(e *event.Event) (worked bool) {
	concerned, known := s.byAction[e.Action]
	if !known {
		for i, l := range s.lookouts {
			if len(e.Action) > maxScreened || l.screen.MayMatchAction(e) {
				concerned = append(concerned, i)
			}
		}
		if len(e.Action) <= 256 {
			s.byAction[strings.Clone(e.Action)] = concerned
		}
	}
	for _, i := range concerned {
		if s.candidates[i] < e.Sequence {
			if worked = true; s.lookouts[i].mayMatch(e) {
				s.candidates[i] = e.Sequence
			}
		}
	}
	return worked || !known
}

// addAll goes backwards, because a rule needs no more looks once it has a candidate.
func (s *sieve) addAll(records []event.Event) {
	start := time.Now()
	for i := range slices.Backward(records) {
		if s.add(&records[i]) && time.Since(start) > screenBudget && i > 0 {
			for j := range s.candidates {
				s.candidates[j] = max(s.candidates[j], records[i-1].Sequence)
			}
			return
		}
	}
}
