package alert

import (
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store/filter"
)

const (
	// A record larger than maxScreened, and whatever there is no time for, counts as a candidate.
	// Other tenants wait behind the screening, and the queries that follow are at the tenant's own cost.
	maxScreened                   = 16 << 10
	screenBudget, budgetPerRecord = 50 * time.Millisecond, 20 * time.Microsecond
	// A sieve remembers so many sets of labels, of so many bytes each.
	maxRemembered, maxLabels = 1000, 2 << 10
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
	n, err := r.matching(r.Query.Q)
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

// A sieve finds the last candidate of each of some rules.
type sieve struct {
	lookouts   []*lookout
	candidates []uint64
	// byLabels has the places of the rules that a record's labels do not rule out. Most rules name an action or an outcome.
	byLabels map[filter.Labels][]int
}

func newSieve(lookouts []*lookout) *sieve {
	return &sieve{lookouts, make([]uint64, len(lookouts)), map[filter.Labels][]int{}}
}

// add reports whether the record took more than a look-up.
func (s *sieve) add(e *event.Event) (worked bool) {
	labels, size := filter.LabelsOf(e), 0
	for _, label := range labels {
		size += len(label)
	}
	concerned, known := s.byLabels[labels]
	if !known {
		for i, l := range s.lookouts {
			if size > maxLabels || l.screen.MayMatchLabels(e) {
				concerned = append(concerned, i)
			}
		}
		if size <= maxLabels && len(s.byLabels) < maxRemembered {
			s.byLabels[labels] = concerned
		}
	}
	isLarge := len(concerned) > 0 && e.Size() > maxScreened
	for _, i := range concerned {
		if l := s.lookouts[i]; s.candidates[i] < e.Sequence && e.CreatedAt-e.TS <= l.oldest {
			if worked = true; isLarge || l.screen.MayMatch(e) {
				s.candidates[i] = e.Sequence
			}
		}
	}
	return worked || !known
}

// addAll goes backwards, because a rule needs no more looks once it has a candidate.
func (s *sieve) addAll(records []event.Event) {
	start, budget := time.Now(), screenBudget+time.Duration(len(records))*budgetPerRecord
	for i := range slices.Backward(records) {
		if s.add(&records[i]) && time.Since(start) > budget && i > 0 {
			for j := range s.candidates {
				s.candidates[j] = max(s.candidates[j], records[i-1].Sequence)
			}
			return
		}
	}
}
