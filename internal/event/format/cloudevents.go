package format

import (
	"cmp"
	"encoding/base64"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

func readCloudEvent(o *object, e *event.Event) {
	identity := withoutTransit(o.members)
	o.oneOf("specversion", o.required("specversion"), "1.0")
	// Encoded text would hide its secrets from redaction, and its words from search.
	if encoded := o.peekText("data_base64"); encoded != "" {
		data, err := base64.StdEncoding.DecodeString(encoded)
		if err != nil {
			o.fail(errors.New("data_base64 is not base64"))
		} else if utf8.Valid(data) {
			o.take("data_base64")
			o.members = append(o.members, rawjson.Member{Name: "data", Value: dataValue(data)})
		}
	}
	kind := o.required("type")
	if readData(o, e) {
		o.keep("type", rawjson.Quote(kind))
	}
	fill(&e.Identity, identity)
	if ts := o.time("time"); e.TS == event.NoTime {
		e.TS = ts
	}
	prefer := func(field *string, name, value string) {
		if *field == "" {
			*field = value
		} else if value != "" && name != "" {
			o.keep(name, rawjson.Quote(value))
		}
	}
	prefer(&e.Action, "", kind)
	prefer(&e.IdempotencyKey, "id", o.required("id"))
	prefer(&e.Source, "source", o.required("source"))
	prefer(&e.ResourceID, "subject", o.text("subject"))
	prefer(&e.ActorID, "authid", o.text("authid"))
	prefer(&e.ActorType, "authtype", o.text("authtype"))
	if call := o.peek("data", "protoPayload"); rawjson.IsObject(call) {
		readGoogleCall(call, e)
	}
}

// readData reads a CloudEvent's data if that is an event, and reports whether it is.
func readData(o *object, e *event.Event) bool {
	text := unquoted(o.peek("data"))
	if !rawjson.IsObject(text) {
		return false
	}
	if !readPayload(o, text, e) && !readPubSub(o, text, e) {
		data := o.inner(text)
		// Many payloads have an action, so that alone does not make one a native event.
		if !hasAction(data) || !slices.ContainsFunc(strings.Fields("outcome actor_id actor_email actorId actorEmail"), func(name string) bool { return data.peek(name) != "" }) {
			return false
		}
		data.lenient = true // its outcome may be the word of another system
		readNative(data, e)
		o.absorb(data)
	}
	o.take("data")
	return true
}

// readPubSub reads the event in the message that Eventarc delivers. As in [readPayload], one that is not valid is no fault.
func readPubSub(o *object, text string, e *event.Event) bool {
	if rawjson.Get(text, "message", "data") == "" || o.depth >= maxWrappers {
		return false
	}
	data, read := o.inner(text), event.Event{TS: event.NoTime}
	if data.lenient = false; !unwrap(data, &read, nil, maxWrappers-1) {
		return false
	}
	if data.check(&read); data.err != nil {
		return false
	}
	*e = read
	o.absorb(data)
	return true
}

// inTransit are the attributes that brokers and tracers set anew on each delivery.
var inTransit = strings.Fields(`traceparent tracestate baggage traceid correlationcontext deliveryattempt deliverycount redelivered retrycount
	knativearrivaltime knativebrokerttl knativehistory knativeerrorcode knativeerrordata knativeerrordest`)

// withoutTransit returns a CloudEvent without those, or "" if it has none.
func withoutTransit(members []rawjson.Member) string {
	isInTransit := func(m rawjson.Member) bool { return slices.Contains(inTransit, m.Name) }
	if !slices.ContainsFunc(members, isInTransit) {
		return ""
	}
	return rawjson.Object(slices.DeleteFunc(slices.Clone(members), isInTransit))
}

// googleOutcomes maps the status codes of Google's APIs that are not plain failures.
var googleOutcomes = map[string]string{"": event.Success, "0": event.Success, "5": event.NotFound, "6": event.Conflict, "7": event.Denied, "16": event.Denied}

// readGoogleCall reads a Cloud Audit Logs entry, since they all have the same type.
func readGoogleCall(call string, e *event.Event) {
	field := func(path ...string) string { return scalar(rawjson.Get(call, path...)) }
	e.Action, e.Service = cmp.Or(field("methodName"), e.Action), field("serviceName")
	e.ActorEmail, e.ResourceID = field("authenticationInfo", "principalEmail"), cmp.Or(field("resourceName"), e.ResourceID)
	e.IP, e.UserAgent = field("requestMetadata", "callerIp"), field("requestMetadata", "callerSuppliedUserAgent")
	e.Outcome, e.Reason = cmp.Or(googleOutcomes[field("status", "code")], event.Failure), field("status", "message")
}

// dataValue is text as JSON if that is what it holds, and otherwise as a string.
func dataValue(data []byte) string {
	if compact, err := rawjson.Compact(nil, data); err == nil {
		return string(compact)
	}
	return rawjson.Quote(string(data))
}

// Structured returns the JSON form of a CloudEvent that came in HTTP's binary
// mode: its attributes as ce- headers, and its data as the body.
func Structured(header http.Header, body []byte) []byte {
	var members []rawjson.Member
	for name, values := range header {
		if name, ok := strings.CutPrefix(strings.ToLower(name), "ce-"); ok {
			value, err := url.PathUnescape(values[0])
			if err != nil {
				value = values[0]
			}
			members = append(members, rawjson.Member{Name: name, Value: rawjson.Quote(value)})
		}
	}
	// A retry must give the same text, and so the same id.
	slices.SortFunc(members, func(a, b rawjson.Member) int { return cmp.Compare(a.Name, b.Name) })
	if contentType := header.Get("Content-Type"); contentType != "" {
		members = append(members, rawjson.Member{Name: "datacontenttype", Value: rawjson.Quote(contentType)})
	}
	if utf8.Valid(body) && len(body) > 0 {
		members = append(members, rawjson.Member{Name: "data", Value: dataValue(body)})
	} else if len(body) > 0 {
		members = append(members, rawjson.Member{Name: "data_base64", Value: rawjson.Quote(base64.StdEncoding.EncodeToString(body))})
	}
	return []byte(rawjson.Object(members))
}
