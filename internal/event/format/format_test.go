package format

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

// read returns the events of an input, and what was wrong with the rest.
func read(input io.Reader, options Options) (events []event.Event, faults []string) {
	options.Files = true
	text, err := Open(input)
	if err != nil {
		return nil, []string{err.Error()}
	}
	defer text.Close()
	source, err := NewSource(text, NewReader(nil), options)
	options.Format = FormatOf(source, options.Format)
	decoder, _ := NewDecoder(options)
	for err == nil {
		var item Item
		var e event.Event
		if item, err = source.Next(); err == nil && item.Err == nil {
			item.Err = decoder.Decode(item.JSON, &e)
		}
		if item.Err != nil {
			faults = append(faults, fmt.Sprintf("line %d: %v", item.Line, item.Err))
		} else if err == nil {
			events = append(events, e)
		}
	}
	if !errors.Is(err, io.EOF) {
		faults = append(faults, err.Error())
	}
	return events, faults
}

func encoded(e encoding.Encoding, text string) string {
	text, _ = e.NewEncoder().String(text)
	return text
}

func gzipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return out.String()
}

func zstded(text string) string {
	w, _ := zstd.NewWriter(nil)
	return string(w.EncodeAll([]byte(text), nil))
}

const (
	first  = `{"ts":"2026-03-14T08:30:00Z","action":"report.view","actor_id":"42","message":"Café – 5 €, \"soon\"","ip":"192.0.2.1"}`
	second = `{"ts":"2026-03-15T09:00:00Z","action":"report.delete","outcome":"denied"}`
	lines  = first + "\n" + second + "\n"
	rows   = "ts,action,actor_id,message,ip,outcome\n" + `2026-03-14T08:30:00Z,report.view,42,"Café – 5 €, ""soon""",192.0.2.1,` + "\n2026-03-15T09:00:00Z,report.delete,,,,denied\n"
)

func TestAFileAsPeopleSaveItGivesTheEventsOfACleanOne(t *testing.T) {
	want, _ := read(strings.NewReader(lines), Options{})
	if len(want) != 2 || want[0].Message != `Café – 5 €, "soon"` || want[1].TS != 1773565200e9 {
		t.Fatalf("the clean file gives %+v", want)
	}
	separated := func(by string) string { return strings.ReplaceAll(strings.ReplaceAll(rows, ",", by), "€"+by, "€,") }
	timed := func(form string) string { return strings.Replace(lines, `"2026-03-14T08:30:00Z"`, form, 1) }
	forms := map[string]string{
		"an array": "[" + first + "," + second + "]", "concatenated": first + second,
		"pretty-printed":     strings.NewReplacer(`{"`, "{\n  \"", `,"`, ",\n  \"", `"}`, "\"\n}").Replace(lines),
		"a number for an id": strings.Replace(lines, `"42"`, "42", 1), "nulls": strings.Replace(lines, `"outcome"`, `"ip":null,"before":null,"metadata":null,"outcome"`, 1),
		"semicolons": separated(";"), "tabs": separated("\t"), "a sep= line": "sep=;\n" + separated(";"), "a title": "Audit report, March\n\n" + rows,
		"empty rows": strings.ReplaceAll(rows, "\n", "\n,,,,,\n"), "joined files": strings.Replace(rows, ",\n", ",\n"+rows[:strings.Index(rows, "\n")+1], 1),
		"spaced names": " TS , Action,Actor ID,MESSAGE,IP,Outcome" + rows[strings.Index(rows, "\n"):],
		"common names": "Timestamp (UTC),Event Type,User ID,Description,Source IP,Result" + rows[strings.Index(rows, "\n"):],
	}
	for _, form := range []string{`"2026-03-14 08:30:00.000Z"`, `"2026-03-14T10:30:00+02"`, `"2026-03-14T08:30:00"`, `"14 March 2026 08:30"`, `"14/03/2026 08:30"`,
		`1773477000`, `1773477000000`, `"1773477000000000"`, `1773477000000000000`} {
		forms["the time "+form] = timed(form)
	}
	for kind, clean := range map[string]string{"JSON ": lines, "CSV ": rows} {
		for name, text := range map[string]string{
			"clean": clean, "with a byte-order mark": "\uFEFF" + clean, "in Windows-1252": encoded(charmap.Windows1252, clean),
			"in UTF-16LE": encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), clean), "in UTF-16BE": encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), clean),
			"with CRLF": strings.ReplaceAll(clean, "\n", "\r\n"), "with CR": strings.ReplaceAll(clean, "\n", "\r"), "with no last newline": strings.TrimSpace(clean),
			"with blank lines": "\n" + strings.ReplaceAll(clean, "\n", "\n\n"), "in gzip": gzipped(clean), "in zstd": zstded("\uFEFF" + clean),
		} {
			forms[kind+name] = text
		}
	}
	for name, text := range forms {
		if got, faults := read(iotest.OneByteReader(strings.NewReader(text)), Options{}); !reflect.DeepEqual(got, want) || faults != nil {
			t.Errorf("%s: %v\n%+v", name, faults, got)
		}
	}
	oslo, _ := time.LoadLocation("Europe/Oslo")
	if got, _ := read(strings.NewReader(strings.NewReplacer("08:30:00Z", "09:30:00", "action", "Deed").Replace(rows)), Options{Zone: oslo, Mapping: Mapping{Rules: []*Rule{{Field: "action", From: []string{"deed"}}}}}); !reflect.DeepEqual(got, want) {
		t.Errorf("with a zone and a mapping: %+v", got)
	}
}

