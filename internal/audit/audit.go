// Package audit writes Annal's own events: into the tenant's chain or the installation's, and to
// standard output as lumi.audit.v1 lines.
package audit

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/tenant"
)

// The categories of Annal's own events, which are those of lumi.audit.v1.
const (
	Auth   = "auth"
	Admin  = "admin"
	APIKey = "api_key"
	Export = "export"
	Delete = "delete"
)

// readableWithin is how long a change waits for its event to be readable. After
// that the event is still durable, so the change is reported as made.
const readableWithin = 2 * time.Second

// An Entry is one of Annal's own events. It never holds a filter's values.
type Entry struct {
	Tenant                      string // empty for what concerns the whole installation
	Action, Category, Operation string
	Outcome                     string // success if empty
	Reason                      string
	ResourceType, ResourceID    string
	Team                        string
	Before, After               any
	Details                     map[string]any

	// Who is nil for Annal itself, and for a request without a valid credential.
	Who                          *access.Principal
	Method, Route, IP, UserAgent string

	// OnBehalfOf is the platform's user for whom the caller acts.
	OnBehalfOf string

	// Once, if set, is a key under which the entry is sealed only once, whenever it is sent.
	Once string

	key string // for idempotency
}

// Config is what a recorder uses.
type Config struct {
	Streams   *stream.Streams
	Publisher *stream.Publisher
	Tenants   *tenant.Directory
	IDKey     []byte // derives the ids of events
	Now       func() time.Time
	Out       io.Writer // takes the lumi.audit.v1 lines
	Log       *slog.Logger
}

// A Recorder writes entries. It is safe for concurrent use.
type Recorder struct {
	cfg     Config
	denials denials
	visits  visits

	mu      sync.Mutex
	stamper *event.Stamper
	outMu   sync.Mutex
}

// New returns a recorder.
func New(cfg Config) *Recorder { return &Recorder{cfg: cfg, stamper: event.NewStamper(cfg.IDKey)} }

// Record returns once the entry is durable.
func (r *Recorder) Record(ctx context.Context, entry Entry) error {
	sections, err := r.Sections(entry)
	if err == nil {
		err = r.cfg.Publisher.Publish(ctx, sections)
	}
	if err = r.orReserve(ctx, entry, err); err != nil {
		return fmt.Errorf("writing the audit record: %w", err)
	}
	r.Print(entry)
	return nil
}

// RecordAll is Record for many entries of one log. It fails while RAW is full.
func (r *Recorder) RecordAll(ctx context.Context, entries []Entry) error {
	sections, err := r.Sections(entries...)
	if err == nil {
		err = r.cfg.Publisher.Publish(ctx, sections)
	}
	if err != nil {
		return fmt.Errorf("writing %d audit records: %w", len(entries), err)
	}
	for _, entry := range entries {
		r.Print(entry)
	}
	return nil
}

// Changed records a change that has been made, even if its client has gone, and
// gives the event a moment to become readable.
func (r *Recorder) Changed(ctx context.Context, entry Entry) error {
	r.Print(entry)
	sections, err := r.Sections(entry)
	if err == nil {
		_, err = r.cfg.Publisher.PublishAndWait(context.WithoutCancel(ctx), sections, readableWithin)
	}
	if err = r.orReserve(context.WithoutCancel(ctx), entry, err); err != nil && !errors.Is(err, stream.ErrNotYetReadable) {
		return fmt.Errorf("the change was made, but its audit record could not be written: %w", err)
	}
	return nil
}

// orReserve puts an entry in the reserve if err says that RAW had no room for it.
func (r *Recorder) orReserve(ctx context.Context, entry Entry, err error) error {
	if !errors.Is(err, stream.ErrFull) {
		return err
	}
	entry.key = "reserve/" + rand.Text()
	sections, err := r.Sections(entry)
	if err != nil {
		return err
	}
	return r.cfg.Streams.Reserve(ctx, &sections[0])
}

func (entry *Entry) actor() (kind, id string) {
	switch {
	case entry.Who == nil && entry.Route == "":
		return "system", ""
	case entry.Who == nil:
		return "anonymous", ""
	case entry.Who.Actor != "":
		return "user", entry.Who.Actor
	case entry.Who.Kind == access.User || entry.Who.Kind == access.Viewer && entry.Who.Parent == "":
		return "oidc_user", entry.Who.Subject
	}
	return "api_key", entry.Who.Subject
}

