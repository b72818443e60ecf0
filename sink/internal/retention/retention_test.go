package retention

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/tenant"
	"github.com/annal-audit/annal/internal/testkit/check"
)

const day = 24 * time.Hour

// epoch is a midnight. A world's tenants are on the free plan, and have sealed one record every 12 hours since then.
var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

const records = 400

func sealedAt(sequence uint64) int64 {
	return epoch.Add(time.Duration(sequence-1) * 12 * time.Hour).UnixNano()
}

// partitionOf gives each two days a partition.
func partitionOf(sequence uint64) string { return fmt.Sprint((sequence - 1) / 4) }

type world struct {
	now      time.Time
	archived uint64
	// failing is the step that fails.
	failing string

	mu                  sync.Mutex
	steps               []string
	tenants             map[string]*tenant.Tenant
	boundaries, removed map[string]uint64
	deadlines           map[string]Deadline
	runs                map[string]tenant.Run
	rewrites            int
}

func newWorld(ids ...string) (*world, *Job) {
	w := &world{now: epoch.Add(34*day + time.Minute), tenants: map[string]*tenant.Tenant{}, boundaries: map[string]uint64{}, removed: map[string]uint64{},
		deadlines: map[string]Deadline{}, runs: map[string]tenant.Run{}}
	for _, id := range ids {
		w.tenants[id] = &tenant.Tenant{ID: id, Settings: tenant.Settings{Plan: "free"}}
	}
	return w, &Job{Tenants: w, Records: w, Boundaries: w, Deadlines: w, Vault: w, Runs: w, Every: time.Hour, Log: slog.New(slog.DiscardHandler),
		Now: func() time.Time { return w.now }, AwaitReadable: func(context.Context, string) error { return w.do("await", nil) }}
}

func (w *world) do(step string, change func()) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if step == w.failing {
		return store.ErrUnavailable
	}
	w.steps = append(w.steps, step)
	if change != nil {
		change()
	}
	return nil
}

func (w *world) Migrating(context.Context) error                          { return nil }
func (w *world) NoteErasure(context.Context, string) error                { return w.do("drop-caches", nil) }
func (w *world) Sweep(context.Context, map[string]int64, time.Time) error { return w.do("sweep", nil) }
func (w *world) ForgetMentions(context.Context, map[string]int64) error   { return w.do("forget", nil) }
func (w *world) Through(context.Context, string) (uint64, error)          { return w.archived, nil }
func (w *world) Prune(context.Context, string) (int, error)               { return 1, w.do("prune", nil) }
func (w *world) OldestOfAll(context.Context) (int64, error)               { return sealedAt(1), nil }
func (w *world) All(context.Context) (map[string]Deadline, error) {
	return maps.Clone(w.deadlines), nil
}
func (w *world) AddBoundaries(context.Context, map[string]int64) error { return w.do("view", nil) }

func (w *world) List(context.Context) (all []*tenant.Tenant, _ error) {
	for _, id := range slices.Sorted(maps.Keys(w.tenants)) {
		all = append(all, new(*w.tenants[id]))
	}
	return all, nil
}

func (w *world) NoteExpiry(_ context.Context, id string, expiry tenant.Expiry) error {
	return w.do("hide", func() { w.tenants[id].Expiry = expiry })
}

// lots gives each stored row that is wanted a lot of its own.
func (w *world) lots(ids []string, wanted func(id string, sequence uint64) bool) (lots []store.Lot, _ error) {
	for _, id := range ids {
		for sequence := w.removed[id] + 1; sequence <= records && wanted(id, sequence); sequence++ {
			lots = append(lots, store.Lot{Tenant: id, Partition: partitionOf(sequence), Oldest: sealedAt(sequence), Last: sequence})
		}
	}
	return lots, w.do("read", nil)
}

func (w *world) OldLots(_ context.Context, ids []string, before int64) ([]store.Lot, error) {
	return w.lots(ids, func(_ string, sequence uint64) bool { return sealedAt(sequence) < before })
}

