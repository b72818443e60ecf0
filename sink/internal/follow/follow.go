// Package follow runs a background job on the tenants that have new records, and on no others.
package follow

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/stream"
)

const (
	// leastRound is how long a job with a backlog works before it looks for new records.
	leastRound = 10 * time.Second
	// grace is how late a round may end before the job is overdue.
	grace = time.Hour
)

// A Job works on a stretch of the logs at a time.
type Job interface {
	// Begin comes first, and again whenever this process gets other partitions.
	Begin(context.Context) error
	// Step takes some tenants off the queue, and does a bounded amount of work for each.
	Step(context.Context, *Queue) error
}

// Config describes how a job runs.
type Config struct {
	Name    string
	Every   time.Duration
	Streams *stream.Streams
	Monitor *monitor.Monitor
	// NeedsNote, if set, reports whether the job will want a head to be signed.
	NeedsNote func(stream.SignedHead) bool
}

// Run works on this process's share of the partitions until ctx ends. With an interval of zero it does nothing.
func Run(ctx context.Context, cfg Config, job Job) {
	if cfg.Every <= 0 {
		return
	}
	rounds := cfg.Monitor.Job(cfg.Name, cfg.Every+grace)
	cfg.Streams.Share(ctx, cfg.Name, func(ctx context.Context, partitions []int) {
		rounds.Expect(time.Now())
		defer rounds.Rest()
		r := &runner{Config: cfg, job: job, rounds: rounds}
		for _, partition := range partitions {
			r.feeds = append(r.feeds, cfg.Streams.FeedHeads(partition, cfg.NeedsNote))
		}
		cfg.Monitor.KeepRunning(ctx, cfg.Name, r.run)
	})
}

type runner struct {
	Config
	job    Job
	feeds  []*stream.HeadFeed
	rounds *monitor.Job

	begun bool
	queue Queue
}

func (r *runner) run(ctx context.Context) error {
	for r.queue.Len() > 0 || retry.Sleep(ctx, r.Every) {
		if err := r.round(ctx); err != nil {
			return err
		}
		if r.queue.Len() == 0 {
			r.rounds.Succeeded()
		}
	}
	return nil
}

// round returns its first failure, which does not keep it from the other partitions and tenants.
func (r *runner) round(ctx context.Context) (failure error) {
	if !r.begun {
		if err := r.job.Begin(ctx); err != nil {
			return fmt.Errorf("reading its progress: %w", err)
		}
		r.begun = true
	}
	r.queue.resume()
	for _, feed := range r.feeds {
		failure = cmp.Or(failure, feed.Poll(ctx, r.queue.Add))
	}
	for start := time.Now(); r.queue.Len() > 0 && time.Since(start) < max(r.Every, leastRound) && ctx.Err() == nil; {
		failure = cmp.Or(failure, r.job.Step(ctx, &r.queue))
	}
	return cmp.Or(failure, ctx.Err())
}

// A Queue holds each tenant once, with its latest head. The zero value is empty.
type Queue struct {
	order     []string
	heads     map[string]stream.SignedHead
	postponed []stream.SignedHead
}

// Len counts the tenants that wait, but for those that are postponed.
func (q *Queue) Len() int { return len(q.order) }

// Add puts a tenant last, or gives it a later head where it stands.
func (q *Queue) Add(head stream.SignedHead) {
	if q.heads == nil {
		q.heads = map[string]stream.SignedHead{}
	}
	if _, waits := q.heads[head.Tenant]; !waits {
		q.order = append(q.order, head.Tenant)
	}
	q.heads[head.Tenant] = head
}

// Take removes the first tenant.
func (q *Queue) Take() stream.SignedHead {
	head := q.heads[q.order[0]]
	delete(q.heads, head.Tenant)
	q.order = q.order[1:]
	return head
}

// Postpone keeps a tenant for the next round.
func (q *Queue) Postpone(head stream.SignedHead) { q.postponed = append(q.postponed, head) }

func (q *Queue) resume() {
	for _, head := range q.postponed {
		q.Add(head)
	}
	q.postponed = nil
}
