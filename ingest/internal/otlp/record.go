package otlp

import (
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"

	common "go.opentelemetry.io/proto/slim/otlp/common/v1"
	logs "go.opentelemetry.io/proto/slim/otlp/logs/v1"
	resource "go.opentelemetry.io/proto/slim/otlp/resource/v1"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// attributeFields has the attributes of the semantic conventions that are Annal's fields, best first.
var attributeFields = []struct {
	field      string
	attributes []string
}{
	{"actor_id", []string{"user.id", "enduser.id"}},
	{"actor_email", []string{"user.email"}},
	{"actor_name", []string{"user.full_name", "user.name"}},
	{"ip", []string{"client.address"}},
	{"user_agent", []string{"user_agent.original"}},
	{"reason", []string{"error.type"}},
	{"idempotency_key", []string{"log.record.uid"}},
}

const tenantAttribute = "tenant.id"

// attributes are the members of an object.
type attributes []rawjson.Member

func attributesOf(pairs []*common.KeyValue) attributes {
	members := make(attributes, len(pairs))
	for i, pair := range pairs {
		members[i] = rawjson.Member{Name: pair.GetKey(), Value: jsonOf(pair.GetValue())}
	}
	return members
}

// index finds a scalar that is not empty.
func (a attributes) index(name string) int {
	return slices.IndexFunc(a, func(m rawjson.Member) bool {
		return m.Name == name && !rawjson.IsObject(m.Value) && !rawjson.IsArray(m.Value) && rawjson.Text(m.Value) != ""
	})
}

func (a attributes) text(name string) string {
	if i := a.index(name); i >= 0 {
		return rawjson.Text(a[i].Value)
	}
	return ""
}

// take removes the first of some attributes that is there.
func (a *attributes) take(names ...string) (text string) {
	for _, name := range names {
		if i := a.index(name); i >= 0 {
			text, *a = rawjson.Text((*a)[i].Value), slices.Delete(*a, i, i+1)
			break
		}
	}
	return text
}

// add adds a string, unless it is empty or the name is taken.
func (a *attributes) add(name, text string) {
	if text != "" && a.index(name) < 0 {
		*a = append(*a, rawjson.Member{Name: name, Value: rawjson.Quote(text)})
	}
}

func jsonOf(value *common.AnyValue) string {
	switch v := value.GetValue().(type) {
	case *common.AnyValue_StringValue:
		return rawjson.Quote(v.StringValue)
	case *common.AnyValue_BoolValue:
		return strconv.FormatBool(v.BoolValue)
	case *common.AnyValue_IntValue:
		return strconv.FormatInt(v.IntValue, 10)
	case *common.AnyValue_DoubleValue:
		return numberOf(v.DoubleValue)
	case *common.AnyValue_BytesValue:
		return rawjson.Quote(base64.StdEncoding.EncodeToString(v.BytesValue))
	case *common.AnyValue_KvlistValue:
		return rawjson.Object(attributesOf(v.KvlistValue.GetValues()))
	case *common.AnyValue_ArrayValue:
		elements := make([]string, len(v.ArrayValue.GetValues()))
		for i, element := range v.ArrayValue.GetValues() {
			elements[i] = jsonOf(element)
		}
		return "[" + strings.Join(elements, ",") + "]"
	}
	return "null"
}

func numberOf(n float64) string {
	switch size := math.Abs(n); {
	case math.IsNaN(n) || math.IsInf(n, 0):
		return rawjson.Quote(strconv.FormatFloat(n, 'g', -1, 64)) // JSON has no such number
	case size >= 1e21 || size < 1e-6:
		return strconv.FormatFloat(n, 'g', -1, 64)
	}
	return strconv.FormatFloat(n, 'f', -1, 64)
}

// An origin is what the records of one resource and scope share.
type origin struct {
	tenant, service string
	resource, scope string // JSON, or empty
	fault           error
}

func originOf(sender *resource.Resource, fault error) origin {
	rest := attributesOf(sender.GetAttributes())
	o := origin{tenant: rest.text(tenantAttribute), service: rest.take("service.name"), fault: fault}
	if len(rest) > 0 {
		o.resource = rawjson.Object(rest)
	}
	return o
}

func (o origin) within(library *common.InstrumentationScope, fault error) origin {
	scope := attributesOf(library.GetAttributes())
	scope.add("name", library.GetName())
	scope.add("version", library.GetVersion())
	if o.tenant, o.fault = cmp.Or(scope.text(tenantAttribute), o.tenant), cmp.Or(o.fault, fault); len(scope) > 0 {
		o.scope = rawjson.Object(scope)
	}
	return o
}

// A Record is one log record, with its resource and scope.
type Record struct {
	origin  origin
	log     *logs.LogRecord
	size    int // as it was sent
	fault   error
	decoder *format.Decoder
}

// A Reading is what else is known of a record once it is an event.
type Reading struct {
	// Tenant is the attribute tenant.id of the record, its scope or its resource.
	Tenant string
	// Sent is the record with its resource and scope, since two hosts can choose the same uid. It is the same in either encoding and in any batch.
	Sent string
	// Work is the number of bytes that were looked at, also for a record that is refused.
	Work int
}

var errTime = errors.New("its time is outside the years 1970 to 2261")

// Event replaces e by the record. docs/producers.md has the mapping.
func (r *Record) Event(e *event.Event) (Reading, error) {
	if err := cmp.Or(r.origin.fault, r.fault); err != nil {
		return Reading{Work: r.size}, err
	}
	own := attributesOf(r.log.GetAttributes())
	name := r.log.GetEventName()
	if strings.TrimSpace(name) == "" {
		name = strings.TrimSpace(own.take("otel.event.name", "event.name"))
	}
	body, isEvent := jsonOf(r.log.GetBody()), r.log.GetBody().GetKvlistValue() != nil
	if name == "" && !isEvent {
		return Reading{Work: r.size}, format.ErrNoEventName
	}
	reading := Reading{Tenant: cmp.Or(own.text(tenantAttribute), r.origin.tenant), Work: r.size}

	ns := cmp.Or(r.log.GetTimeUnixNano(), r.log.GetObservedTimeUnixNano())
	if ns > event.MaxTime {
		return reading, errTime
	}
	header := r.header(own, int64(ns))
	if rawjson.IsString(body) {
		header = append(attributes{{Name: "message", Value: body}}, header...)
	} else if !isEvent && body != "null" {
		header = append(header, rawjson.Member{Name: "body", Value: body})
	}
	if !isEvent {
		body = "{}"
	}
	reading.Work += len(r.origin.resource) + len(r.origin.scope) + len(r.origin.service)
	for _, shared := range []rawjson.Member{{Name: "resource", Value: r.origin.resource}, {Name: "scope", Value: r.origin.scope}} {
		if shared.Value != "" {
			header = append(header, shared)
		}
	}
	whole := rawjson.Object(header)
	if reading.Sent = "[" + rawjson.Quote(name) + "," + whole + "," + body + "]"; len(reading.Sent) > event.MaxSize {
		return reading, format.ErrTooLarge
	}
	for _, object := range []string{whole, body} {
		if _, err := rawjson.Compact(nil, []byte(object)); err != nil { // it can only be too deep
			return reading, err
		}
	}
	return reading, r.decoder.DecodeRecord(name, whole, body, e)
}

// header returns the record's members under the names of native fields. An attribute that has such a name itself is
// read as that field, and the others go to metadata.
func (r *Record) header(own attributes, ns int64) attributes {
	var header attributes
	if ns != 0 {
		header.add("ts", event.FormatTime(ns))
	}
	isFailure := own.index("error.type") >= 0
	for _, mapping := range attributeFields {
		header.add(mapping.field, own.take(mapping.attributes...))
	}
	header = append(header, own...)
	if isFailure {
		header.add("outcome", event.Failure)
	}
	switch level := r.log.GetSeverityNumber(); {
	case level >= logs.SeverityNumber_SEVERITY_NUMBER_ERROR && level <= logs.SeverityNumber_SEVERITY_NUMBER_FATAL4:
		header.add("severity", event.Error)
	case level >= logs.SeverityNumber_SEVERITY_NUMBER_WARN && level <= logs.SeverityNumber_SEVERITY_NUMBER_WARN4:
		header.add("severity", event.Warning)
	}
	header.add("service", r.origin.service)
	if trace := idOf(r.log.GetTraceId()); header.index("request_id") < 0 {
		header.add("request_id", trace)
	} else {
		header.add("trace_id", trace)
	}
	header.add("span_id", idOf(r.log.GetSpanId()))
	header.add("severity_text", r.log.GetSeverityText())
	if dropped := r.log.GetDroppedAttributesCount(); dropped > 0 {
		header = append(header, rawjson.Member{Name: "dropped_attributes_count", Value: strconv.Itoa(int(dropped))})
	}
	return header
}

// idOf is empty for an id of zeros, which stands for none.
func idOf(id []byte) string {
	if text := hex.EncodeToString(id); strings.Trim(text, "0") != "" {
		return text
	}
	return ""
}
