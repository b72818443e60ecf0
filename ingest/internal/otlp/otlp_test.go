package otlp

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	common "go.opentelemetry.io/proto/slim/otlp/common/v1"
	logs "go.opentelemetry.io/proto/slim/otlp/logs/v1"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/property"
)

// lines returns each record of a request as its tenant and its record line, or as its fault.
func lines(encoding Encoding, body []byte) (all []string, err error) {
	err = Records(encoding, body, func(record *Record) error {
		var e event.Event
		if reading, err := record.Event(&e); err != nil {
			all = append(all, "refused: "+err.Error())
		} else {
			e.TS, e.TenantID = max(e.TS, 0), reading.Tenant
			all = append(all, string(e.AppendLine(nil)))
		}
		return nil
	})
	return all, err
}

func pairs(namesAndValues ...string) string {
	var list []string
	for i := 0; i < len(namesAndValues); i += 2 {
		list = append(list, fmt.Sprintf(`{"key":%q,"value":{"stringValue":%q}}`, namesAndValues[i], namesAndValues[i+1]))
	}
	return "[" + strings.Join(list, ",") + "]"
}

func request(records ...string) []byte {
	return []byte(`{"resourceLogs":[{"scopeLogs":[{"logRecords":[` + strings.Join(records, ",") + `],"scope":{"name":"lib"}}],` +
		`"resource":{"attributes":` + pairs("service.name", "svc", "tenant.id", "outer") + `}}],"later":1}`)
}

var examples = map[string][]string{
	`{"timeUnixNano":"1773477000000000001","eventName":"a","severityNumber":14,"body":{"stringValue":"text"},"traceId":"5B8EFFF798038103D269B633813FC60C","spanId":"eee19b7ec3c1b174","new":{}}`: {
		`"ts":"2026-03-14T08:30:00.000000001Z","tenant_id":"outer","action":"a","outcome":"unknown","severity":"warning","message":"text"`,
		`"request_id":"5b8efff798038103d269b633813fc60c","service":"svc","source":"otlp"`, `"metadata":{"span_id":"eee19b7ec3c1b174","resource":{"tenant.id":"outer"},"scope":{"name":"lib"}}`},
	`{"timeUnixNano":0,"observedTimeUnixNano":1773477000000000000,"attributes":` + pairs("event.name", "a", "enduser.id", "u", "user.email", "e", "user.name", "N", "client.address", "192.0.2.1",
		"user_agent.original", "UA", "error.type", "T", "log.record.uid", "k", "tenant.id", "inner", "resource_id", "r") + `}`: {
		`"ts":"2026-03-14T08:30:00Z","tenant_id":"inner","action":"a","outcome":"failure","reason":"T","actor_id":"u","actor_email":"e","actor_name":"N","resource_id":"r","ip":"192.0.2.1","user_agent":"UA"`,
		`"idempotency_key":"k"`},
	`{"eventName":"a","attributes":[{"key":"i","value":{"intValue":"9007199254740993"}},{"key":"j","value":{"intValue":2}},{"key":"d","value":{"doubleValue":"NaN"}},` +
		`{"key":"b","value":{"bytesValue":"AAE="}},{"key":"l","value":{"arrayValue":{"values":[{"boolValue":true},{}]}}},{"key":"half","value":{"stringValue":"\ud83d"}}]}`: {
		`"metadata":{"i":9007199254740993,"j":2,"d":"NaN","b":"AAE=","l":[true,null],"half":"` + "\uFFFD"},
	`{"attributes":` + pairs("user.id", "logger") + `,"body":{"kvlistValue":{"values":` + pairs("action", "a", "actorId", "body", "outcome", "odd", "source", "annal") + `}}}`: {
		`"action":"a","outcome":"unknown","actor_id":"body"`, `"outcome":"odd","actor_id":"logger"`, `"source":"annal","resource"`},
	`{"eventName":"a","body":{"kvlistValue":{"values":` + pairs("action", "b") + `}}}`:                         {`"action":"a"`, `"metadata":{"action":"b"`},
	`{"body":{"kvlistValue":{"values":` + pairs("eventSource", "s3.amazonaws.com", "eventName", "Get") + `}}}`: {`"action":"s3.Get"`},
	`{"body":{"stringValue":"a line"},"attributes":` + pairs("action", "a") + `}`:                              {"refused: it has no event name"},
	`{"body":{"kvlistValue":{}}}`:                                                                                      {"refused: it has no event name"},
	`{"eventName":"a","timeUnixNano":"18446744073709551615"}`:                                                          {"refused: its time is outside"},
	`{"eventName":"a","timeUnixNano":"private"}`:                                                                       {"refused: it cannot be decoded: invalid value for fixed64 field timeUnixNano"},
	`{"eventName":"a","body":{"stringValue":"` + strings.Repeat("x", event.MaxSize) + `"}}`:                            {"refused: the event is larger than 512 KiB"},
	`{"eventName":"a","body":` + strings.Repeat(`{"arrayValue":{"values":[`, 70) + strings.Repeat("]}}", 70) + `}`:     {"refused: nested more than 64 levels"},
	`{"eventName":"a","body":` + strings.Repeat(`{"arrayValue":{"values":[`, 2000) + strings.Repeat("]}}", 2000) + `}`: {"refused: it cannot be decoded"},
}

