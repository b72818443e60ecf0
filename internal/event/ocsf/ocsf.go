// Package ocsf writes events in the Open Cybersecurity Schema Framework, version 1.8.
// A field that has no place in the schema goes to "unmapped", so none is lost.
package ocsf

import (
	"cmp"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
)

const (
	version = "1.8.0"
	// unknown stands where the schema requires a name and the event has none.
	unknown = "unknown"
	// Only the start of an action is read, and so many are remembered.
	maxAction, maxRemembered = 256, 1024
)

var (
	severities = map[string]activity{event.Info: {1, "Informational"}, event.Warning: {3, "Medium"}, event.Error: {4, "High"}}
	// emailAddress is what the schema takes for one. A pseudonym is not.
	emailAddress = regexp.MustCompile(`^[\w.%+'-]+@[a-zA-Z0-9-]+\.[a-zA-Z0-9.-]+$`)
)

// mapped are the fields that every class holds whole.
var mapped = strings.Fields(`id ts tenant_id action outcome reason severity message actor_id actor_email actor_name ip user_agent request_id source`)

// unmapped are all the others. Some of them also have a place in some classes.
var unmapped = slices.DeleteFunc(slices.Clone(event.Fields), func(f *event.Field) bool { return slices.Contains(mapped, f.Name) })

// An Encoder remembers the actions that it has read. The zero value is ready, and it is not safe for concurrent use.
type Encoder struct{ meanings map[string]meaning }

func (enc *Encoder) meaningOf(action string) meaning {
	action = action[:min(len(action), maxAction)]
	m, known := enc.meanings[action]
	if !known {
		if enc.meanings == nil || len(enc.meanings) >= maxRemembered {
			enc.meanings = map[string]meaning{}
		}
		m = interpret(action)
		enc.meanings[strings.Clone(action)] = m
	}
	return m
}

func hasActor(e *event.Event) bool { return e.ActorID != "" || e.ActorEmail != "" || e.ActorName != "" }

func hasResource(e *event.Event) bool { return e.ResourceID != "" || e.ResourceName != "" }

// Append appends an event as one JSON object.
func (enc *Encoder) Append(e *event.Event, dst []byte) []byte {
	class, activity := enc.meaningOf(e.Action).classify(hasActor(e), hasResource(e))
	o := &object{append(dst, '{')}
	o.number("class_uid", int64(class.uid))
	o.text("class_name", class.name)
	o.number("category_uid", int64(class.uid/1000))
	o.text("category_name", class.category)
	o.number("activity_id", int64(activity.id))
	o.text("activity_name", cmp.Or(activity.name, e.Operation, e.Action))
	o.number("type_uid", int64(class.uid*100+activity.id))
	o.number("time", e.TS/1e6)
	o.number("severity_id", int64(severities[e.Severity].id))
	o.text("severity", severities[e.Severity].name)
	o.status(e)
	o.text("message", e.Message)
	o.metadata(e)
	o.actor(e)
	o.origin(e)
	o.subject(class, e)
	o.unmapped(e)
	o.end()
	return o.out
}

func (o *object) status(e *event.Event) {
	status := activity{2, "Failure"}
	switch e.Outcome {
	case event.Success:
		status = activity{1, "Success"}
	case event.Unknown, "":
		status = activity{0, "Unknown"}
	}
	o.number("status_id", int64(status.id))
	o.text("status", status.name)
	o.text("status_code", e.Outcome)
	o.text("status_detail", e.Reason)
}

func (o *object) metadata(e *event.Event) {
	o.begin("metadata")
	o.text("uid", e.ID)
	o.text("version", version)
	o.raw("product", `{"name":"Annal","vendor_name":"Annal"}`)
	o.text("tenant_uid", e.TenantID)
	o.text("event_code", e.Action)
	o.text("correlation_uid", e.RequestID)
	o.text("source", e.Source)
	o.text("original_time", event.FormatTime(e.TS))
	o.number("logged_time", e.CreatedAt/1e6)
	if e.Sequence <= math.MaxInt32 { // unmapped has it at any size
		o.number("sequence", int64(e.Sequence))
	}
	o.end()
}

// user writes who acted. The schema wants an id or a name, so the address is the name too.
func (o *object) user(e *event.Event) {
	o.begin("user")
	o.text("uid", e.ActorID)
	o.text("name", cmp.Or(e.ActorEmail, e.ActorName))
	o.text("full_name", e.ActorName)
	if strings.Contains(e.ActorEmail, "@") && emailAddress.MatchString(e.ActorEmail) {
		o.text("email_addr", e.ActorEmail)
	}
	if !hasActor(e) {
		o.text("name", unknown)
	}
	o.end()
}

func (o *object) actor(e *event.Event) {
	o.begin("actor")
	if hasActor(e) {
		o.user(e)
	} else {
		o.text("app_name", cmp.Or(e.Service, unknown))
	}
	o.end()
}

func (o *object) origin(e *event.Event) {
	o.begin("src_endpoint")
	// The schema's addresses have at most 40 characters.
	if addr, err := netip.ParseAddr(e.IP); err == nil && addr.Zone() == "" && len(e.IP) <= 40 {
		o.text("ip", e.IP)
	} else {
		o.text("name", cmp.Or(e.IP, unknown))
	}
	o.end()
	if e.UserAgent != "" {
		o.begin("http_request")
		o.text("user_agent", e.UserAgent)
		o.end()
	}
}

func (o *object) resource(e *event.Event) {
	o.text("uid", e.ResourceID)
	o.text("name", e.ResourceName)
}

func (o *object) service(name string) {
	o.begin("service")
	o.text("name", name)
	o.end()
}

// subject writes what each class requires beyond the others.
func (o *object) subject(class *class, e *event.Event) {
	switch {
	case class == authentication:
		o.user(e)
		o.service(cmp.Or(e.Service, e.Source, unknown))
	case class == accountChange && !hasResource(e): // somebody's own password
		o.user(e)
	case class == accountChange:
		o.begin("user")
		o.resource(e)
		o.end()
	case class == entityManagement:
		o.begin("entity")
		o.resource(e)
		o.end()
	default:
		o.api(e)
	}
}

func (o *object) api(e *event.Event) {
	o.begin("api")
	o.text("operation", e.Action)
	if e.Service != "" {
		o.service(e.Service)
	}
	o.end()
	if hasResource(e) {
		o.raw("resources", "[{")
		o.resource(e)
		o.text("type", e.ResourceType)
		o.out = append(o.out, "}]"...)
	}
}

func (o *object) unmapped(e *event.Event) {
	o.begin("unmapped")
	for _, f := range unmapped {
		if f.Kind == event.JSON || f.Kind == event.Number {
			o.raw(f.Name, f.Text(e))
		} else {
			o.text(f.Name, f.Text(e))
		}
	}
	o.text("worm_ref", e.WormRef)
	o.end()
}
