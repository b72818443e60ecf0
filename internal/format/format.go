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
	"github.com/annal-audit/annal/internal/rawjson"
)

// A format maps one shape of JSON object to an event. What it does not take from
// the object is kept in metadata.
type format struct {
	name string
	// markers are sets of names. An object with all the names of one set has this format.
	markers [][]string
	read    func(*object, *event.Event)
}

// formats is in the order of detection. The last one takes what is left.
var formats = []*format{
	{"cloudtrail", [][]string{{"eventSource", "eventName"}}, readCloudTrail},
	{"kubernetes", [][]string{{"auditID", "verb"}, {"auditID", "requestURI"}}, readKubernetes},
	{"native", [][]string{{}}, readNative},
}

var aliases = map[string]string{"k8s": "kubernetes", "json": "native", "ndjson": "native", "jsonl": "native"}

// Names lists the formats.
func Names() []string {
	var names []string
	for _, f := range formats {
		names = append(names, f.name)
	}
	slices.Sort(names)
	return names
}

// A Decoder maps JSON objects to events. It is not safe for concurrent use.
type Decoder struct {
	forced *format
	object object
}

// NewDecoder reads the named format, or detects each event's if name is empty.
func NewDecoder(name string) (*Decoder, error) {
	d := &Decoder{object: object{zone: time.UTC}}
	if name = strings.ToLower(name); name == "" || name == "auto" {
		return d, nil
	}
	for _, f := range formats {
		if f.name == cmp.Or(aliases[name], name) {
			d.forced = f
			return d, nil
		}
	}
	return nil, fmt.Errorf("format %s is not one of %s", rawjson.Excerpt(name), strings.Join(Names(), ", "))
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
	f.read(o, e)
	if key := o.text("idempotency_key"); key != "" {
		e.IdempotencyKey = key
	}
	o.finish(e)
	return o.err
}

func detect(o *object) *format {
	for _, f := range formats {
		for _, names := range f.markers {
			if !slices.ContainsFunc(names, func(name string) bool { return o.peek(name) == "" }) {
				return f
			}
		}
	}
	return nil
}
