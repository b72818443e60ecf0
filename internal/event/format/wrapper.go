package format

import (
	"encoding/base64"
	"errors"
	"fmt"
	"iter"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// A wrapper is an object that is no event itself, and carries one of any format: as an object, as JSON in a string, or in base64.

// carriers are the paths at which wrappers have their event.
var carriers = []string{
	"detail", "CloudTrailEvent", "body", "Body", "Message", "Sns.Message", "kinesis.data", "Data", // AWS
	"message", "@message", "log", "msg", "properties.log", // CloudWatch, Docker, log shippers and Azure
	"message.data", "jsonPayload", "textPayload", // Google Cloud
	"event", "_raw", "result._raw", "_source", // Splunk and Elasticsearch
	"node", "payload", "data", "data_base64",
}

// maxWrappers is how many can be around one event.
const maxWrappers = 4

// ErrNotAnEvent reports something that belongs among a source's events and is none. An import passes over it.
var ErrNotAnEvent = errors.New("which holds no events")

// notAnEvent says what an object is, if it is such a thing, or a wrapper that cannot be opened.
func notAnEvent(o *object) error {
	switch {
	case o.peek("digestStartTime") != "" && o.peek("logFiles") != "":
		return fmt.Errorf("a CloudTrail digest, %w", ErrNotAnEvent)
	case strings.HasPrefix(o.peekText("message"), "CWL CONTROL MESSAGE"):
		return fmt.Errorf("a control message of CloudWatch, %w", ErrNotAnEvent)
	case isKinesisRecord(o):
		return errors.New("the data of this Kinesis record is not one event of a known format; compressed data and lists in it are not opened")
	}
	return nil
}

// isKinesisRecord reports a wrapper that has CloudTrail's eventSource and eventName.
func isKinesisRecord(o *object) bool { return o.peek("eventSource") == `"aws:kinesis"` }

// urlAlphabet turns the base64 that gcloud prints into the standard one.
var urlAlphabet = strings.NewReplacer("-", "+", "_", "/")

// carried returns the object that a value is or holds, or "".
func carried(value string) string {
	if text := rawjson.Text(value); strings.HasPrefix(text, "ey") || strings.HasPrefix(text, "ew") { // how an object starts in base64
		if data, err := base64.StdEncoding.DecodeString(urlAlphabet.Replace(text)); err == nil {
			value = rawjson.Quote(string(data))
		}
	}
	if value = unquoted(value); rawjson.IsObject(value) {
		return value
	}
	return ""
}

// contents yields each object that some members may carry, with the member that has it and the rest of its path.
func contents(members []rawjson.Member) iter.Seq[content] {
	return func(yield func(content) bool) {
		for i := range members {
			for _, carrier := range carriers {
				if rest, leads := follow(carrier, members[i].Name); leads {
					if text := carried(find(members[i].Value, rest)); text != "" && !yield(content{text, &members[i], rest}) {
						return
					}
				}
			}
		}
	}
}

// A content is an object inside a wrapper.
type content struct {
	text   string
	member *rawjson.Member
	path   string // within that member
}

// takeOut removes it from its wrapper.
func (c content) takeOut() { c.member.Value = without(c.member.Value, c.path) }

// unwrap reads the event that o carries, and reports whether it carries one. Only a forced format counts, if there is one.
func unwrap(o *object, e *event.Event, forced *format, depth int) bool {
	if depth >= maxWrappers {
		return false
	}
	for c := range contents(o.members) {
		inner, f := o.inner(c.text), native
		if forced != native {
			f = o.detect(inner)
		}
		if (f != native || hasAction(inner)) && (forced == nil || forced == f) {
			if f.read(inner, e); e.IdempotencyKey != "" && e.Identity == "" {
				e.Identity = c.text // so that it is the same event in any wrapper, and in none
			}
		} else if !unwrap(inner, e, forced, depth+1) {
			continue
		}
		c.takeOut()
		o.absorb(inner)
		setWrapperAside(o, e)
		return true
	}
	return false
}

// setWrapperAside keeps what is left of a wrapper under one name.
func setWrapperAside(o *object, e *event.Event) {
	if e.Lumi { // whose wrappers may hold anything
		key := o.take("idempotency_key")
		o.members = append(o.members[:0], rawjson.Member{Name: "idempotency_key", Value: key})
	}
	name := "envelope"
	if o.peek("detail-type") != "" {
		name = "eventbridge"
	}
	if e.TS == event.NoTime {
		e.TS = o.timeIfAny("time", "timestamp", "@timestamp", "Timestamp", "ts")
	}
	var wrapper []rawjson.Member
	for i := range o.members {
		if m := &o.members[i]; m.Value != "" && m.Name != "idempotency_key" {
			wrapper, m.Value = append(wrapper, *m), ""
		}
	}
	if len(wrapper) > 0 {
		o.keep(name, rawjson.Object(wrapper))
	}
}

// readPayload reads what a message of another protocol has as its content, if that is an event of a format other than native.
// The sender has made no promise about it, so one that only looks like such an event is no fault.
func readPayload(o *object, text string, e *event.Event) bool {
	inner, read := o.inner(text), event.Event{TS: event.NoTime}
	inner.lenient = false
	f := o.detect(inner)
	if f == native || f.name == "cloudevents" || f.name == Lumi {
		return false
	}
	f.read(inner, &read)
	if inner.check(&read); inner.err != nil {
		return false
	}
	if *e = read; e.IdempotencyKey != "" {
		e.Identity = text
	}
	o.absorb(inner)
	return true
}