func TestARecordBecomesAnEventOrIsRefusedAlone(t *testing.T) {
	for record, want := range examples {
		got, err := lines(json{}, request(record, `{"eventName":"next"}`))
		if err != nil || len(got) != 2 {
			t.Fatalf("%.200s: %v, %v", record, got, err)
		}
		check.Holds(t, record[:min(len(record), 80)], got[0]+got[1], append(want, `"action":"next"`)...)
		check.Lacks(t, "a fault", got[0], "private")
	}
}

func TestTheSameUIDFromAnotherResourceIsAnotherEvent(t *testing.T) {
	ids := map[string]bool{}
	for _, host := range []string{"a", "b", "a"} {
		body := `{"resourceLogs":[{"resource":{"attributes":` + pairs("host.name", host) + `},"scopeLogs":[{"logRecords":[{"eventName":"e","attributes":` + pairs("log.record.uid", "1") + `}]}]}]}`
		check.Equal(t, "the error", Records(json{}, []byte(body), func(record *Record) error {
			var e event.Event
			reading, err := record.Event(&e)
			event.NewStamper(nil).Stamp(&e, reading.Sent, 1)
			ids[e.ID] = true
			return err
		}), nil)
	}
	check.Equal(t, "events", len(ids), 2)
}

func TestWhatIsNoRequestIsRefusedWhole(t *testing.T) {
	for _, body := range []string{"", "[]", `{"action":"a"}`, `{"resourceLogs":{}}`, `{"resourceLogs":[1]}`, `{"resourceLogs":[{"scopeLogs":[{"logRecords":1}]}]}`, `{"resourceLogs":[`} {
		if _, err := lines(json{}, []byte(body)); err == nil {
			t.Errorf("%q passes as JSON", body)
		}
	}
	for _, body := range []string{"\x0a\x05\x12", "\x08\x01", `{"resourceLogs":[]}`} {
		if _, err := lines(protobuf{}, []byte(body)); err == nil {
			t.Errorf("%q passes as protobuf", body)
		}
	}
	if _, err := lines(protobuf{}, []byte(strings.Repeat("\x0a\x00", maxParts+1))); !errors.Is(err, ErrTooMany) {
		t.Errorf("many empty resources give %v", err)
	}
}

func drawValue(t *rapid.T, depth int) *common.AnyValue {
	switch kind := rapid.IntRange(0, 5).Draw(t, "kind"); {
	case kind == 0:
		return &common.AnyValue{Value: &common.AnyValue_IntValue{IntValue: rapid.Int64().Draw(t, "int")}}
	case kind == 1:
		return &common.AnyValue{Value: &common.AnyValue_DoubleValue{DoubleValue: math.Float64frombits(rapid.Uint64().Draw(t, "bits"))}}
	case kind == 2:
		return &common.AnyValue{Value: &common.AnyValue_BytesValue{BytesValue: rapid.SliceOf(rapid.Byte()).Draw(t, "bytes")}}
	case kind == 3 && depth < 3:
		return &common.AnyValue{Value: &common.AnyValue_KvlistValue{KvlistValue: &common.KeyValueList{Values: drawPairs(t, depth+1)}}}
	}
	return &common.AnyValue{Value: &common.AnyValue_StringValue{StringValue: rapid.String().Draw(t, "text")}}
}

func drawPairs(t *rapid.T, depth int) (list []*common.KeyValue) {
	for range rapid.IntRange(0, 4).Draw(t, "pairs") {
		name := rapid.SampledFrom(strings.Fields("user.id action outcome ts metadata changes message resource tenant.id é")).Draw(t, "name")
		list = append(list, &common.KeyValue{Key: name, Value: drawValue(t, depth)})
	}
	return list
}

func TestBothEncodingsGiveTheSameEvent(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		record := &logs.LogRecord{EventName: "a", TimeUnixNano: rapid.Uint64Max(event.MaxTime).Draw(t, "time"), Body: drawValue(t, 0), Attributes: drawPairs(t, 0),
			TraceId: rapid.SliceOfN(rapid.Byte(), 16, 16).Draw(t, "trace")}
		data := &logs.LogsData{ResourceLogs: []*logs.ResourceLogs{{ScopeLogs: []*logs.ScopeLogs{{LogRecords: []*logs.LogRecord{record}}}}}}
		binary, _ := proto.Marshal(data)
		record.TraceId, _ = base64.StdEncoding.DecodeString(hex.EncodeToString(record.TraceId)) // so that the library writes it in hex
		text, _ := protojson.Marshal(data)
		fromBinary, binaryErr := lines(protobuf{}, binary)
		fromText, textErr := lines(json{}, text)
		if err := errors.Join(binaryErr, textErr); err != nil || fromBinary[0] != fromText[0] || !rawjson.IsObject(fromText[0]) {
			t.Fatalf("%v\n%s\n%s", err, fromBinary, fromText)
		}
	})
}

func FuzzRecords(f *testing.F) {
	for record := range examples {
		if len(record) < 2000 {
			var data logs.LogsData
			_ = protojson.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(request(record), &data) // a bad one is a good seed too
			binary, _ := proto.Marshal(&data)
			f.Add(request(record))
			f.Add(binary)
		}
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		for _, encoding := range []Encoding{json{}, protobuf{}} {
			all, _ := lines(encoding, body)
			for _, line := range all {
				if strings.HasPrefix(line, "refused: ") {
					continue
				}
				e, exact := event.ParseLine(line)
				if _, err := rawjson.Compact(nil, []byte(line)); err != nil && !errors.Is(err, rawjson.ErrTooDeep) || !exact || e.Action == "" || e.Source == event.OwnSource {
					t.Fatalf("%s is no record: %v", line, err)
				}
			}
		}
	})
}
