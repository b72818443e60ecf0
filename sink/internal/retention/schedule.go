package retention

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/stream/kv"
)

const (
	scheduleBucket = "SCHEDULE"
	// grace is how late a pass may end before retention is overdue.
	grace = 24 * time.Hour
)

// A Schedule says when the next pass is due, for all processes.
type Schedule struct {
	bucket *kv.Bucket[nextPass]
	every  time.Duration
	opened time.Time
	passes *monitor.Job // nil if retention is off
}

type nextPass struct {
	Next time.Time `json:"next"`
	// Succeeded is when any process last finished a pass.
	Succeeded time.Time `json:"succeeded,omitzero"`
}

var errNotDue = errors.New("not due")

// OpenSchedule returns a schedule with a pass at each interval.
func OpenSchedule(ctx context.Context, at kv.Config, every time.Duration, m *monitor.Monitor) (*Schedule, error) {
	bucket, err := kv.OpenBucket[nextPass](ctx, at, scheduleBucket)
	s := &Schedule{bucket: bucket, every: every, opened: time.Now()}
	if every > 0 {
		s.passes = m.Job("retention", every+grace)
		s.passes.Expect(s.opened)
	}
	return s, err
}

// Follow runs the passes that are due, until one fails or ctx ends.
func (s *Schedule) Follow(ctx context.Context, job *Job) error {
	const key = "retention"
	for retry.Sleep(ctx, min(s.every, time.Minute)) {
		began := time.Now()
		_, _, err := s.bucket.Change(ctx, key, s.claim)
		if errors.Is(err, errNotDue) {
			continue
		} else if err != nil {
			return fmt.Errorf("claiming the pass: %w", err)
		}
		if _, err := job.Run(ctx, Options{}); err != nil {
			return err
		}
		s.passes.Succeeded()
		if err := s.bucket.Put(ctx, key, &nextPass{Next: began.Add(s.every), Succeeded: time.Now()}); err != nil {
			return fmt.Errorf("scheduling the next pass: %w", err)
		}
	}
	return nil
}

// claim takes a pass that is due. If this process dies, another takes over before long.
func (s *Schedule) claim(pass *nextPass, _ bool) error {
	s.passes.Expect(slices.MaxFunc([]time.Time{s.opened, pass.Succeeded}, time.Time.Compare))
	if wait := time.Until(pass.Next); wait > 0 && wait <= s.every {
		return errNotDue
	}
	pass.Next = time.Now().Add(min(s.every, time.Hour))
	return nil
}
