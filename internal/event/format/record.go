package format

import (
	"errors"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// ErrNoEventName reports a log record that is not an event.
var ErrNoEventName = errors.New("it has no event name; set its eventName, or give its body an action")

// DecodeRecord replaces e by a log record. header has the record's own members under native names, and body is an
// object that is read as an event, or empty. name is the action, unless it is empty.
// Nobody wrote these for Annal, so a value that does not fit its field stays in metadata.
func (d *Decoder) DecodeRecord(name, header, body string, e *event.Event) error {
	o := &d.object
	o.reset(header)
	o.lenient, *e = true, event.Event{TS: event.NoTime}
	if !readPayload(o, body, e) {
		inner := o.inner(body)
		if detect(inner).name == Lumi {
			readLumi(inner, e)
		} else {
			readNative(inner, e)
		}
		if o.absorb(inner); e.IdempotencyKey != "" {
			e.Identity = name + body // whatever the logger adds when the program tries again
		}
	}
	if name != "" && e.Action != "" && e.Action != name {
		o.keep("action", rawjson.Quote(e.Action))
	}
	if name != "" {
		e.Action = name
	} else if strings.TrimSpace(e.Action) == "" {
		return ErrNoEventName
	}

	// The body is what the program said, so it comes before what its logger added.
	var outer event.Event
	if readNative(o, &outer); e.TS == event.NoTime {
		e.TS = outer.TS
	}
	for _, f := range event.Strings {
		switch mine, other := f.Of(e), *f.Of(&outer); {
		case other == "" || other == *mine:
		case *mine == "":
			*mine = other
		case f.Kind == event.JSON:
			o.keep(f.Name, other)
		default:
			o.keep(f.Name, rawjson.Quote(other))
		}
	}
	fill(&e.Source, "otlp")
	o.finish(e)
	return o.err
}
