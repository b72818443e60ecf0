// Package format reads what producers send: it finds the events in a stream of
// JSON, detects each one's format, and maps it to a native event.
package format

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// A format maps one shape of JSON object to an event. What it does not take from
// the object is kept in metadata.
type format struct {
	name string
	// markers are sets of names, which can have one dot. An object with all the names of one set has this format.
	markers [][]string
	read    func(*object, *event.Event)
}

// formats is in the order of detection. The last one takes what is left.
var formats = []*format{
	{Lumi, [][]string{{"audit_schema"}, {"audit_event"}}, readLumi},
	{"cloudtrail", [][]string{{"eventSource", "eventName"}, {"eventTime", "insightDetails.eventName"}}, readCloudTrail},
	{"kubernetes", [][]string{{"auditID", "verb"}, {"auditID", "requestURI"}}, readKubernetes},
	{"cloudevents", [][]string{{"specversion"}, {"specversion", "type"}}, readCloudEvent},
	{"okta", [][]string{{"eventType", "published"}, {"eventType", "uuid"}}, readOkta},
	{"lumoauth", [][]string{{"eventType", "createdAt"}, {"eventType", "orgId"}, {"eventType", "actorId"}, {"eventType", "result"}}, readLumoauth},
	{"collector", [][]string{{"logType"}, {"logEntity"}, {"audit"}}, readCollector},
	{"lucaro", [][]string{{"action", "timestamp", "actor"}, {"action", "timestamp", "resource"}}, readLucaro},
	{"edm", [][]string{{"action", "is_deleted"}, {"action", "tenant_id", "updated_at"}, {"is_deleted", "tenant_id", "sequence_id"}}, readEDM},
	{WorkOS, [][]string{{"organization_id", "event.action"}, {"action", "occurred_at", "targets"}, {"action", "occurred_at", "actor.id"},
		{"action", "occurredAt", "targets"}}, readWorkOS},
	{Retraced, [][]string{{"action", "crud"}, {"action", "is_failure"}, {"action", "is_anonymous"}, {"action", "group.id", "actor.id"}, {"action", "group.id", "target.id"},
		{"action", "group.id", "created"}, {"action", "actor.id", "source_ip"}, {"action", "actor.id", "target.id", "created"}}, readRetraced},
	native,
}

var native = &format{"native", [][]string{{}}, readNative}

func formatNamed(name string) *format {
	if name == row.name {
		return row
	}
	if i := slices.IndexFunc(formats, func(f *format) bool { return f.name == name }); i >= 0 {
		return formats[i]
	}
	return nil
}

// Lumi is the name of the format whose events always get the strict rules.
const Lumi = "lumi.audit.v1"

var aliases = map[string]string{"k8s": "kubernetes", "json": "native", "ndjson": "native", "jsonl": "native",
	"lumi": Lumi, "eventbridge": "cloudtrail", "cloudevent": "cloudevents"}

// Names lists the formats.
func Names() []string {
	names := []string{"csv", "tsv"}
	for _, f := range formats {
		names = append(names, f.name)
	}
	slices.Sort(names)
	return names
}

// Options say how to read input. The zero value detects what it can.
type Options struct {
	Format string
	Zone   *time.Location // of a time without one; nil means UTC
	// DateOrder settles dates such as 03/04/2026: "dmy" or "mdy".
	DateOrder string
	Mapping   Mapping
	// Table says that the input is named like a table, so that one without an action column is an error.
	Table bool
	// Files reads what is not UTF-8 as Windows-1252, as a file saved on Windows can be.
	Files bool
	// Encoding names any other encoding of the whole input.
	Encoding string
}

// A Decoder maps JSON objects to events. It is not safe for concurrent use.
type Decoder struct {
	forced  *format
	object  object
	dates   dates
	guesses map[string]string
}

