package deliver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

// A stage stands for a tenant's log, the stored cursor, and a service that takes four events at a time.
type stage struct {
	actions []string // of the records from 1
	expired uint64
	saved   progress
	paused  string
	bell    chan struct{}
	// answer, if set, can refuse a request.
	answer func(target.Batch) error
	// unreadable, if set, fails the next read.
	unreadable error
	reported   []string

	// page, if set, is the most events of a read.
	page int
	// onRead, if set, comes before each read.
	onRead func(after uint64)

	taken       []uint64
	requests    []string // their batch ids
	times       []time.Time
	stop        func()
	connections int
	waiting     time.Time
}

func (s *stage) load(context.Context) (*progress, error)       { return new(s.saved), nil }
func (s *stage) save(_ context.Context, state *progress) error { s.saved = *state; return nil }
func (s *stage) ring() <-chan struct{}                         { return s.bell }
func (s *stage) end() uint64                                   { return uint64(len(s.actions)) }
func (s *stage) connect() (target.Sender, error)               { s.connections++; return s, nil }
func (s *stage) waitsSince(since time.Time)                    { s.waiting = since }
func (s *stage) Limits() target.Limits                         { return target.Limits{Events: 4, Bytes: 100, Entry: 20} }
func (s *stage) Entry(dst []byte, e *event.Event) []byte       { return append(dst, e.Action...) }

func (s *stage) report(err error) { s.reported = append(s.reported, err.Error()) }

func (s *stage) pause(_ context.Context, reason string) error {
	s.paused = reason
	s.stop()
	return nil
}

func (s *stage) read(_ context.Context, after uint64, limit int) (reader.Step, error) {
	if s.onRead != nil {
		s.onRead(after)
	}
	if err := s.unreadable; err != nil {
		s.unreadable = nil
		return reader.Step{}, err
	}
	step := reader.Step{Next: max(after, s.expired)}
	step.Expired = step.Next - after
	for ; step.Next < uint64(len(s.actions)) && len(step.Events) < min(limit, cmp.Or(s.page, limit)); step.Next++ {
		step.Events = append(step.Events, event.Event{Sequence: step.Next + 1, Action: s.actions[step.Next]})
	}
	return step, nil
}

func (s *stage) Send(_ context.Context, batch target.Batch) error {
	s.requests, s.times = append(s.requests, batch.ID), append(s.times, time.Now())
	if slices.ContainsFunc(batch.Events, func(e event.Event) bool { return e.Action == "poison" }) {
		return &target.Failure{Kind: target.Refused, Detail: "it said no"}
	}
	if s.answer != nil {
		if err := s.answer(batch); err != nil {
			return err
		}
	}
	for _, e := range batch.Events {
		s.taken = append(s.taken, e.Sequence)
	}
	return nil
}

// play runs a sender for an hour of the test's clock.
func (s *stage) play(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var ctx context.Context
		ctx, s.stop = context.WithTimeout(t.Context(), time.Hour)
		defer s.stop()
		counter := prometheus.NewCounter(prometheus.CounterOpts{Name: "unread"})
		(&loop{surroundings: s, maxRead: 1000, delivered: counter, failures: counter, dropped: counter}).run(ctx)
	})
}

func TestOnlyWhatTheServiceCannotTakeIsSetAside(t *testing.T) {
	s := &stage{actions: []string{"old", "a", "poison", "a", strings.Repeat("x", 21), "a", "a"}, expired: 1}
	s.play(t)
	check.Equal(t, "taken", s.taken, []uint64{2, 4, 6, 7})
	check.Equal(t, "cursor, delivered, expired, set aside", []uint64{s.saved.Cursor, s.saved.Delivered, s.saved.Expired, s.saved.SetAsideCount}, []uint64{7, 4, 1, 2})
	check.Holds(t, "the reasons", fmt.Sprint(s.saved.SetAside), "3 it said no", "5 the event has 21 bytes")
}

func TestAServiceThatRefusesEverythingIsPausedAndLosesNothing(t *testing.T) {
	s := &stage{actions: append([]string{"a"}, slices.Repeat([]string{"poison"}, 30)...)}
	s.play(t)
	check.Equal(t, "the reason", s.paused, "it said no to 10 events in a row")
	check.Equal(t, "cursor and set aside", []uint64{s.saved.Cursor, s.saved.SetAsideCount}, []uint64{1, 0})

	s.actions, s.paused = append(s.actions, "a"), ""
	s.play(t)
	check.Equal(t, "once resumed, the pause, the cursor and set aside", []any{s.paused, s.saved.Cursor, s.saved.SetAsideCount}, []any{"", uint64(32), uint64(30)})
}

func TestEventsThatAreTooLargeForTheServiceDoNotPauseIt(t *testing.T) {
	s := &stage{actions: slices.Concat([]string{"a"}, slices.Repeat([]string{"large"}, 25), []string{"a"})}
	s.answer = func(batch target.Batch) error {
		if slices.ContainsFunc(batch.Events, func(e event.Event) bool { return e.Action == "large" }) {
			return &target.Failure{Kind: target.Refused, TooLarge: true}
		}
		return nil
	}
	s.play(t)
	check.Equal(t, "the pause, delivered and set aside", []any{s.paused, s.saved.Delivered, s.saved.SetAsideCount}, []any{"", uint64(2), uint64(25)})
}

