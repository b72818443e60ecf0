package alert

import (
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

// From leastSifted rules on, one query asks about siftedAtATime of them.
const leastSifted, siftedAtATime = 3, 25

// sift moves the cursors of the rules that have no new match, and returns the others. After a restart that is
// most of them. It only saves queries, so what it fails at is left to each rule's own check.
func (t *turn) sift(tasks []task) []task {
	unknown := slices.DeleteFunc(slices.Clone(tasks), func(k task) bool { return k.needsCheck })
	if len(unknown) < leastSifted {
		return tasks
	}
	start := time.Now()
	for some := range slices.Chunk(unknown, siftedAtATime) {
		if time.Since(start) > queryLimit {
			break
		}
		if t.siftTogether(some, start.Add(queryLimit)) != nil {
			for _, k := range some {
				k.needsCheck = true
			}
		}
	}
	// Saving the cursors spares the next start the same work.
	t.mustSave = t.mustSave || t.saved.Equal(t.loaded)
	t.unfinished = t.unfinished || slices.ContainsFunc(tasks, func(k task) bool { return k.progress.Cursor < k.end })
	return slices.DeleteFunc(tasks, func(k task) bool { return !k.needsCheck })
}

func (t *turn) siftTogether(tasks []task, deadline time.Time) error {
	after, end := tasks[0].progress.Cursor, tasks[0].end
	watched := store.Watch{TimeLimit: queryLimit}
	for _, k := range tasks {
		after, end, watched.MaxDelay = min(after, k.progress.Cursor), max(end, k.end), max(watched.MaxDelay, k.maxDelay())
	}
	t.reads.Inc()
	run, err := t.reader.Ahead(t.ctx, after, min(end-after, maxStretch))
	if err != nil {
		return err
	}
	var filters []filter.Node
	for _, k := range tasks {
		s, err := t.selection(k.rule)
		if err != nil {
			return err
		} else if time.Now().After(deadline) {
			return store.ErrTooCostly
		}
		filters = append(filters, filter.All(filter.Sequences(k.progress.Cursor+1, run.Last), s.Filter))
	}
	found, err := t.reader.DB.MatchAny(t.ctx, store.Selection{Tenant: t.tenant, Filter: filter.Sequences(run.After+1, run.Last)}, watched, filters)
	for i := 0; i < len(tasks) && err == nil; i++ {
		// A rule that is ahead of the run must not wait for the others to catch up.
		p := tasks[i].progress
		if tasks[i].needsCheck = found[i] || p.Cursor >= run.Last || p.Failing; !tasks[i].needsCheck {
			p.Cursor = run.Last
		}
	}
	return err
}
