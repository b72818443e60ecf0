package alert

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/property"
)

// fire slides over matches as a check does, and returns the sequences that set the rule off.
func fire(c condition, s *state, matches []store.Match, after uint64) (fired []uint64) {
	p := s.of(&rule{ID: "r", Generation: 1})
	w := window{condition: c, after: after, rests: p.Rests}
	for _, m := range slices.SortedFunc(slices.Values(matches), func(a, b store.Match) int {
		return cmp.Or(cmp.Compare(a.Group, b.Group), cmp.Compare(a.At, b.At), cmp.Compare(a.Sequence, b.Sequence))
	}) {
		if !w.add(m) {
			continue
		}
		if _, fires := s.rest(p, m.Group, m.At, c.window()); fires {
			fired = append(fired, m.Sequence)
		}
	}
	return fired
}

func newState() *state { return &state{Rules: map[string]*progress{}} }

func atSeconds(times ...int64) (matches []store.Match) {
	for i, at := range times {
		matches = append(matches, store.Match{Group: 1, At: at * int64(time.Second), Sequence: uint64(i + 1)})
	}
	return matches
}

func TestAGroupFiresAtItsThresholdAndThenRestsForAWindow(t *testing.T) {
	c := condition{Threshold: 3, WindowSeconds: 10}
	check.Equal(t, "too far apart", fire(c, newState(), atSeconds(0, 5, 11, 16), 0), nil)
	check.Equal(t, "just within", fire(c, newState(), atSeconds(0, 5, 10), 0), []uint64{3})
	check.Equal(t, "a burst", fire(c, newState(), atSeconds(0, 0, 0, 0, 0, 0, 10), 0), []uint64{3})
	check.Equal(t, "events of the rest count afterwards", fire(c, newState(), atSeconds(0, 0, 0, 9, 10, 11), 0), []uint64{3, 6})
	check.Equal(t, "a late event fills a gap", fire(c, newState(), atSeconds(0, 8, 30, 4), 3), []uint64{2})
}

func TestFiringsDoNotDependOnHowTheLogIsCutIntoChecks(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		c := condition{Threshold: rapid.IntRange(1, 4).Draw(t, "threshold"), WindowSeconds: rapid.IntRange(1, 5).Draw(t, "window")}
		var matches []store.Match
		var at int64
		for i := range rapid.IntRange(1, 40).Draw(t, "events") {
			at += rapid.Int64Range(0, 2).Draw(t, "gap") * int64(time.Second)
			matches = append(matches, store.Match{Group: rapid.Int64Range(1, 2).Draw(t, "group"), At: at, Sequence: uint64(i + 1)})
		}
		var stepwise []uint64
		s := newState()
		for done := 0; done < len(matches); {
			// After a crash, the cursor can be anywhere behind.
			cursor := rapid.IntRange(0, done).Draw(t, "cursor")
			done = rapid.IntRange(done+1, len(matches)).Draw(t, "end")
			stepwise = append(stepwise, fire(c, s, matches[:done], uint64(cursor))...)
		}
		atOnce := fire(c, newState(), matches, 0)
		if slices.Sort(stepwise); !slices.Equal(stepwise, slices.Sorted(slices.Values(atOnce))) {
			t.Fatalf("in steps %v, and at once %v", stepwise, atOnce)
		}
	})
}

func TestGroupsBeyondTheLimitFireAsOne(t *testing.T) {
	var matches []store.Match
	for i := range 3 * maxGroups {
		matches = append(matches, store.Match{Group: int64(i + 1), Sequence: uint64(i + 1)})
	}
	s := newState()
	check.Equal(t, "firings", len(fire(defaultCondition, s, matches, 0)), maxGroups+1)
	check.Equal(t, "groups that rest", len(s.Rules["r"].Rests), maxGroups+1)
	s.Rules["r"].forgetRests(int64(time.Hour))
	check.Equal(t, "an hour later", len(s.Rules["r"].Rests), 0)
}

func TestABurstsQueryListsItsEventsWithinTheLimitsOfASearch(t *testing.T) {
	describe := func(sequences ...uint64) burst {
		w := window{condition: defaultCondition}
		for _, sequence := range sequences {
			w.add(store.Match{Sequence: sequence})
		}
		return w.burst(store.Match{})
	}
	check.Equal(t, "runs", describe(7, 1, 2, 3, 5, 8).Q, "sequence_id:(1..3 OR 5 OR 7..8)")
	var scattered []uint64
	for i := range uint64(500) {
		scattered = append(scattered, 1<<40+2*i)
	}
	b := describe(scattered...)
	_, err := filter.Parse(b.Q, time.UTC)
	check.Equal(t, "many", []any{err, b.QIsPartial, b.Count, b.FirstSequence}, []any{nil, true, 500, uint64(1 << 40)})
}

func TestEveryTemplateIsASoundRule(t *testing.T) {
	for _, ready := range templates {
		reading, err := filter.Read(ready.Q, time.UTC)
		check.Equal(t, ready.ID, []any{err, ready.check(), len(reading.Warnings)}, []any{nil, nil, 0})
	}
}