func TestNoEventIsBlamedWhenOnlySomeNodesOfAServiceRefuse(t *testing.T) {
	for nodes := 2; nodes <= tries; nodes++ {
		s := &stage{actions: slices.Repeat([]string{"a"}, 40)}
		s.answer = func(target.Batch) error {
			if len(s.requests)%nodes != 0 {
				return refusal
			}
			return nil
		}
		s.play(t)
		check.Equal(t, fmt.Sprint("delivered and set aside, if one node in ", nodes, " works"), []uint64{s.saved.Delivered, s.saved.SetAsideCount}, []uint64{40, 0})
	}
}

func TestARetryWaitsAsToldAndHasTheSameBatchThoughMoreHasCome(t *testing.T) {
	s := &stage{actions: []string{"a", "a"}}
	s.answer = func(target.Batch) error {
		s.answer, s.actions = nil, append(s.actions, "a")
		return &target.Failure{Detail: "busy", After: 10 * time.Minute}
	}
	s.play(t)
	check.Equal(t, "taken", s.taken, []uint64{1, 2, 3})
	check.Equal(t, "the same id, and then another", []bool{s.requests[0] == s.requests[1], s.requests[1] == s.requests[2]}, []bool{true, false})
	check.Equal(t, "the wait", s.times[1].Sub(s.times[0]), 10*time.Minute)
	check.Equal(t, "the last error", s.saved.LastError, "busy")
}

func TestAServiceThatStaysDownIsTriedAboutOnceAMinute(t *testing.T) {
	s := &stage{actions: []string{"a"}, answer: func(target.Batch) error { return &target.Failure{Detail: "down"} }}
	s.play(t)
	if tries := len(s.requests); tries < 40 || tries > 135 || s.saved.Cursor != 0 || s.paused != "" {
		t.Errorf("%d tries in an hour left the cursor at %d, paused for %q", tries, s.saved.Cursor, s.paused)
	}
}

func TestAFailedReadIsReportedWithItsPlaceAndTriedAgain(t *testing.T) {
	s := &stage{actions: []string{"a", "a"}, saved: progress{Cursor: 1}, unreadable: errors.New("no answer")}
	s.play(t)
	check.Equal(t, "reported", s.reported, []string{"reading after sequence 1: no answer"})
	check.Equal(t, "taken", s.taken, []uint64{2})
}

var refusal = &target.Failure{Kind: target.Refused, Detail: "it said no"}

func (s *stage) aside() (sequences []uint64) {
	for _, e := range s.saved.SetAside {
		sequences = append(sequences, e.Sequence)
	}
	return sequences
}

func TestNoEventIsBlamedWhileTheServiceTakesNone(t *testing.T) {
	for _, before := range []progress{{}, {Cursor: 1, Accepted: 1, Witness: 1}} {
		s := &stage{actions: []string{"a", "a", strings.Repeat("x", 21), "a"}, saved: before, answer: func(target.Batch) error { return refusal }}
		s.play(t)
		check.Equal(t, "cursor and set aside", []uint64{s.saved.Cursor, s.saved.SetAsideCount}, []uint64{before.Cursor, 0})
		check.Equal(t, "the error", s.saved.LastError, "it said no, and has taken no other event since")
		check.Equal(t, "connections", s.connections, 1)
		check.Equal(t, "waiting since the first try", s.waiting, s.times[0])
	}
}

func TestAServiceThatIsCorrectedAtAnyMomentGetsEveryEvent(t *testing.T) {
	for refusals := range 30 {
		s := &stage{actions: slices.Repeat([]string{"a"}, 7)}
		s.answer = func(target.Batch) error {
			if len(s.requests) <= refusals {
				return refusal
			}
			return nil
		}
		s.play(t)
		check.Equal(t, fmt.Sprint("taken after ", refusals, " refusals"), slices.Sorted(slices.Values(s.taken)), []uint64{1, 2, 3, 4, 5, 6, 7})
		check.Equal(t, "cursor, delivered, set aside", []uint64{s.saved.Cursor, s.saved.Delivered, s.saved.SetAsideCount}, []uint64{7, 7, 0})
		check.Equal(t, "waiting", s.waiting, time.Time{})
	}
}

func TestABadEventIsSetAsideWhereverItStands(t *testing.T) {
	const events = 6
	for poisons := range 1<<events - 1 { // every pattern that has a good event
		for _, page := range []int{1, events} {
			s := &stage{actions: slices.Repeat([]string{"a"}, events), page: page}
			var good, bad []uint64
			for i := range events {
				if poisons>>i&1 == 1 {
					s.actions[i], bad = "poison", append(bad, uint64(i+1))
				} else {
					good = append(good, uint64(i+1))
				}
			}
			s.play(t)
			what := fmt.Sprint(s.actions, " in pages of ", page)
			check.Equal(t, what+": taken", slices.Compact(s.taken), good)
			check.Equal(t, what+": set aside", s.aside(), bad)
			check.Equal(t, what+": cursor and delivered", []uint64{s.saved.Cursor, s.saved.Delivered}, []uint64{events, uint64(len(good))})
		}
	}
}

func TestASuspectThatExpiresIsCounted(t *testing.T) {
	s := &stage{actions: []string{"poison", "a", "a"}, page: 1}
	s.onRead = func(after uint64) { s.expired = max(s.expired, min(2*after, 2)) }
	s.play(t)
	check.Equal(t, "taken", s.taken, []uint64{3})
	check.Equal(t, "cursor, expired, set aside", []uint64{s.saved.Cursor, s.saved.Expired, s.saved.SetAsideCount}, []uint64{3, 2, 0})
}
