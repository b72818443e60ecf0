package archiver

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/internal/evidence/archive"
	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/sink/internal/follow"
)

const (
	// A step takes up to maxTails tenants with few new records, and maxLong others.
	maxTails = 256
	maxLong  = 2
	// parallel is how many tenants' objects and cursors are written at once.
	parallel = 16
)

// A Job is the [follow.Job] that archives new records. Each tenant gets one segment a turn.
type Job struct {
	*Archiver
	archived prometheus.Counter

	// reached has the cursors that this process knows of, so that it passes over an unchanged tenant without asking.
	reached map[string]reach
}

type reach struct{ through, boundary uint64 }

func (r reach) covers(head stream.SignedHead) bool {
	return r.through >= head.Size && r.boundary >= head.Expired
}

// NewJob registers the job's metric.
func (a *Archiver) NewJob(m *monitor.Monitor) *Job {
	return &Job{Archiver: a, archived: m.Counter("archived_total", "Records written to the archive.")}
}

// Begin reads the cursors.
func (j *Job) Begin(ctx context.Context) error {
	j.reached = map[string]reach{}
	return j.cursors.Each(ctx, func(tenant string, c *cursor) { j.reached[tenant] = reach{c.Through, c.Boundary} })
}

// NeedsNote reports whether a head is beyond the archive. A segment ends with its note.
func (j *Job) NeedsNote(head stream.SignedHead) bool { return !j.reached[head.Tenant].covers(head) }

// A task is one tenant's turn.
type task struct {
	*position
	head stream.SignedHead
	// from is where the archive ended before.
	from uint64
	err  error

	// For a tail.
	lines [][]byte
	part  archive.Part
}

// each does a step of the tasks that have not failed.
func each(tasks []*task, step func(*task) error) {
	var group errgroup.Group
	group.SetLimit(parallel)
	for _, t := range tasks {
		if t.err == nil {
			group.Go(func() error {
				t.err = step(t)
				return nil
			})
		}
	}
	_ = group.Wait() // no step returns its error there
}

// Step archives the next records of some tenants.
func (j *Job) Step(ctx context.Context, queue *follow.Queue) (failure error) {
	tasks := j.plan(queue)
	each(tasks, func(t *task) (err error) {
		if _, err := j.Tenants.Find(ctx, t.head.Tenant); err != nil {
			return err
		}
		if t.position, err = j.openPosition(ctx, t.head.Tenant); err == nil {
			t.from = t.Through
		}
		return err
	})
	for some := range slices.Chunk(j.archiveTails(ctx, tasks), maxLong) {
		each(some, func(t *task) error { return j.extend(ctx, t.position) })
	}
	for _, t := range tasks {
		if t.err != nil {
			failure = cmp.Or(failure, fmt.Errorf("tenant %s: %w", t.head.Tenant, t.err))
			queue.Postpone(t.head)
			continue
		}
		j.archived.Add(float64(t.Through - min(t.Through, max(t.from, t.head.Expired))))
		j.reached[t.tenant] = reach{t.Through, t.Boundary}
		if !j.reached[t.tenant].covers(t.head) {
			queue.Add(t.head)
		}
	}
	return failure
}

func (j *Job) plan(queue *follow.Queue) (tasks []*task) {
	for long := 0; queue.Len() > 0 && len(tasks) < maxTails && long < maxLong; {
		head := queue.Take()
		reached := j.reached[head.Tenant]
		if reached.covers(head) || j.Tenants.IsRemoved(head.Tenant) {
			continue
		}
		if head.Size > reached.through+j.tailRecords() {
			long++
		}
		tasks = append(tasks, &task{head: head})
	}
	return tasks
}
