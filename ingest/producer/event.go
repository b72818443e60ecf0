package producer

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// An Outcome says how an action ended.
type Outcome string

// The outcomes. An event without one is stored as "unknown".
const (
	Success  Outcome = "success"
	Denied   Outcome = "denied"
	NotFound Outcome = "not_found"
	Conflict Outcome = "conflict"
	Failure  Outcome = "failure"
)

// A Severity can raise the one that Annal's rules give an event, and not lower it.
type Severity string

// The severities.
const (
	Info    Severity = "info"
	Warning Severity = "warning"
	Error   Severity = "error"
)

// An Event is one thing that happened. Only Action is required.
type Event struct {
	// Tenant takes the place of [Config].Tenant.
	Tenant string `json:"-"`
	// Time is when it happened. The default is now, or for an event with an IdempotencyKey
	// when Annal first receives it, so that publishing it again sends the same event.
	Time time.Time `json:"ts,omitzero"`

	Action    string   `json:"action"`
	Category  string   `json:"category,omitempty"`
	Operation string   `json:"operation,omitempty"`
	Outcome   Outcome  `json:"outcome,omitempty"`
	Reason    string   `json:"reason,omitempty"`
	Severity  Severity `json:"severity,omitempty"`
	Message   string   `json:"message,omitempty"`

	ActorType          string `json:"actor_type,omitempty"`
	ActorID            string `json:"actor_id,omitempty"`
	ActorEmail         string `json:"actor_email,omitempty"`
	ActorName          string `json:"actor_name,omitempty"`
	ImpersonatedUserID string `json:"impersonated_user_id,omitempty"`

	ResourceType string `json:"resource_type,omitempty"`
	ResourceID   string `json:"resource_id,omitempty"`
	ResourceName string `json:"resource_name,omitempty"`

	// These three default to what [Middleware] has put in the context.
	IP        string `json:"ip,omitempty"`
	UserAgent string `json:"user_agent,omitempty"`
	RequestID string `json:"request_id,omitempty"`

	Service           string   `json:"service,omitempty"`
	Source            string   `json:"source,omitempty"`
	SourceType        string   `json:"source_type,omitempty"`
	Team              string   `json:"team,omitempty"`
	PolicyDecisionIDs []string `json:"policy_decision_ids,omitempty"`

	// Before and After are the resource as encoding/json writes it. Annal computes
	// Changes from them, unless that is given.
	Before   any               `json:"before,omitempty"`
	After    any               `json:"after,omitempty"`
	Changes  map[string]Change `json:"changes,omitempty"`
	Metadata map[string]any    `json:"metadata,omitempty"`

	// IdempotencyKey defaults to a random one. An event that is published again
	// with the same key and content is stored once. What [Middleware] adds is content too.
	IdempotencyKey string `json:"idempotency_key"`
}

// A Change is the old and the new value at one dotted path.
type Change struct {
	Old any `json:"old"`
	New any `json:"new"`
}

// stamp fills in the defaults.
func (e *Event) stamp(ctx context.Context, cfg *Config) {
	if e.IdempotencyKey == "" {
		if e.Time.IsZero() {
			e.Time = time.Now()
		}
		e.IdempotencyKey = rand.Text()
	}
	from, _ := ctx.Value(originKey{}).(origin)
	e.IP, e.UserAgent, e.RequestID = cmp.Or(e.IP, from.ip), cmp.Or(e.UserAgent, from.userAgent), cmp.Or(e.RequestID, from.requestID)
	e.Time, e.Tenant, e.Service = e.Time.UTC(), cmp.Or(e.Tenant, cfg.Tenant), cmp.Or(e.Service, cfg.Service)
}

// native returns the event as a line. It refuses what Annal would, because over
// NATS a producer is not told.
func (e *Event) native() ([]byte, error) {
	err := event.CheckTenantID(e.Tenant)
	if strings.TrimSpace(e.Action) == "" {
		err = errors.New("it has no Action")
	} else if !e.Time.IsZero() && e.Time.Before(time.Unix(0, 0)) || e.Time.After(time.Unix(0, event.MaxTime)) {
		err = errors.New("its Time is outside the years 1970 to 2261")
	}
	if e.Outcome != "" && err == nil {
		_, err = event.ParseOutcome(string(e.Outcome))
	}
	if e.Severity != "" && err == nil {
		_, err = event.ParseSeverity(string(e.Severity))
	}
	if err != nil {
		return nil, err
	}
	return line(e)
}

func line(value any) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return nil, err
	}
	if text.Len()-1 > event.MaxSize {
		return nil, fmt.Errorf("it is larger than %d KiB", event.MaxSize>>10)
	}
	_, err := rawjson.Compact(nil, text.Bytes())
	return text.Bytes(), err
}