func TestAnAddressIsTakenOutOfWhatHoldsOne(t *testing.T) {
	for sent, want := range map[string]string{"192.0.2.1:443": "192.0.2.1", "192.0.2.1, 10.0.0.1": "192.0.2.1", "[2001:DB8::1]:80": "2001:db8::1", "AWS Internal": ""} {
		if got, _ := read(strings.NewReader(`{"action":"a","ip":"`+sent+`"}`), Options{}); got[0].IP != want || got[0].Metadata != `{"ip":"`+sent+`"}` {
			t.Errorf("%s gives %q and %s", sent, got[0].IP, got[0].Metadata)
		}
	}
}

const (
	cloudTrail = `{"eventID":"c-1","eventTime":"2026-03-14T08:30:00Z","eventSource":"s3.amazonaws.com","eventName":"GetObject","errorCode":"AccessDenied",` +
		`"sourceIPAddress":"192.0.2.1","userIdentity":{"type":"IAMUser","arn":"arn:aws:iam::1:user/u"},"awsRegion":"kept"}`
	kubernetes = `{"auditID":"k-1","verb":"get","requestReceivedTimestamp":"2026-03-14T08:30:00.000000Z","user":{"username":"u"},"sourceIPs":["192.0.2.1"],` +
		`"objectRef":{"resource":"pods","namespace":"n","name":"p"},"responseStatus":{"code":403},"level":"kept"}`
)

var samples = map[string]string{
	cloudTrail:                         "s3.GetObject denied arn:aws:iam::1:user/u 192.0.2.1 c-1",
	`{"Records":[` + cloudTrail + `]}`: "s3.GetObject denied arn:aws:iam::1:user/u 192.0.2.1 c-1",
	`{"version":"0","id":"e","detail-type":"AWS API Call via CloudTrail","source":"aws.s3","detail":` + cloudTrail + `}`: "s3.GetObject denied arn:aws:iam::1:user/u 192.0.2.1 c-1",
	kubernetes: "pods.get denied u 192.0.2.1 k-1",
	`{"kind":"EventList","apiVersion":"audit.k8s.io/v1","metadata":{},"items":[` + kubernetes + `]}`: "pods.get denied u 192.0.2.1 k-1",
	`[{"uuid":"o-1","published":"2026-03-14T08:30:00.000Z","eventType":"user.session.start","actor":{"id":"u","alternateId":"u@example.com"},` +
		`"client":{"ipAddress":"192.0.2.1"},"outcome":{"result":"DENY"},"legacyEventType":"kept"}]`: "user.session.start denied u 192.0.2.1 o-1",
	`{"specversion":"1.0","id":"e-1","source":"/s","type":"thing.made","time":"2026-03-14T08:30:00Z","authid":"u","data_base64":"eyJhIjoia2VwdCJ9"}`: "thing.made unknown u  e-1",
}