// NewDecoder reads the format that options name, or detects each event's.
func NewDecoder(options Options) (*Decoder, error) {
	d := &Decoder{dates: dates{zone: cmp.Or(options.Zone, time.UTC), order: strings.ToLower(options.DateOrder)}}
	if d.object.dates, d.object.detect = &d.dates, detect; d.dates.order != "" && d.dates.order != dayFirst && d.dates.order != monthFirst {
		return nil, fmt.Errorf("the date order %s is not dmy or mdy", rawjson.Excerpt(options.DateOrder))
	}
	if _, err := options.named(); err != nil {
		return nil, err
	}
	if err := options.Mapping.check(); err != nil {
		return nil, err
	}
	name := strings.ToLower(options.Format)
	if d.forced = formatNamed(cmp.Or(aliases[name], name)); d.forced == nil && !slices.Contains([]string{"", "auto", "csv", "tsv"}, name) {
		return nil, fmt.Errorf("format %s is not one of %s", rawjson.Excerpt(name), strings.Join(Names(), ", "))
	}
	return d, nil
}

// Decode replaces e by the event in compact, which is an [Item]'s JSON. The
// event's strings share its memory.
func (d *Decoder) Decode(compact string, e *event.Event) error {
	if !rawjson.IsObject(compact) {
		return errors.New("an event must be a JSON object")
	}
	o := &d.object
	o.reset(compact)
	*e = event.Event{TS: event.NoTime}
	f := d.forced
	if f == nil {
		f = detect(o)
	}
	// An object that is no event may still carry one.
	isOther := (f == native || d.forced != nil && !f.matches(o, false)) && !hasAction(o)
	if !isOther || !unwrap(o, e, d.forced, 0) {
		if isOther && notAnEvent(o) != nil {
			return notAnEvent(o)
		}
		f.read(o, e)
	}
	if key := o.text("idempotency_key"); key != "" {
		e.IdempotencyKey = key
	}
	if f == native && e.Action == "" && hasOtherNames(compact) {
		return unknownShape(compact)
	}
	if e.Identity != "" || f.name == "cloudevents" || isOther {
		if e.Alias = d.aliasOf(compact); e.Alias != nil {
			fill(&e.IdempotencyKey, e.Alias.Key)
		}
	}
	o.finish(e)
	return o.err
}

// hasOtherNames reports that an object without an action is more than a native event that lacks one.
func hasOtherNames(object string) (found bool) {
	for name := range rawjson.Members(object) {
		if name == "action" {
			return false
		}
		found = found || event.Lookup(name) == nil && otherSpellings[name] == nil
	}
	return found
}

// markerNames is every name that points to a format other than native.
var markerNames = func() map[string]bool {
	names := map[string]bool{}
	for _, f := range formats {
		for _, name := range slices.Concat(f.markers...) {
			first, _, _ := strings.Cut(name, ".")
			names[first] = first != "action"
		}
	}
	return names
}()

func detect(o *object) *format {
	hasAction := o.peek("action") != ""
	if !hasAction && slices.ContainsFunc(o.members, func(m rawjson.Member) bool { return strings.Contains(m.Value, Lumi) }) {
		return formats[0]
	}
	plain := true
	for i, m := range o.members {
		known := i < len(o.fields) && o.fields[i] != nil && !o.fields[i].Own && o.fields[i].Name == m.Name
		plain = plain && (known || !markerNames[m.Name])
	}
	if plain {
		return native
	}
	for _, f := range formats {
		if f.matches(o, hasAction) {
			return f
		}
	}
	return native
}

func (f *format) matches(o *object, hasAction bool) bool {
	if f.name == "cloudtrail" && isKinesisRecord(o) {
		return false
	}
	lacks := func(name string) bool {
		if outer, inner, isNested := strings.Cut(name, "."); isNested {
			return o.peek(outer, inner) == ""
		}
		return o.peek(name) == ""
	}
	return slices.ContainsFunc(f.markers, func(names []string) bool {
		// One stray name does not make a native event something else.
		return (len(names) > 1 || !hasAction || f.name == Lumi) && !slices.ContainsFunc(names, lacks)
	})
}
