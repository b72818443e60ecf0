package deliver

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/lib/retry"
)

const (
	// A metric cannot name a tenant, so at every nameEvery the log names some of the destinations that are in trouble.
	nameEvery = 5 * time.Minute
	maxNamed  = 20
	// longWait is when the alert takes a destination for lagging.
	longWait = 15 * time.Minute
)

// health knows which of this process's destinations are paused or behind. Those that are well cost nothing.
type health struct {
	log    *slog.Logger
	paused *prometheus.GaugeVec

	mu       sync.Mutex
	troubles map[string]trouble // by destination
}

// A trouble is a pause, or a record that has waited since some time.
type trouble struct {
	tenant, pausedBy string
	since            time.Time
}

// The values of the label cause.
const byFailure, byRequest = "failure", "request"

func newHealth(m *monitor.Monitor) *health {
	h := &health{log: m.Log, troubles: map[string]trouble{}, paused: m.Gauges("destinations_paused", "Destinations that are paused, by a failure or on request.", "cause")}
	h.paused.WithLabelValues(byFailure)
	h.paused.WithLabelValues(byRequest)
	m.GaugeFunc("delivery_lag_seconds", "The longest that a record has been waiting for a destination that is not paused.", h.longestWait)
	return h
}

// set replaces what is known of a destination. The zero trouble is none.
func (h *health) set(id string, t trouble) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if cause := h.troubles[id].pausedBy; cause != "" {
		h.paused.WithLabelValues(cause).Dec()
	}
	if t.pausedBy != "" {
		h.paused.WithLabelValues(t.pausedBy).Inc()
	}
	if h.troubles[id] = t; t.pausedBy == "" && t.since.IsZero() {
		delete(h.troubles, id)
	}
}

func (h *health) notePause(dest *destination) {
	cause := byFailure
	if dest.Paused == pausedOnRequest {
		cause = byRequest
	}
	h.set(dest.ID, trouble{tenant: dest.Grant.Tenant, pausedBy: cause})
}

func (t trouble) wait() time.Duration {
	if t.since.IsZero() {
		return 0
	}
	return time.Since(t.since)
}

func (h *health) longestWait() float64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	var longest time.Duration
	for _, t := range h.troubles {
		longest = max(longest, t.wait())
	}
	return longest.Seconds()
}

// name logs destinations that need somebody, until ctx ends. Of many, it picks others each time.
func (h *health) name(ctx context.Context) {
	for retry.Sleep(ctx, nameEvery) {
		picked := map[string]trouble{}
		h.mu.Lock()
		for id, t := range h.troubles {
			if len(picked) < maxNamed && (t.pausedBy == byFailure || t.wait() > longWait) {
				picked[id] = t
			}
		}
		h.mu.Unlock()
		for id, t := range picked {
			h.log.Warn("a destination is paused or lagging", "tenant", t.tenant, "destination", id, "paused", t.pausedBy != "", "waiting", t.wait().Round(time.Second))
		}
	}
}
