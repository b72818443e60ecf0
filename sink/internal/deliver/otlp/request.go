package otlp

import (
	"cmp"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

// The numbers of the fields in opentelemetry-proto. Records are written straight to the
// wire, because the generated types take several allocations for each attribute.
const (
	requestResourceLogs = 1

	resourceLogsResource, resourceLogsScopeLogs = 1, 2
	resourceAttributes                          = 1
	scopeLogsScope, scopeLogsRecords            = 1, 2
	scopeName                                   = 1

	recordTime, recordSeverityNumber, recordSeverityText = 1, 2, 3
	recordBody, recordAttributes                         = 5, 6
	recordObservedTime, recordEventName                  = 11, 12

	pairKey, pairValue                              = 1, 2
	valueString, valueBool, valueInt64, valueDouble = 1, 2, 3, 4
	valueArray, valuePairs                          = 5, 6
	listValues                                      = 1
)

var severityNumbers = map[string]uint64{event.Info: 9, event.Warning: 13, event.Error: 17}

// conventions gives the attribute of each field that has one in the semantic conventions,
// and none for those that the record or its resource holds.
var conventions = map[string]string{
	"id": "log.record.uid", "actor_id": "user.id", "actor_email": "user.email", "actor_name": "user.full_name",
	"ip": "client.address", "user_agent": "user_agent.original",
	"ts": "", "created_at": "", "action": "", "severity": "", "message": "", "tenant_id": "", "service": "",
	// Another Annal would take these for its own.
	"source": "annal.source", "idempotency_key": "annal.idempotency_key",
}

// attributes has the attribute of each of [event.Fields]. What a producer can set
// keeps its name, under which Annal's own /v1/logs reads it back.
var attributes = func() (keys []string) {
	for _, f := range event.Fields {
		key, conventional := conventions[f.Name]
		if !conventional && f.Own {
			key = "annal." + f.Name
		} else if !conventional {
			key = f.Name
		}
		keys = append(keys, key)
	}
	return keys
}()

// sizeOf is that of a field with a length, whose number is below 16.
func sizeOf(length int) int { return 1 + protowire.SizeBytes(length) }

// begin appends the start of a field that has a length.
func begin(dst []byte, field protowire.Number, length int) []byte {
	return protowire.AppendVarint(protowire.AppendTag(dst, field, protowire.BytesType), uint64(length))
}

func appendField[T string | []byte](dst []byte, field protowire.Number, content T) []byte {
	return append(begin(dst, field, len(content)), content...)
}

func appendText[T string | []byte](dst []byte, field protowire.Number, text T) []byte {
	return appendField(begin(dst, field, sizeOf(len(text))), valueString, text)
}

func appendAttribute(dst []byte, field protowire.Number, key, value string) []byte {
	if value == "" {
		return dst
	}
	dst = begin(dst, field, sizeOf(len(key))+sizeOf(sizeOf(len(value))))
	return appendText(appendField(dst, pairKey, key), pairValue, value)
}

func appendVarint(dst []byte, field protowire.Number, value uint64) []byte {
	return protowire.AppendVarint(protowire.AppendTag(dst, field, protowire.VarintType), value)
}

func appendTime(dst []byte, field protowire.Number, ns int64) []byte {
	return protowire.AppendFixed64(protowire.AppendTag(dst, field, protowire.Fixed64Type), uint64(ns))
}

// appendRecord appends the fields of a LogRecord. With an encoder, the body is what that
// makes of the event. Without one it is the message, and the other fields are attributes.
func appendRecord(dst []byte, e *event.Event, body target.Encoder) []byte {
	dst = appendTime(appendTime(dst, recordTime, e.TS), recordObservedTime, e.CreatedAt)
	dst = appendVarint(dst, recordSeverityNumber, severityNumbers[e.Severity])
	dst = appendField(dst, recordSeverityText, strings.ToUpper(e.Severity))
	dst = appendField(dst, recordEventName, e.Action)
	// Many back ends still know only the attribute.
	dst = appendAttribute(dst, recordAttributes, "event.name", e.Action)
	if body != nil {
		dst = appendAttribute(dst, recordAttributes, conventions["id"], e.ID)
		return appendText(dst, recordBody, body(e, make([]byte, 0, 1024+e.Size())))
	}
	if e.Message != "" {
		dst = appendText(dst, recordBody, e.Message)
	}
	for i, f := range event.Fields {
		if attributes[i] == "" {
			continue
		}
		switch value := f.Text(e); {
		case value == "":
		case f.Kind == event.JSON || f.Kind == event.Number:
			dst = appendPair(dst, recordAttributes, attributes[i], value, 0)
		case f.Name == "reason" && e.Outcome != event.Success && e.Outcome != event.Unknown:
			dst = appendAttribute(dst, recordAttributes, "error.type", value)
		default:
			dst = appendAttribute(dst, recordAttributes, attributes[i], value)
		}
	}
	return dst
}

// request returns an ExportLogsServiceRequest. Neighbours from one service share a resource, so the order stays.
func request(tenant string, batch target.Batch) (body []byte) {
	scope := appendField(nil, scopeLogsScope, appendField(nil, scopeName, "annal"))
	var resource, records []byte
	for i := 0; i < len(batch.Events); {
		service := batch.Events[i].Service
		resource = appendAttribute(resource[:0], resourceAttributes, "tenant.id", tenant)
		resource = appendAttribute(resource, resourceAttributes, "service.name", cmp.Or(service, "annal"))
		for records = append(records[:0], scope...); i < len(batch.Events) && batch.Events[i].Service == service; i++ {
			records = appendField(records, scopeLogsRecords, batch.Entries[i])
		}
		body = begin(body, requestResourceLogs, sizeOf(len(resource))+sizeOf(len(records)))
		body = appendField(appendField(body, resourceLogsResource, resource), resourceLogsScopeLogs, records)
	}
	return body
}
