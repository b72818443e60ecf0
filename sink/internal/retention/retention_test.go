package retention

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/tenant"
	"github.com/annal-audit/annal/internal/testkit/check"
)

// A world has tenants on the free plan, each with 10 records of which 6 are old.
type world struct {
	tenants  []*tenant.Tenant
	archived uint64
	// failing is the step that fails.
	failing string

	mu                  sync.Mutex
	steps               []string
	boundaries, removed map[string]uint64
	runs                map[string]tenant.Run
}

func newWorld(ids ...string) (*world, *Job) {
	w := &world{boundaries: map[string]uint64{}, removed: map[string]uint64{}, runs: map[string]tenant.Run{}}
	for _, id := range ids {
		w.boundaries[id] = 0
		w.tenants = append(w.tenants, &tenant.Tenant{ID: id, Settings: tenant.Settings{Plan: "free"}})
	}
	return w, &Job{Tenants: w, Records: w, Boundaries: w, Vault: w, Runs: w, Now: time.Now, Log: slog.New(slog.DiscardHandler),
		AwaitReadable: func(context.Context, string) error { return w.do("await", nil) }}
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

func (w *world) List(context.Context) ([]*tenant.Tenant, error)  { return w.tenants, nil }
func (w *world) NoteErasure(context.Context, string) error       { return w.do("drop-caches", nil) }
func (w *world) Sweep(context.Context, []string) error           { return w.do("sweep", nil) }
func (w *world) Through(context.Context, string) (uint64, error) { return w.archived, nil }
func (w *world) Prune(context.Context, string) (int, error)      { return 1, w.do("prune", nil) }

func (w *world) Ages(_ context.Context, cutoffs map[string]int64) (map[string]store.Age, error) {
	ages := map[string]store.Age{}
	for _, t := range w.tenants {
		age := store.Age{First: w.removed[t.ID] + 1}
		if cutoffs[t.ID] > 0 && age.First <= 6 {
			age.Old = 6
		}
		ages[t.ID] = age
	}
	return ages, nil
}

func (w *world) Expire(_ context.Context, through map[string]int64) error {
	return w.do("delete", func() {
		for id, last := range through {
			w.removed[id] = uint64(last)
		}
	})
}

func (w *world) All(context.Context) map[string]uint64 { return maps.Clone(w.boundaries) }

func (w *world) Move(_ context.Context, id string, through uint64, _ int64, dryRun bool) error {
	if dryRun {
		return nil
	}
	return w.do("sign-"+id, func() { w.boundaries[id] = through })
}

func (w *world) Retire(_ context.Context, ids []string, _ time.Time) ([]string, error) {
	return ids, w.do("retire", nil)
}

func (w *world) Get(_ context.Context, id string) (*tenant.Run, uint64, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return new(w.runs[id]), 0, nil
}

func (w *world) Put(_ context.Context, id string, run *tenant.Run) error {
	return w.do("note", func() { w.runs[id] = *run })
}

// pass returns the steps that a pass took.
func (w *world) pass(t *testing.T, job *Job) string {
	w.steps = nil
	_, _ = job.Run(t.Context(), "", false)
	return strings.Join(w.steps, " ")
}

func TestAPassSignsBeforeItDeletesAndThenHasNothingToDo(t *testing.T) {
	w, job := newWorld("a", "held")
	w.tenants[1].Holds = []tenant.Hold{{}}
	planned, _ := job.Run(t.Context(), "", true)
	check.Equal(t, "a dry run", fmt.Sprint(len(planned), planned[0].Removed, w.steps), "1 6 []")
	check.Equal(t, "the steps", w.pass(t, job), "sign-a delete retire drop-caches await sweep note")
	check.Equal(t, "the next pass", w.pass(t, job), "note")
}

func TestAPassThatFailsAtAnyStepIsCompletedByTheNext(t *testing.T) {
	for step := range strings.FieldsSeq("sign-a delete retire drop-caches await sweep note") {
		w, job := newWorld("a")
		w.failing = step
		first := w.pass(t, job)
		if w.runs["a"].Result == resultOK {
			t.Errorf("without %s, the result is ok", step)
		}
		w.failing = ""
		second := w.pass(t, job)
		check.Holds(t, "the pass after one without "+step, second, "delete retire drop-caches await sweep note")
		check.Equal(t, "boundaries signed", strings.Count(first+second, "sign"), 1)
	}
}

func TestOneTenantsTroubleDoesNotStopAnother(t *testing.T) {
	w, job := newWorld("a", "b")
	w.failing = "sign-a"
	w.pass(t, job)
	check.Equal(t, "removed", w.removed, map[string]uint64{"b": 6})
	check.Equal(t, "the results", []string{w.runs["a"].Result, w.runs["b"].Result}, []string{store.ErrUnavailable.Error(), resultOK})
}

func TestOnlyWhatIsArchivedExpires(t *testing.T) {
	w, job := newWorld("a")
	job.Archive, w.archived = w, 4
	w.pass(t, job)
	check.Holds(t, "the run", fmt.Sprint(w.removed["a"], " ", w.runs["a"].Result), "4 some expired records are kept")
	w.archived = 10
	w.pass(t, job)
	check.Holds(t, "the run", fmt.Sprint(w.removed["a"], " ", w.runs["a"].Result), "6 removed", "still locked")
}
