package retention

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/stream/kv"
)

const scheduleBucket = "SCHEDULE"

// A Schedule says when the next pass is due, for all processes.
type Schedule struct {
	bucket   *kv.Bucket[nextPass]
	every    time.Duration
	finished prometheus.Gauge
}

type nextPass struct {
	Next time.Time `json:"next"`
}

var errNotDue = errors.New("not due")

// OpenSchedule returns a schedule with a pass at each interval.
func OpenSchedule(ctx context.Context, at kv.Config, every time.Duration, m *monitor.Monitor) (*Schedule, error) {
	bucket, err := kv.OpenBucket[nextPass](ctx, at, scheduleBucket)
	finished := m.Gauge("retention_last_success_timestamp_seconds", "When this process last finished a retention pass without an error.")
	return &Schedule{bucket, every, finished}, err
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
		s.finished.SetToCurrentTime()
		if err := s.bucket.Put(ctx, key, &nextPass{began.Add(s.every)}); err != nil {
			return fmt.Errorf("scheduling the next pass: %w", err)
		}
	}
	return nil
}

// claim takes a pass that is due. If this process dies, another takes over before long.
func (s *Schedule) claim(pass *nextPass, _ bool) error {
	if wait := time.Until(pass.Next); wait > 0 && wait <= s.every {
		return errNotDue
	}
	pass.Next = time.Now().Add(min(s.every, time.Hour))
	return nil
}