func (entry *Entry) log() string { return cmp.Or(entry.Tenant, event.OwnTenant) }

// Sections returns some entries of one log for RAW. One entry gives one section.
func (r *Recorder) Sections(entries ...Entry) ([]stream.Section, error) {
	var builder stream.Builder
	builder.Reset(entries[0].log())
	for _, entry := range entries {
		e, err := r.event(entry)
		if err == nil {
			err = builder.Add(e)
		}
		if err != nil {
			return nil, err
		}
	}
	return builder.Sections(), nil
}

func (r *Recorder) event(entry Entry) (*event.Event, error) {
	e := event.Event{TS: r.cfg.Now().UnixNano(), IdempotencyKey: entry.key, TenantID: entry.log(), Source: event.OwnSource, Service: event.OwnSource,
		Action: entry.Action, Category: entry.Category, Operation: entry.Operation, Outcome: cmp.Or(entry.Outcome, event.Success),
		Reason: clip(entry.Reason), ResourceType: entry.ResourceType, ResourceID: clip(entry.ResourceID), Team: clip(entry.Team),
		IP: entry.IP, UserAgent: clip(entry.UserAgent), ImpersonatedUserID: entry.OnBehalfOf}
	if e.ActorType, e.ActorID = entry.actor(); entry.Who != nil {
		e.CreatedBy = entry.Who.Subject
	}
	metadata := map[string]any{}
	for name, value := range entry.Details {
		metadata[name] = value
	}
	if entry.Route != "" {
		metadata["request_method"], metadata["route_template"] = entry.Method, entry.Route
	}
	for into, value := range map[*string]any{&e.Before: entry.Before, &e.After: entry.After, &e.Metadata: metadata} {
		text, err := json.Marshal(value)
		if err != nil {
			return nil, err
		}
		if value != nil && string(text) != "{}" {
			*into = string(text)
		}
	}
	now := e.TS
	if entry.Once != "" {
		e.IdempotencyKey, e.TS = entry.Once, event.NoTime
	}
	r.mu.Lock()
	r.stamper.Stamp(&e, "", now)
	r.mu.Unlock()
	return &e, nil
}

// clip bounds text that a client chose. Long text is described rather than cut,
// because half a secret is no longer recognised as one.
func clip(text string) string {
	if len(text) > 512 {
		return fmt.Sprintf("[%d bytes]", len(text))
	}
	return string([]rune(text))
}

type line struct {
	Time         string `json:"time"`
	Schema       string `json:"audit_schema"`
	Event        string `json:"audit_event"`
	Category     string `json:"audit_category"`
	Operation    string `json:"audit_operation"`
	Outcome      string `json:"audit_outcome"`
	ActorType    string `json:"actor_type"`
	UserRef      string `json:"actor_user_ref,omitempty"`
	KeyID        string `json:"actor_key_id,omitempty"`
	OrgAdmin     bool   `json:"actor_is_org_admin,omitempty"`
	Org          string `json:"org_id,omitempty"`
	ResourceType string `json:"resource_type"`
	ResourceID   string `json:"resource_id,omitempty"`
	Route        string `json:"route_template,omitempty"`
	Method       string `json:"request_method,omitempty"`
}

// Print writes the entry's line alone. It does not pass through the logger, so no
// log level can silence it.
func (r *Recorder) Print(entry Entry) {
	l := line{Time: event.FormatTime(r.cfg.Now().UnixNano()), Schema: "lumi.audit.v1", Event: entry.Action, Category: entry.Category,
		Operation: entry.Operation, Outcome: cmp.Or(entry.Outcome, event.Success), Org: entry.Tenant,
		ResourceType: entry.ResourceType, ResourceID: entry.ResourceID, Route: entry.Route, Method: entry.Method}
	if l.ActorType, l.KeyID = entry.actor(); l.ActorType == "oidc_user" || l.ActorType == "user" {
		// The schema has one name for a person.
		l.ActorType, l.UserRef, l.KeyID, l.OrgAdmin = "oidc_user", pseudonym.Reference(l.KeyID), "", entry.Who.OrgAdmin
	}
	r.outMu.Lock()
	defer r.outMu.Unlock()
	if err := json.NewEncoder(r.cfg.Out).Encode(l); err != nil {
		r.cfg.Log.Warn("an audit line could not be written to standard output", "error", err)
	}
}