func TestEachFormatIsDetectedAndMapped(t *testing.T) {
	for text, want := range samples {
		events, faults := read(strings.NewReader(text), Options{})
		if len(events) != 1 || faults != nil {
			t.Fatalf("%s: %d events, %v", text, len(events), faults)
		}
		e := events[0]
		if got := strings.Join([]string{e.Action, e.Outcome, e.ActorID, e.IP, e.IdempotencyKey}, " "); got != want || e.TS != 1773477000e9 || !strings.Contains(e.Metadata, `"kept"`) {
			t.Errorf("got %s at %d with %s, want %s", got, e.TS, e.Metadata, want)
		}
	}
}

func TestABadEventIsNamedAndSpoilsNoOther(t *testing.T) {
	for bad, cause := range map[string]string{
		`{"action":"a","ts":"03/04/2026"}`: "could be March or April; use YYYY-MM-DD, or say which with --date-order", `{"action":"a`: "JSON", `text`: "not a JSON object",
		`{"ts":1773477000}`: "action is required", `{"action":"a","after":` + strings.Repeat("[", 100_000): "levels deep", `{"action":"` + strings.Repeat("a", 3<<20) + `"}`: "512 KiB",
	} {
		if events, faults := read(strings.NewReader(first+"\n"+bad+"\n"+second), Options{}); len(events) != 2 || len(faults) != 1 || !strings.HasPrefix(faults[0], "line 2: ") || !strings.Contains(faults[0], cause) {
			t.Errorf("%.40s: %d events, %v", bad, len(events), faults)
		}
	}
}

// endless counts what is read of a text that never ends.
type endless struct {
	filler byte
	read   int
}

func (e *endless) Read(p []byte) (int, error) {
	e.read += len(p)
	return copy(p, bytes.Repeat([]byte{e.filler}, len(p))), nil
}

func TestInputWithoutAnEndIsGivenUp(t *testing.T) {
	for start, filler := range map[string]byte{`{"action":"`: 'a', `[{"a":`: '[', "": ' ', "x": 0, "action,message\na,\"": 'a'} {
		rest := &endless{filler: filler}
		if _, faults := read(io.MultiReader(strings.NewReader(start), rest), Options{}); len(faults) != 1 || !strings.Contains(faults[0], "MiB") || rest.read > 2*maxSkip {
			t.Errorf("%q: %v after %d bytes", start, faults, rest.read)
		}
	}
}

// Whatever is accepted must make a record, and must not depend on how the input arrives.
func fuzzInput(f *testing.F, options Options, seeds ...string) {
	for _, seed := range seeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		events, _ := read(bytes.NewReader(input), options)
		for _, e := range events {
			e.TS = max(e.TS, 0)
			line := e.AppendLine(nil)
			if _, err := rawjson.Compact(nil, line); err != nil && !errors.Is(err, rawjson.ErrTooDeep) || e.Action == "" || e.Source == event.OwnSource {
				t.Fatalf("%s: %v", line, err)
			}
			if parsed, exact := event.ParseLine(string(line)); !exact || parsed.Action != e.Action {
				t.Fatalf("%s does not come back", line)
			}
		}
		if slowly, _ := read(iotest.OneByteReader(bytes.NewReader(input)), options); !reflect.DeepEqual(slowly, events) {
			t.Fatalf("%d events at once, and %d byte by byte", len(events), len(slowly))
		}
	})
}

