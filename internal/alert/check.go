package alert

import (
	"fmt"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

const (
	// maxStretch is the most records that one check looks through.
	maxStretch = 500_000
	queryLimit = 10 * time.Second
)

// check looks at a stretch of new records for one rule, and adds to the pending firings.
func (t *turn) check(k task) error {
	t.reads.Inc()
	p := k.progress
	run, err := t.reader.Ahead(t.ctx, p.Cursor, min(k.end-p.Cursor, maxStretch))
	if err != nil {
		return err
	}
	if run.Last > run.After {
		if complete, err := t.count(k, run.After, run.Last); err != nil || !complete {
			return err
		}
	}
	p.Cursor = run.Last
	return nil
}

// selection returns the events that a rule counts. It comes after the records are readable, when everyone in them has a pseudonym.
func (t *turn) selection(r *rule) (store.Selection, error) {
	t.reader.Grant.Reveal = r.FindsPeople // it shows nothing
	texts, err := t.reader.Restore(t.ctx, r.Query)
	if err != nil {
		return store.Selection{}, err
	}
	n, err := r.matching(texts[0])
	if err != nil {
		return store.Selection{}, err
	}
	return t.reader.Select(t.ctx, n)
}

// count slides the window over the new matches and those just before them. It reports false if it had to stop at [maxFirings].
func (t *turn) count(k task, after, last uint64) (complete bool, err error) {
	s, err := t.selection(k.rule)
	if err != nil {
		return false, err
	}
	p := k.progress
	watched := store.Watch{MaxDelay: k.maxDelay(), Threshold: k.Threshold, After: after, TimeLimit: queryLimit}
	earliest, sealed, found, err := t.reader.DB.Earliest(t.ctx, s.And(filter.Sequences(after+1, last)), watched)
	if err != nil || !found {
		return true, err
	}
	for id, other := range t.state.Rules {
		if r := t.rules.Get(id); r != nil && (other == p || other.Cursor >= last || r.Paused) {
			other.forgetRests(sealed - int64(r.maxDelay()))
		}
	}

	s = s.And(filter.Sequences(k.After+1, last)).And(filter.Between{Field: event.Lookup("ts"), Min: earliest - int64(k.window()), Max: event.MaxTime})
	if watched.Grouping, err = k.grouping(); err != nil {
		return false, err
	}
	if watched.Grouping, _, err = t.reader.JoinActors(t.ctx, s, watched.Grouping); err != nil {
		return false, err
	}
	watched.Rests = p.Rests
	sliding := window{condition: k.condition, after: after, rests: p.Rests}
	complete = true
	err = t.reader.DB.Matches(t.ctx, s, watched, func(m store.Match) error {
		if !sliding.add(m) {
			return nil
		}
		if complete = len(t.state.Pending) < maxFirings; !complete {
			return store.ErrStop
		}
		if key, fires := t.state.rest(p, m.Group, m.At, k.window()); fires {
			t.state.Pending = append(t.state.Pending, firing{Key: fmt.Sprintf("alert/%s/%d/%d", k.ID, k.Generation, m.Sequence), ID: k.ID, Name: k.Name,
				condition: k.condition, burst: sliding.burst(m), OtherGroups: key != m.Group})
			p.Fired, p.LastFiredAt, t.mustSave = p.Fired+1, time.Now().UTC().Truncate(time.Millisecond), true
		}
		return nil
	})
	return complete, err
}
