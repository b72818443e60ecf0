package monitor

import (
	"math"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// A Job reports on work that is done in rounds. Its deadline counts from when this process took
// the job up, and from the job's own interval, so neither a restart nor a slow schedule looks like a failure.
type Job struct {
	succeeded, deadline prometheus.Gauge
	allowance           time.Duration
}

// Job registers the metrics of a job that is on. It is overdue once it has gone without a clean round for allowance.
func (m *Monitor) Job(name string, allowance time.Duration) *Job {
	j := &Job{allowance: allowance, deadline: m.deadlines.WithLabelValues(name),
		succeeded: m.Gauge(name+"_last_success_timestamp_seconds", "When the "+name+" job last finished a round without an error.")}
	j.Rest()
	return j
}

// Expect sets the deadline, counted from a time.
func (j *Job) Expect(from time.Time) { j.deadline.Set(float64(from.Add(j.allowance).Unix())) }

// Rest lifts the deadline while this process has no part in the job.
func (j *Job) Rest() { j.deadline.Set(math.Inf(1)) }

// Succeeded notes a clean round.
func (j *Job) Succeeded() {
	j.succeeded.SetToCurrentTime()
	j.Expect(time.Now())
}
