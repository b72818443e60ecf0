package export

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/lib/retry"
)

const (
	// workers is how many exports a process writes at once. Each is of another tenant.
	workers    = 4
	sweepEvery = 10 * time.Minute
)

// Work runs queued jobs and removes old ones until ctx ends.
func (j *Jobs) Work(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() {
		j.Monitor.KeepRunning(ctx, "export", func(ctx context.Context) error {
			for ok := true; ok; ok = retry.Sleep(ctx, sweepEvery) {
				if err := j.sweep(ctx); err != nil {
					return fmt.Errorf("removing left-over files: %w", err)
				}
			}
			return nil
		})
	})
	s := &scheduler{Jobs: j, running: &running, waits: map[string]bool{}, working: map[string]bool{}, ended: make(chan string, workers)}
	s.run(ctx)
}

// A scheduler gives tenants a worker in turn. It looks only at those whose jobs or erasures have changed.
type scheduler struct {
	*Jobs
	running *sync.WaitGroup

	turns          []string // the tenants with unfinished jobs
	waits, working map[string]bool
	ended          chan string
	// nextExpiry is when to look for expired jobs, or zero if there are none.
	nextExpiry time.Time
}

func (s *scheduler) run(ctx context.Context) {
	jobs, tenants := s.jobs.Subscribe(ctx), s.Tenants.Subscribe(ctx)
	for ctx.Err() == nil {
		for id := range jobs.Take() {
			if job := s.jobs.Get(id); job != nil {
				s.note(job)
			}
		}
		for tenant := range tenants.Take() {
			for _, job := range s.jobs.Of(tenant) {
				s.note(job)
			}
		}
		s.removeExpired(ctx)
		s.dispatch(ctx)
		select {
		case <-jobs.Ready:
		case <-tenants.Ready:
		case tenant := <-s.ended:
			delete(s.working, tenant)
		case <-time.After(time.Second): // a lease may have run out
		case <-ctx.Done():
		}
	}
}

func (s *scheduler) note(job *job) {
	if tenant := job.Grant.Tenant; s.unfinished(job) && !s.waits[tenant] {
		s.waits[tenant] = true
		s.turns = append(s.turns, tenant)
	}
	if s.Tenants.IsRemoved(job.Grant.Tenant) {
		s.nextExpiry = s.Now()
	}
	if s.nextExpiry.IsZero() || job.ExpiresAt.Before(s.nextExpiry) {
		s.nextExpiry = job.ExpiresAt
	}
}

func (s *scheduler) dispatch(ctx context.Context) {
	for range len(s.turns) {
		if len(s.working) == workers {
			return
		}
		tenant := s.turns[0]
		s.turns = s.turns[1:]
		unfinished := slices.DeleteFunc(s.jobs.Of(tenant), func(job *job) bool { return !s.unfinished(job) })
		if len(unfinished) == 0 {
			delete(s.waits, tenant)
			continue
		}
		s.turns = append(s.turns, tenant)
		if next := s.next(unfinished); next != nil && !s.working[tenant] {
			s.working[tenant] = true
			s.running.Go(func() { s.work(ctx, next) })
		}
	}
}

// next returns the oldest of a tenant's jobs that is due, unless some process works on one of them.
func (s *scheduler) next(unfinished []*job) (next *job) {
	for _, job := range unfinished {
		switch due := s.due(job); {
		case !due && job.State == running:
			return nil
		case due && (next == nil || job.CreatedAt.Before(next.CreatedAt)):
			next = job
		}
	}
	return next
}

func (s *scheduler) work(ctx context.Context, job *job) {
	err := s.attempt(ctx, job.ID)
	if err != nil && !errors.Is(err, errTaken) && ctx.Err() == nil {
		s.Monitor.Log.Warn("an export failed", "tenant", job.Grant.Tenant, "export", job.ID, "error", err)
		retry.Sleep(ctx, time.Second)
	}
	s.ended <- job.Grant.Tenant
}

// removeExpired looks at all jobs, so it does that at most once a minute.
func (s *scheduler) removeExpired(ctx context.Context) {
	if s.nextExpiry.IsZero() || s.Now().Before(s.nextExpiry) {
		return
	}
	s.nextExpiry = time.Time{}
	for _, job := range s.jobs.All() {
		if isOver := s.expired(job) || s.Tenants.IsRemoved(job.Grant.Tenant); !isOver || s.remove(ctx, job) != nil {
			s.note(job)
		}
	}
	if soonest := s.Now().Add(time.Minute); !s.nextExpiry.IsZero() && s.nextExpiry.Before(soonest) {
		s.nextExpiry = soonest
	}
}