func FuzzJSON(f *testing.F) {
	seeds := []string{lines, `{"msg":"{\"audit_schema\":\"lumi.audit.v1\",\"audit_event\":\"a\",\"audit_category\":\"auth\",\"audit_operation\":\"o\",` +
		`\"audit_outcome\":\"success\",\"actor_type\":\"system\",\"resource_type\":\"r\"}"}`, `{"eventType":"a","orgId":"o","createdAt":"2026-03-14"}`,
		`{"serviceName":"s","logType":"POLICY_CHANGE","sourceType":"API_GATEWAY","logEntity":{"message":"m","details":{}}}`,
		`{"action":"a","timestamp":1773477000,"actor":{"id":1},"context":{}}`, `{"action":"a","is_deleted":false}`}
	for _, around := range surroundings {
		seeds = append(seeds, around(okta))
	}
	seeds = append(seeds, workos, retraced, `{"kind":"EventList","items":[{"auditID":"1","verb":"get","a":1,"a":[},7]}`, `{"is_deleted":false,"action":"a","changes":[{"field":"f","to":1}]}`)
	for text := range samples {
		seeds = append(seeds, text)
	}
	fuzzInput(f, Options{}, seeds...)
}

func FuzzTable(f *testing.F) {
	fuzzInput(f, Options{Format: "csv"}, rows, "sep=;\r\nDate;Time;Event;Status;metadata\r\n14.03.2026;08:30;a;403;{}\r\n", oktaTable, cloudTrailTable, "action\tsequence_id\trecord_hash\r'=a\t1\t\"\r")
}

func BenchmarkDecode(b *testing.B) {
	text, reader := workload.Lines(workload.Workload{Events: 1000}.Batch(0)), NewReader(bytes.NewReader(nil))
	decoder, _ := NewDecoder(Options{})
	var e event.Event
	b.ReportAllocs()
	for b.Loop() {
		item, err := reader.Next()
		if err != nil {
			reader.Reset(bytes.NewReader(text))
		} else if err := decoder.Decode(item.JSON, &e); err != nil {
			b.Fatal(err)
		}
	}
}

func TestTheCodePageOfAnotherScriptIsRefusedUntilItIsNamed(t *testing.T) {
	for name, word := range map[string]string{"windows-1251": "Отчёт", "gbk": "销售报告", "shift_jis": "売上データ", "euc-kr": "보고서"} {
		page, _ := htmlindex.Get(name)
		for _, file := range []string{`{"action":"a","message":"` + word + `"}`, "action,message\na," + word + "\n"} {
			if events, faults := read(strings.NewReader(encoded(page, file)), Options{}); len(events) > 0 || !strings.Contains(fmt.Sprint(faults), "--encoding") {
				t.Errorf("%s without its name: %d events, %v", name, len(events), faults)
			}
			if events, faults := read(strings.NewReader(encoded(page, file)), Options{Encoding: name}); len(events) != 1 || events[0].Message != word {
				t.Errorf("%s: %v, %v", name, events, faults)
			}
		}
	}
	const western = "«\u00a0Étés\u00a0» à São João, hyvää yötä"
	if events, faults := read(strings.NewReader(encoded(charmap.Windows1252, `{"action":"a","message":"`+western+`"}`)), Options{}); len(events) != 1 || events[0].Message != western {
		t.Errorf("Windows-1252: %v, %v", events, faults)
	}
}

func TestAKubernetesStatusCanBeWrittenInAnyForm(t *testing.T) {
	for _, code := range []string{"403", "403.0", `"403"`} {
		if events, _ := read(strings.NewReader(`{"auditID":"1","verb":"get","responseStatus":{"code":`+code+`}}`), Options{}); events[0].Outcome != event.Denied {
			t.Errorf("%s is %s", code, events[0].Outcome)
		}
	}
}