func (w *world) ExpiredLots(_ context.Context, through map[string]int64) ([]store.Lot, error) {
	return w.lots(slices.Collect(maps.Keys(through)), func(id string, sequence uint64) bool { return int64(sequence) <= through[id] })
}

func (w *world) Oldest(_ context.Context, after map[string]int64) (map[string]int64, error) {
	oldest := map[string]int64{}
	for id, sequence := range after {
		oldest[id] = sealedAt(uint64(sequence) + 1)
	}
	return oldest, w.do("read", nil)
}

func (w *world) ExpiredParts(_ context.Context, partitions []string, boundaries map[string]uint64) (parts []store.Part, _ error) {
	for id, boundary := range boundaries {
		for sequence := w.removed[id] + 1; sequence <= boundary; sequence++ {
			if slices.Contains(partitions, partitionOf(sequence)) {
				parts = append(parts, store.Part{Partition: partitionOf(sequence), Through: map[string]int64{id: int64(sequence)}})
			}
		}
	}
	return parts, w.do("read", nil)
}

func (w *world) RemoveExpired(_ context.Context, parts []store.Part) error {
	return w.do("delete", func() {
		for _, part := range parts {
			for id, last := range part.Through {
				w.removed[id] = max(w.removed[id], uint64(last))
			}
		}
		for _, last := range w.removed {
			if partitionOf(last) == partitionOf(last+1) {
				w.rewrites++
			}
		}
	})
}

func (w *world) Heads(context.Context) (map[string]stream.SignedHead, func(string) error) {
	heads := map[string]stream.SignedHead{}
	for id := range w.tenants {
		heads[id] = stream.SignedHead{Head: &chain.Head{Tenant: id, Tree: chain.Tree{Size: records}, Expired: w.boundaries[id]}}
	}
	return heads, func(string) error { return nil }
}

func (w *world) Move(_ context.Context, cuts []*proof.Cut, _ int64, dryRun bool) error {
	for _, c := range cuts {
		if c.CreatedAt, c.NextCreatedAt = sealedAt(c.Through), sealedAt(c.Through+1); !dryRun {
			c.Err = w.do("sign-"+c.Head.Tenant, func() { w.boundaries[c.Head.Tenant] = c.Through })
		}
	}
	return nil
}

func (w *world) Add(_ context.Context, byPartition map[string]time.Time) error {
	return w.do("deadlines", func() {
		for partition, by := range byPartition {
			if known, has := w.deadlines[partition]; !has || by.Before(known.By) {
				w.deadlines[partition] = Deadline{By: by}
			}
		}
	})
}

func (w *world) Clear(_ context.Context, met map[string]Deadline) error {
	return w.do("clear", func() {
		maps.DeleteFunc(w.deadlines, func(partition string, _ Deadline) bool { return !met[partition].By.IsZero() })
	})
}

func (w *world) Retire(_ context.Context, since map[string]int64, _ time.Time) ([]string, error) {
	return slices.Collect(maps.Keys(since)), w.do("retire", nil)
}

func (w *world) Put(_ context.Context, id string, run *tenant.Run) error {
	return w.do("note", func() { w.runs[id] = *run })
}

// pass returns the steps that a pass took.
func (w *world) pass(t *testing.T, job *Job, options Options) string {
	w.steps = nil
	_, _ = job.Run(t.Context(), options)
	return strings.Join(w.steps, " ")
}

var atOnce = Options{AtOnce: true}

const allSteps = "read sign-a deadlines view hide read retire drop-caches await sweep forget delete clear note"

