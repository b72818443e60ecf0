package dedup

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/testkit/check"
)

// A world stands for ClickHouse and the sink.
type world struct {
	rows              []*event.Event
	stored            uint64
	started, refilled time.Time
	lookUps           int
	// afterLookUp, if set, runs once.
	afterLookUp func()
}

func (w *world) FindIDs(_ context.Context, events []*event.Event, found func(*event.Event)) error {
	w.lookUps++
	for _, row := range w.rows {
		if slices.ContainsFunc(events, func(e *event.Event) bool { return e.ID == row.ID }) {
			found(row)
		}
	}
	if then := w.afterLookUp; then != nil {
		w.afterLookUp = nil
		then()
	}
	return nil
}

func (w *world) Of(context.Context, ...*event.Event) ([]chain.Expunction, error) { return nil, nil }

func (w *world) Started(context.Context) (time.Time, error)  { return w.started, nil }
func (w *world) Stored(context.Context, int) (uint64, error) { return w.stored, nil }

func (w *world) RefilledSince(_ context.Context, _ int, started time.Time) (bool, error) {
	return w.refilled.Equal(started), nil
}

var hasher = chain.NewHasher([][]byte{[]byte("key")})

// record returns a sealed event with a key, at a second.
func record(key string, second int64) *event.Event {
	e := &event.Event{TenantID: "t", IdempotencyKey: key, TS: second * int64(time.Second)}
	event.NewStamper(nil).Stamp(e, "", 0)
	hasher.Seal(&chain.Head{}, e, 1, 0, nil)
	return e
}

// repeats returns an x for each event that is a repeat, and a dot for each other.
func repeats(t *testing.T, x *Index, events ...*event.Event) (marks string) {
	t.Helper()
	found, err := x.Repeats(t.Context(), events)
	check.Equal(t, "the error", err, nil)
	for _, e := range events {
		if found[e] {
			marks += "x"
		} else {
			marks += "."
		}
	}
	return marks
}

func TestARepeatIsFoundInItsBatchInMemoryAndInClickHouse(t *testing.T) {
	w := &world{}
	x := New(w, w, w, 0, hasher)
	check.Equal(t, "in one batch", repeats(t, x, record("a", 1), record("b", 1), record("a", 1)), "..x")
	x.Remember([]event.Event{*record("a", 1)}, 5)
	check.Equal(t, "before it is stored", repeats(t, x, record("a", 1), record("c", 1)), "x.")
	w.rows, w.stored = []*event.Event{record("a", 1)}, 5
	check.Equal(t, "later than any stored one", repeats(t, x, record("d", 2)), ".")
	check.Equal(t, "look-ups and ids in memory", []int{w.lookUps, len(x.unstored)}, []int{0, 0})
	check.Equal(t, "once it is stored", repeats(t, x, record("a", 1), record("c", 1)), "x.")
}

func TestAPlantedRowIsNoRepeat(t *testing.T) {
	w := &world{rows: []*event.Event{record("a", 0)}}
	w.rows[0].Action = "planted"
	check.Equal(t, "repeats", repeats(t, New(w, w, w, 0, hasher), record("a", 0)), ".")
}

func TestAnAbsenceCountsOnlyAfterTheRefill(t *testing.T) {
	w := &world{started: time.Unix(100, 0)}
	x := New(w, w, w, 0, hasher)
	_, err := x.Repeats(t.Context(), []*event.Event{record("lost", 0)})
	check.Equal(t, "before the refill", err, ErrAwaitingRefill)
	w.afterLookUp = func() { w.rows, w.refilled = []*event.Event{record("lost", 0)}, w.started }
	check.Equal(t, "with a refill just after the look-up", repeats(t, x, record("lost", 0)), "x")
}
