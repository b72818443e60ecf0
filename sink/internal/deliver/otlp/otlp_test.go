package otlp

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	collector "go.opentelemetry.io/proto/slim/otlp/collector/logs/v1"
	common "go.opentelemetry.io/proto/slim/otlp/common/v1"
	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/property"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

func byKey(pairs []*common.KeyValue) map[string]*common.AnyValue {
	values := map[string]*common.AnyValue{}
	for _, pair := range pairs {
		values[pair.Key] = pair.Value
	}
	return values
}

func jsonOf(value *common.AnyValue) string {
	var parts []string
	switch v := value.Value.(type) {
	case *common.AnyValue_StringValue:
		return rawjson.Quote(v.StringValue)
	case *common.AnyValue_IntValue:
		return fmt.Sprint(v.IntValue)
	case *common.AnyValue_DoubleValue:
		return fmt.Sprint(v.DoubleValue)
	case *common.AnyValue_BoolValue:
		return fmt.Sprint(v.BoolValue)
	case *common.AnyValue_ArrayValue:
		for _, element := range v.ArrayValue.Values {
			parts = append(parts, jsonOf(element))
		}
		return "[" + strings.Join(parts, ",") + "]"
	case *common.AnyValue_KvlistValue:
		for _, pair := range v.KvlistValue.Values {
			parts = append(parts, rawjson.Quote(pair.Key)+":"+jsonOf(pair.Value))
		}
		return "{" + strings.Join(parts, ",") + "}"
	}
	return "null"
}

func TestWhatAValueCannotHoldExactlyStaysJSON(t *testing.T) {
	deep := func(levels int, inner string) string {
		return strings.Repeat(`{"a":`, levels) + inner + strings.Repeat("}", levels)
	}
	for json, want := range map[string]string{
		"[1.50,0.0,9223372036854775807,0.30000000000000004]":        "[1.5,0,9223372036854775807,0.30000000000000004]",
		"[9223372036854775809,1e400,1e-400,0.12345678901234567890]": `["9223372036854775809","1e400","1e-400","0.12345678901234567890"]`,
		deep(rawjson.MaxDepth, "1"):                                 deep(maxDepth, rawjson.Quote(deep(rawjson.MaxDepth-maxDepth, "1"))),
	} {
		var pair common.KeyValue
		check.Equal(t, "the error", proto.UnmarshalOptions{RecursionLimit: 90}.Unmarshal(appendValue(nil, pairValue, json, 0), &pair), nil)
		check.Equal(t, json, jsonOf(pair.Value), want)
	}
}

func TestTheProtocolsTypesReadBackEveryField(t *testing.T) {
	// Lengths around 128 and 16,384 change how many bytes a length takes.
	texts := rapid.OneOf(rapid.String(), rapid.Map(rapid.OneOf(rapid.IntRange(90, 130), rapid.IntRange(16_350, 16_390)), func(n int) string { return strings.Repeat("x", n) }))
	property.Check(t, func(t *rapid.T) {
		var batch target.Batch
		for range rapid.IntRange(1, 3).Draw(t, "events") {
			e := event.Event{TS: rapid.Int64Range(0, event.MaxTime).Draw(t, "ts"), CreatedAt: 7, Sequence: rapid.Uint64Range(1, 1<<62).Draw(t, "sequence")}
			for _, f := range event.Strings {
				if *f.Of(&e) = texts.Draw(t, f.Name); f.Kind == event.JSON {
					*f.Of(&e) = `{"a":[` + rawjson.Quote(*f.Of(&e)) + `,-1,0.5,true,null,{}]}`
				}
			}
			e.TenantID, e.Severity, e.Service = "t", event.Warning, rapid.SampledFrom([]string{"", "api"}).Draw(t, "service")
			batch.Events, batch.Entries = append(batch.Events, e), append(batch.Entries, appendRecord(nil, &e, nil))
		}
		var read collector.ExportLogsServiceRequest
		if err := proto.Unmarshal(request("t", batch), &read); err != nil {
			t.Fatal(err)
		}
		var events []event.Event
		for _, resource := range read.ResourceLogs {
			origin := byKey(resource.Resource.Attributes)
			for _, record := range resource.ScopeLogs[0].LogRecords {
				values := byKey(record.Attributes)
				e := event.Event{TS: int64(record.TimeUnixNano), CreatedAt: int64(record.ObservedTimeUnixNano), Sequence: uint64(values["annal.sequence_id"].GetIntValue())}
				for i, f := range event.Fields {
					if f.Kind == event.JSON {
						*f.Of(&e) = jsonOf(values[attributes[i]])
					} else if f.Of != nil {
						*f.Of(&e) = values[attributes[i]].GetStringValue()
					}
				}
				e.Reason = cmp.Or(e.Reason, values["error.type"].GetStringValue())
				e.Action, e.Message, e.Severity = record.EventName, record.Body.GetStringValue(), map[int32]string{13: event.Warning}[int32(record.SeverityNumber)]
				e.TenantID, e.Service = origin["tenant.id"].GetStringValue(), strings.TrimPrefix(origin["service.name"].GetStringValue(), "annal")
				events = append(events, e)
			}
		}
		if !slices.Equal(events, batch.Events) {
			t.Fatal("the events have changed")
		}
	})
}

func TestAReplyGivesTheRejectedCount(t *testing.T) {
	for body, want := range map[string]uint64{"": 0, "{}": 0, `{"partialSuccess":{"rejectedLogRecords":"3"}}`: 3, `{"partialSuccess":{"rejectedLogRecords":4}}`: 4, "\n\x02\x08\x05": 5} {
		count, ok := rejectedRecords("", []byte(body))
		check.Equal(t, body, []any{count, ok}, []any{want, true})
	}
	_, ok := rejectedRecords("text/html; charset=utf-8", nil)
	check.Equal(t, "a web page is a reply", ok, false)
}

func FuzzReplyAgreesWithTheProtocolsTypes(f *testing.F) {
	f.Add([]byte("\n\x05\x08\x05\x12\x01x"))
	f.Add([]byte("\n\x02\x08\x05\n\x00"))
	f.Add([]byte("<html>"))
	f.Fuzz(func(t *testing.T, body []byte) {
		count, ok := rejectedRecords(protobuf, body)
		var reply collector.ExportLogsServiceResponse
		if len(body) > 0 && body[0] != '{' && proto.Unmarshal(body, &reply) == nil {
			check.Equal(t, "the count", []any{count, ok}, []any{uint64(reply.PartialSuccess.GetRejectedLogRecords()), true})
		}
	})
}
