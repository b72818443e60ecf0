package alert

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/internal/stream/kv"
)

const (
	// A turn begins no other rule after turnLength, and ends at maxFirings.
	turnLength = time.Second
	maxFirings = 100
	// saveEvery is how often cursors are stored when nothing fires.
	saveEvery = 5 * time.Minute
)

// A turn brings a tenant's rules as far forward as there is time for.
type turn struct {
	*watch
	ctx    context.Context
	reader *reader.Reader

	began time.Time // when it got a place, if it has needed one
	took  time.Duration
	// mustSave says that the state has more news than cursors.
	mustSave, unfinished bool
	firings              int
}

// A task is a rule with records to look at.
type task struct {
	*lookout
	progress *progress
	end      uint64 // the last record to look at
}

func (t *turn) take() error {
	if t.Tenants.IsDeleted(t.tenant) {
		return nil // undeleting it writes a record, which wakes the watch
	}
	t.ctx = store.Pin(t.share.ctx)
	defer t.leave()
	if err := t.load(); err != nil {
		return err
	}
	if err := t.announce(); err != nil {
		return err
	}
	tasks := t.plan()
	if len(tasks) > 0 {
		if err := t.open(); err != nil {
			return err
		}
		tasks = t.sift(tasks)
	}
	var failure error
	start := time.Now()
	for range tasks {
		if time.Since(start) > turnLength || len(t.state.Pending) >= maxFirings {
			t.unfinished = true
			break
		}
		t.next++
		failure = cmp.Or(failure, t.attempt(tasks[t.next%len(tasks)]))
	}
	if t.ctx.Err() != nil {
		return t.ctx.Err()
	}
	if t.mustSave || time.Since(t.saved) > saveEvery {
		if err := t.save(); err != nil {
			return err
		}
	}
	return cmp.Or(t.announce(), failure)
}

// enter comes before any request to NATS or ClickHouse.
func (t *turn) enter() error {
	if !t.began.IsZero() {
		return nil
	}
	select {
	case t.turns <- struct{}{}:
		t.began = time.Now()
		return nil
	case <-t.ctx.Done():
		return t.ctx.Err()
	}
}

func (t *turn) leave() {
	if !t.began.IsZero() {
		t.took = time.Since(t.began)
		<-t.turns
	}
}

func (t *turn) open() (err error) {
	if err = t.enter(); err == nil && t.reader == nil {
		t.reader, err = t.Readers.Open(t.ctx, reader.Grant{Tenant: t.tenant})
	}
	return err
}

func (t *turn) load() (err error) {
	if t.state != nil {
		return nil
	}
	if err := t.enter(); err != nil {
		return err
	}
	if t.state, t.revision, err = t.stateOf(t.ctx, t.tenant); err != nil {
		t.state = nil
		return fmt.Errorf("loading their state: %w", err)
	}
	t.loaded = time.Now()
	t.saved = t.loaded
	return nil
}

func (t *turn) save() (err error) {
	if err := t.enter(); err != nil {
		return err
	}
	maps.DeleteFunc(t.state.Rules, func(id string, _ *progress) bool { return t.rules.Get(id) == nil })
	if t.revision, err = t.states.Swap(t.ctx, t.tenant, t.state, t.revision); err != nil {
		if t.state = nil; errors.Is(err, kv.ErrConflict) {
			return errors.New("another process has worked on them; reading their state again")
		}
		return fmt.Errorf("saving their state: %w", err)
	}
	t.saved, t.mustSave = time.Now(), false
	return nil
}

// announce puts the pending firings in the log. They have been saved first, so a crash can only repeat them, under their keys.
func (t *turn) announce() error {
	if len(t.state.Pending) == 0 {
		return nil
	}
	if err := t.enter(); err != nil {
		return err
	}
	entries := make([]audit.Entry, len(t.state.Pending))
	for i, f := range t.state.Pending {
		entries[i] = f.entry(t.tenant)
	}
	if err := t.Recorder.RecordAll(t.ctx, entries); err != nil {
		return err
	}
	t.fired.Add(float64(len(entries)))
	t.firings, t.state.Pending = t.firings+len(entries), nil
	return t.save()
}

// plan moves the cursors that need no query, and returns the other rules.
func (t *turn) plan() (tasks []task) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, l := range t.lookouts {
		p := t.state.of(l.rule)
		if p.Generation > l.Generation {
			continue // this process has yet to hear of the change
		}
		// Records are screened before they are readable, so these never will be.
		end := t.readable
		if l.through < end {
			l.saw(end+1, end, 0)
		}
		if l.candidate <= p.Cursor {
			p.Cursor = max(p.Cursor, end)
		} else if p.Cursor < end {
			tasks = append(tasks, task{l, p, end})
		}
	}
	return tasks
}

// maxTooCostly is how often a stretch is tried before the rule goes on without it.
const maxTooCostly = 3

// attempt notes in the rule's status how its check has gone.
func (t *turn) attempt(k task) error {
	p := k.progress
	err := t.check(k)
	t.unfinished = t.unfinished || p.Cursor < k.end
	if t.ctx.Err() != nil {
		return err
	}
	t.mustSave = t.mustSave || p.Failing != (err != nil)
	if p.Failing = err != nil; err == nil {
		k.tooCostly, k.needsCheck = 0, false
		return nil
	}
	p.LastError, p.LastErrorAt = api.Explain(err), time.Now().UTC().Truncate(time.Millisecond)
	if errors.Is(err, store.ErrTooCostly) {
		if k.tooCostly++; k.tooCostly >= maxTooCostly {
			t.skipped.Add(float64(k.end - p.Cursor))
			p.Skipped, p.Cursor, t.mustSave = p.Skipped+k.end-p.Cursor, k.end, true
		}
	}
	return fmt.Errorf("alert %s: %w", k.ID, err)
}
