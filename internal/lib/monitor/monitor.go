// Package monitor is what a process tells its operator: the diagnostic log and the metrics.
package monitor

import (
	"context"
	"log/slog"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/annal-audit/annal/internal/lib/retry"
)

// A Monitor is shared by all components of a process.
type Monitor struct {
	Log       *slog.Logger
	Registry  *prometheus.Registry
	Migration *Progress

	failures  *prometheus.CounterVec
	deadlines *prometheus.GaugeVec
}

// New returns a monitor with a registry of its own.
func New(log *slog.Logger) *Monitor {
	m := &Monitor{Log: log, Registry: prometheus.NewRegistry(), Migration: &Progress{log: log}}
	m.GaugeFunc("migration_rows_left", "Rows that a migration has yet to copy.", m.Migration.rowsLeft)
	m.deadlines = m.Gauges("job_deadline_timestamp_seconds", "When a job is overdue, unless it has finished a round without an error by then.", "name")
	m.failures = m.Counters("failures_total", "Times that a stage was interrupted and started again.", "stage")
	return m
}

// KeepRunning runs a stage until ctx ends, and again whenever it fails. It logs and counts the failures.
func (m *Monitor) KeepRunning(ctx context.Context, stage string, run func(context.Context) error) {
	retry.Forever(ctx, m.Log.With("stage", stage), m.failures.WithLabelValues(stage).Inc, run)
}

// Counter registers a counter. No metric may have a tenant in its name or labels.
func (m *Monitor) Counter(name, help string) prometheus.Counter {
	return m.Counters(name, help).WithLabelValues()
}

// Counters registers a counter with labels.
func (m *Monitor) Counters(name, help string, labels ...string) *prometheus.CounterVec {
	return promauto.With(m.Registry).NewCounterVec(prometheus.CounterOpts{Namespace: "annal", Name: name, Help: help}, labels)
}

// Gauge registers a gauge.
func (m *Monitor) Gauge(name, help string) prometheus.Gauge {
	return m.Gauges(name, help).WithLabelValues()
}

// Gauges registers a gauge with labels.
func (m *Monitor) Gauges(name, help string, labels ...string) *prometheus.GaugeVec {
	return promauto.With(m.Registry).NewGaugeVec(prometheus.GaugeOpts{Namespace: "annal", Name: name, Help: help}, labels)
}

// GaugeFunc registers a gauge whose value is asked for at each scrape.
func (m *Monitor) GaugeFunc(name, help string, value func() float64) {
	promauto.With(m.Registry).NewGaugeFunc(prometheus.GaugeOpts{Namespace: "annal", Name: name, Help: help}, value)
}

// Seconds registers a histogram of durations.
func (m *Monitor) Seconds(name, help string) prometheus.Histogram {
	return promauto.With(m.Registry).NewHistogram(prometheus.HistogramOpts{Namespace: "annal", Name: name, Help: help,
		Buckets: []float64{.005, .025, .1, .25, .5, 1, 2, 5, 15, 60, 300}})
}