func TestAPassSignsBeforeItDeletesAndThenReadsNothing(t *testing.T) {
	w, job := newWorld("a", "held")
	w.tenants["held"].Holds = []tenant.Hold{{}}
	planned, _ := job.Run(t.Context(), Options{AtOnce: true, DryRun: true})
	check.Equal(t, "a dry run", fmt.Sprint(len(planned), planned[0].Removed, w.steps), "1 9 [read]")
	check.Equal(t, "the steps", w.pass(t, job, atOnce), allSteps)
	check.Equal(t, "the next pass", w.pass(t, job, atOnce), "note")
	check.Equal(t, "a scheduled one", w.pass(t, job, Options{}), "")
}

func TestAPassThatFailsAtAnyStepIsCompletedByTheNext(t *testing.T) {
	for step := range strings.FieldsSeq(allSteps) {
		w, job := newWorld("a")
		w.failing = step
		first := w.pass(t, job, atOnce)
		if w.runs["a"].Result == resultOK {
			t.Errorf("without %s, the result is ok", step)
		}
		w.failing = ""
		second := w.pass(t, job, atOnce)
		check.Equal(t, "after a pass without "+step, fmt.Sprintln(w.tenants["a"].Expiry.Through, w.removed["a"], len(w.deadlines), w.runs["a"].Result), "9 9 0 ok\n")
		check.Holds(t, "the steps with a failure of "+step, first+second, "sweep")
		check.Equal(t, "boundaries signed", strings.Count(first+second, "sign"), 1)
	}
}

func TestScheduledPassesKeepTheDeadlinesAndRewriteNothing(t *testing.T) {
	w, job := newWorld("a")
	signed := 0
	for w.now = epoch.Add(17 * time.Minute); w.now.Before(epoch.Add(60 * day)); w.now = w.now.Add(time.Hour) {
		signed += strings.Count(w.pass(t, job, Options{}), "sign")
		nextPass := w.now.Add(time.Hour).UnixNano()
		if shown := time.Duration(nextPass - sealedAt(w.tenants["a"].Expiry.Through+1)); shown > 31*day+time.Hour {
			t.Fatalf("at %s a record is shown for %s", w.now, shown)
		}
		if stored := time.Duration(nextPass - sealedAt(w.removed["a"]+1)); stored > 33*day {
			t.Fatalf("at %s a record is stored for %s", w.now, stored)
		}
	}
	check.Equal(t, "boundaries signed", signed, 30)
	check.Equal(t, "partitions rewritten", w.rewrites, 0)
}

func TestAReleasedHoldNeedNotWaitForTheNextDay(t *testing.T) {
	w, job := newWorld("a")
	w.tenants["a"].Holds = []tenant.Hold{{From: epoch.Add(day)}}
	w.pass(t, job, Options{})
	check.Equal(t, "hidden under the hold", w.tenants["a"].Expiry.Through, 2)
	check.Equal(t, "the next pass", w.pass(t, job, Options{}), "")
	w.tenants["a"].Holds = nil
	w.pass(t, job, Options{})
	check.Equal(t, "hidden after it", w.tenants["a"].Expiry.Through, 9)
}

func TestOneTenantsTroubleDoesNotStopAnother(t *testing.T) {
	w, job := newWorld("a", "b")
	w.failing = "sign-a"
	w.pass(t, job, atOnce)
	check.Equal(t, "removed", w.removed, map[string]uint64{"b": 9})
	check.Equal(t, "the results", []string{w.runs["a"].Result, w.runs["b"].Result}, []string{store.ErrUnavailable.Error(), resultOK})
}

func TestOnlyWhatIsArchivedExpires(t *testing.T) {
	w, job := newWorld("a")
	job.Archive, w.archived = w, 4
	w.pass(t, job, atOnce)
	check.Holds(t, "the run", fmt.Sprint(w.removed["a"], " ", w.runs["a"].Result), "4 some expired records are kept")
	w.archived = 10
	w.pass(t, job, atOnce)
	check.Holds(t, "the run", fmt.Sprint(w.removed["a"], " ", w.runs["a"].Result), "9 expired", "still locked")
	check.Holds(t, "the pass after", w.pass(t, job, atOnce), "prune")
}
