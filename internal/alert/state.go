package alert

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/stream/kv"
)

const (
	// So many groups of one rule, and of all rules of a tenant, can rest. Any more fire as one, under otherGroups.
	maxGroups, maxTenantGroups = 500, 5000
	otherGroups                = 0
)

// A state is what a tenant's rules have done. It changes by compare-and-set, so of two processes that both
// take the tenant for theirs, only one can decide that a rule fires.
type state struct {
	Rules map[string]*progress `json:"rules"`
	// Pending is the firings that have been decided, and may not be in the log yet.
	Pending []firing `json:"pending,omitempty"`
}

type progress struct {
	Generation uint64 `json:"generation"`
	// Cursor may be behind: reading records again changes nothing, because their groups rest.
	Cursor uint64 `json:"cursor"`
	// Rests has, by the hash of a group, the time up to which it rests.
	Rests map[int64]int64 `json:"rests,omitempty"`
	Outcome
}

// Outcome is the part of an alert's status that its work writes.
type Outcome struct {
	Fired       uint64    `json:"fired"`
	LastFiredAt time.Time `json:"last_fired_at,omitzero"`
	// Skipped counts the records that were passed unread, because the query was too costly.
	Skipped     uint64    `json:"skipped,omitempty"`
	LastError   string    `json:"last_error,omitempty"`
	LastErrorAt time.Time `json:"last_error_at,omitzero"`
	// Failing says that the last attempt has failed.
	Failing bool `json:"failing,omitempty"`
}

func (a *Alerts) stateOf(ctx context.Context, tenant string) (*state, uint64, error) {
	s, revision, err := a.states.Get(ctx, tenant)
	// A forged state gives way, or planting one would silence a tenant's rules.
	if errors.Is(err, kv.ErrNotFound) || errors.Is(err, kv.ErrForged) {
		return &state{Rules: map[string]*progress{}}, revision, nil
	}
	return s, revision, err
}

// of returns a rule's progress in its current generation.
func (s *state) of(r *rule) *progress {
	p := s.Rules[r.ID]
	if p == nil {
		p = &progress{}
		s.Rules[r.ID] = p
	}
	if p.Generation < r.Generation {
		*p = progress{Generation: r.Generation, Cursor: r.After, Outcome: p.Outcome}
		p.Failing = false
	}
	return p
}

// rest lets a group that has reached its threshold rest. It returns the key under which that fires, if it does.
func (s *state) rest(p *progress, group, at int64, length time.Duration) (key int64, fires bool) {
	resting := 0
	for _, other := range s.Rules {
		resting += len(other.Rests)
	}
	if _, known := p.Rests[group]; !known && len(p.Rests) > 0 && (len(p.Rests) >= maxGroups || resting >= maxTenantGroups) {
		group = otherGroups
	}
	if until, rests := p.Rests[group]; rests && at <= until {
		return group, false
	}
	if p.Rests == nil {
		p.Rests = map[int64]int64{}
	}
	p.Rests[group] = at + int64(length)
	return group, true
}

// forgetRests drops those that have ended before any event still to come can have happened.
func (p *progress) forgetRests(earliest int64) {
	maps.DeleteFunc(p.Rests, func(_, until int64) bool { return until < earliest })
}

// A firing becomes an event.
type firing struct {
	// Key follows from the rule and the record that set it off, so the event is sealed once however often it is sent.
	Key  string `json:"key"`
	ID   string `json:"id"`
	Name string `json:"name"`
	condition
	burst
	// OtherGroups says that it also stands for the groups that reach the threshold within its rest.
	OtherGroups bool `json:"other_groups,omitempty"`
}

func (f firing) entry(tenant string) audit.Entry {
	details := map[string]any{"alert_id": f.ID, "alert_name": f.Name, "count": f.Count, "first_sequence": f.FirstSequence, "last_sequence": f.LastSequence,
		"from": f.From, "to": f.To, "q": f.Q, "threshold": f.Threshold, "window_seconds": f.WindowSeconds}
	reason := fmt.Sprintf("%s: %d events in %s", f.Name, f.Count, span(f.window()))
	if f.Count == 1 {
		reason = f.Name + ": 1 event"
	}
	if f.GroupBy != "" {
		details["group_by"], details["group"] = f.GroupBy, f.Group
	}
	if group := " for " + f.GroupBy + " " + f.Group; f.Group != "" && len(group) < 250 {
		reason += group
	}
	if f.QIsPartial {
		details["q_is_partial"] = true
	}
	if f.OtherGroups {
		details["other_groups"], reason = true, reason+", and more groups than are listed"
	}
	return audit.Entry{Tenant: tenant, Action: FireAction, Category: audit.Admin, Operation: "fire", ResourceType: "alert", ResourceID: f.ID,
		Reason: reason, Details: details, Once: f.Key}
}

// span writes 5m, and not 5m0s.
func span(d time.Duration) string {
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}
