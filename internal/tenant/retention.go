package tenant

import (
	"fmt"
	"time"
)

const (
	// grace is how long a shortened retention deletes nothing that the longer one kept.
	grace = 72 * time.Hour
	// maxDays is the longest retention short of for ever.
	maxDays = 36500
	// MaxHolds bounds a tenant's legal holds.
	MaxHolds = 100

	day = 24 * time.Hour
)

// planDays is each plan's default retention and its ceiling. Zero is for ever.
var planDays = map[string]int{"free": 30, "starter": 30, "business": 365, "enterprise": 0}

// Retention is what a tenant has chosen, and what became of it.
type Retention struct {
	Days       *int  `json:"days,omitempty"`        // nil means the plan's
	AutoDelete *bool `json:"auto_delete,omitempty"` // nil means true
	// Until GraceUntil, events are kept for GraceDays at least.
	GraceDays  int       `json:"grace_days,omitempty"`
	GraceUntil time.Time `json:"grace_until,omitzero"`
}

// A Hold keeps every event that was sealed at or after From, and stops erasure.
type Hold struct {
	ID        string    `json:"id"`
	Reason    string    `json:"reason"`
	From      time.Time `json:"from,omitzero"`
	CreatedAt time.Time `json:"created_at"`
}

// RetentionDays is the tenant's choice within its plan. Zero is for ever.
func (t *Tenant) RetentionDays() int {
	ceiling := planDays[t.Plan]
	if t.Retention.Days == nil || longer(*t.Retention.Days, ceiling) {
		return ceiling
	}
	return *t.Retention.Days
}

// AutoDelete reports whether expired events are removed.
func (t *Tenant) AutoDelete() bool { return t.Retention.AutoDelete == nil || *t.Retention.AutoDelete }

// CheckRetention says why the tenant cannot choose that many days.
func (t *Tenant) CheckRetention(days int) error {
	if days < 0 || days > maxDays {
		return fmt.Errorf("retention must be 1 to %d days, or 0 to keep events for ever", maxDays)
	}
	if ceiling := planDays[t.Plan]; longer(days, ceiling) {
		return fmt.Errorf("the %s plan keeps events for at most %d days", t.Plan, ceiling)
	}
	return nil
}

func longer(a, b int) bool { return b != 0 && (a == 0 || a > b) }

// keptDays is how long events are in fact kept at a time.
func (t *Tenant) keptDays(now time.Time) int {
	days := t.RetentionDays()
	if !t.AutoDelete() {
		days = 0
	}
	if now.Before(t.Retention.GraceUntil) && longer(t.Retention.GraceDays, days) {
		return t.Retention.GraceDays
	}
	return days
}

// Change applies change, and starts the grace period if that shortens retention
// in any way: by the days, by the plan, or by turning deletion on.
func (t *Tenant) Change(now time.Time, change func() error) error {
	kept, chosen := t.keptDays(now), t.keptDays(t.Retention.GraceUntil)
	if err := change(); err != nil {
		return err
	}
	if longer(chosen, t.keptDays(t.Retention.GraceUntil)) {
		t.Retention.GraceDays, t.Retention.GraceUntil = kept, now.Add(grace).UTC()
	}
	return nil
}

// Cutoff returns the created_at before which events may be removed. It reports
// false if none may.
func (t *Tenant) Cutoff(now time.Time) (time.Time, bool) {
	days := t.keptDays(now)
	cutoff := now.Add(-time.Duration(days) * day)
	for _, hold := range t.Holds {
		if hold.From.Before(cutoff) {
			cutoff = hold.From
		}
	}
	return cutoff, days != 0 && cutoff.Unix() > 0
}

// RunBucket has the last run of each tenant.
const RunBucket = "RETENTION"

// A Run is what one pass of retention did for a tenant.
type Run struct {
	At time.Time `json:"at"`
	// Removed counts the records that expired in this pass, and Through is the last that has ever.
	Removed uint64 `json:"removed"`
	Through uint64 `json:"through_sequence"`
	// Result is "ok", or what stopped the pass.
	Result string `json:"result"`
}
