package format

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/property"
)

func readMapped(t *testing.T, file, text string) ([]event.Event, []string) {
	t.Helper()
	m, err := ParseMapping([]byte(file))
	if err != nil {
		t.Fatal(err)
	}
	return read(iotest.OneByteReader(strings.NewReader(text)), Options{Mapping: m})
}

func TestAMappingReadsAnyJSON(t *testing.T) {
	const file = `
events_at: .pages[].rows
fields:
  ts: [missing, when]
  action: what.a.b
  actor_name: people[1].called
  actor_email: {from: [login, mail], containing: "@"}
  resource_id: text.id
  outcome: {from: code, values: {"E*": failure, "E4*": denied}}
  metadata.colour: hue
  source: {default: mine}`
	const row = `{"when":1773477000,"what":{"a.b":"x"},"people":[1,{"called":"N"}],"login":"l","mail":"m@example.com","text":"{\"id\":7,\"k\":1}","code":"E403",` +
		`"hue":"red","ip":"192.0.2.1","severity":"P1","source":"theirs"}`
	events, faults := readMapped(t, file, `{"note":{"rows":[1]},"pages":[{"rows":[`+row+`],"n":1},{"rows":null},{"rows":`+row+`}]} {"pages":[{"other":1}]}`)
	check.Equal(t, "faults", faults, []string{`line 1: --events-at: there is no "rows" in the object with other`})
	check.Equal(t, "events", len(events), 2)
	wantFields(t, &events[1], `ts=2026-03-14T08:30:00Z action=x actor_name=N actor_email=m@example.com resource_id=7 outcome=denied ip=192.0.2.1 source=mine `+
		`metadata={"colour":"red","severity":"P1","source":"theirs","people":[1,null],"login":"l","text":{"k":1},"code":"E403"}`)
}

func TestAMappingAddsToAKnownFormat(t *testing.T) {
	events, faults := readMapped(t, "fields: {team: awsRegion, actor_id: userIdentity.type}", `{"Records":[`+cloudTrail+`]}`)
	check.Equal(t, "faults", faults, nil)
	wantFields(t, &events[0], "ts=2026-03-14T08:30:00Z action=s3.GetObject outcome=denied team=kept actor_id=IAMUser metadata.actor_id=arn:aws:iam::1:user/u")
}

func TestARowOfTotalsInAConsolesTableIsNoEvent(t *testing.T) {
	events, faults := read(strings.NewReader(oktaTable+"\nTotal,1"), Options{})
	check.Equal(t, "events and faults", []any{len(events), faults}, []any{1, []string{"line 3: the row has no time, so it is not an event"}})
}

func TestAMappingReadsATable(t *testing.T) {
	events, faults := readMapped(t, `{"fields": {"action": "Data.op", "outcome": {"from": "OK", "values": {"Y": "success"}}}}`, "Title\nOK;Data\nY;\"{\"\"op\"\":\"\"x\"\"}\"\n")
	check.Equal(t, "faults", faults, nil)
	wantFields(t, &events[0], `action=x outcome=success metadata={"OK":"Y"}`)
}

func TestWhatCannotBeMappedIsExplained(t *testing.T) {
	for file, want := range map[string]string{"": "has fields", "field: {}": "field field not found", "fields: {acton: a}": "did you mean action?", "fields: {id: a}": "producers set",
		"fields:\n  action: {form: a}": `line 2: action: "form" is not from`, "fields: {action: []}": "needs a path"} {
		_, err := ParseMapping([]byte(file))
		check.Holds(t, file, fmt.Sprint(err), want)
	}
	for text, want := range map[string]string{
		`{"kind":"k","when":1,"by":{"user":"private"}}`: "its fields are kind, when, by.user; import it with --map PATH=action --map when=ts --map by.user=actor_id",
		`{"event type":"private"}`:                      "import it with --map 'event type=action'",
		`{"n":1,"result":{"rows":[{"private":1}]}}`:     "import it with --events-at result.rows",
		`{"digestStartTime":"private","logFiles":[]}`:   "a CloudTrail digest",
	} {
		_, faults := read(strings.NewReader(text), Options{})
		check.Holds(t, text, fmt.Sprint(faults), want)
		check.Lacks(t, text, fmt.Sprint(faults), "private")
	}
	events, faults := readMapped(t, "fields: {action: a}", "// saved by hand\n[\n{\"a\":\"x\"}\n]")
	check.Equal(t, "JSON after a comment", []any{len(events), faults}, []any{1, []string{"line 1: not a JSON object"}})
	_, faults = readMapped(t, "fields: {action: a, actor_id: u}", `{"b":1}`+"\n"+`{"a":"x","u":{"id":1}}`)
	check.Holds(t, "the faults", fmt.Sprint(faults), "line 1: the action is mapped from a, which this object lacks; its fields are b", "line 2: actor_id cannot hold u, whose fields are id")
}

const m365 = `{"CreationTime":"2026-03-14T08:30:00","Id":"1","Operation":"UserLoginFailed","Workload":"W","ResultStatus":"Success","LogonError":"BadPassword",` +
	`"UserId":"u@example.com","ClientIP":"[2001:db8::1]:443","ObjectId":"o"}`

// The samples are made up, in the shapes that these services write.
var shippedSamples = []struct{ name, text, want string }{
	{"auth0", `{"start":0,"limit":50,"logs":[{"date":"2026-03-14T08:30:00Z","type":"fp","client_id":"c","ip":"192.0.2.1","user_id":"auth0|1","user_name":"u@example.com","log_id":"1"}]}`,
		"action=fp outcome=failure actor_id=auth0|1 actor_email=u@example.com resource_id=c ip=192.0.2.1 idempotency_key=1"},
	{"azure-activity", `[{"records":[{"time":"2026-03-14T08:30:00Z","resourceId":"/R","operationName":"A/WRITE","resultType":"Failure","callerIpAddress":"192.0.2.1","level":"Error",` +
		`"identity":{"claims":{"name":"N","http://schemas.xmlsoap.org/ws/2005/05/identity/claims/upn":"u@example.com","http://schemas.microsoft.com/identity/claims/objectidentifier":"u"}}}]}]`,
		"action=A/WRITE outcome=failure severity=error actor_id=u actor_name=N actor_email=u@example.com resource_id=/R ip=192.0.2.1 metadata.identity="},
	{"entra", `{"@odata.context":"c","value":[{"id":"1","createdDateTime":"2026-03-14T08:30:00Z","userDisplayName":"N","userPrincipalName":"u@example.com","userId":"u",` +
		`"appId":"a","ipAddress":"192.0.2.1","status":{"errorCode":50126}}]}`,
		"action=user.signin outcome=failure actor_id=u actor_name=N actor_email=u@example.com ip=192.0.2.1 idempotency_key=1 metadata.status.errorCode=50126"},
	{"gcp-audit", `{"insertId":"1","timestamp":"2026-03-14T08:30:00Z","severity":"NOTICE","operation":{"id":"x"},"resource":{"type":"topic"},"protoPayload":{"methodName":"m.Create",` +
		`"resourceName":"r","status":{"code":7},"authenticationInfo":{"principalEmail":"u@example.com"},"requestMetadata":{"callerIp":"192.0.2.1"}}}`,
		"action=m.Create outcome=denied actor_email=u@example.com resource_type=topic resource_id=r ip=192.0.2.1 idempotency_key=1 metadata.operation.id=x"},
	{"m365", "[" + m365 + "]", "action=UserLoginFailed outcome=failure reason=BadPassword actor_email=u@example.com resource_id=o ip=2001:db8::1 idempotency_key=1"},
	{"m365", "RecordType,CreationDate,AuditData\nR,3/4/2026 8:30:00 AM,\"" + strings.NewReplacer(`"`, `""`, ",", ",\n").Replace(m365) + `"`, "action=UserLoginFailed idempotency_key=1"},
}

func TestEachShippedMappingIsSuggestedAndReadsItsService(t *testing.T) {
	tested := map[string]bool{}
	for _, sample := range shippedSamples {
		_, faults := read(strings.NewReader(sample.text), Options{Table: true})
		check.Holds(t, "without the mapping", fmt.Sprint(faults), "--mapping "+sample.name)
		events, faults := readMapped(t, string(Shipped(sample.name)), sample.text)
		if tested[sample.name] = true; len(events) != 1 || faults != nil {
			t.Fatalf("%s: %d events, %v", sample.name, len(events), faults)
		}
		wantFields(t, &events[0], "ts=2026-03-14T08:30:00Z "+sample.want)
	}
	check.Equal(t, "the mappings that were tested", len(tested), len(ShippedNames()))
}

func TestAMappingOpensEnvelopesAndItsEventStaysTheSame(t *testing.T) {
	gist := func(name, text string) string {
		m, _ := ParseMapping(Shipped(name))
		source, _ := NewSource(strings.NewReader(text), NewReader(nil), Options{Mapping: m})
		decoder, _ := NewDecoder(Options{Format: FormatOf(source, "")})
		var e event.Event
		item, err := source.Next()
		if err = errors.Join(err, item.Err, decoder.Decode(item.JSON, &e)); err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		event.NewStamper(nil).Stamp(&e, item.JSON, 1)
		return fmt.Sprint(e.ID, e.Action, e.ActorID, e.ActorEmail, e.Outcome)
	}
	for name, text := range map[string]string{
		"m365": m365, "gcp-audit": shippedSamples[3].text,
		"auth0": `{"log_id":"1","data":{"date":"2026-03-14T08:30:00Z","type":"s","user_id":"u"}}`,
		"entra": `{"id":"1","createdDateTime":"2026-03-14T08:30:00Z","userId":"u"}`,
	} {
		for kind, around := range surroundings {
			check.Equal(t, name+" in "+kind, gist(name, around(text)), gist(name, text))
		}
	}
	events, _ := readMapped(t, "fields: {action: verb}", `{"time":1773477000,"host":"h","event":{"verb":"a"}}`)
	wantFields(t, &events[0], `ts=2026-03-14T08:30:00Z action=a metadata={"envelope":{"host":"h"}}`)
}

func TestDefaultsAloneMakeNoEvent(t *testing.T) {
	for file, text := range map[string]string{string(Shipped("entra")): `{"id":1}`, "fields: {action: {default: a}, ts: at}": `{"foo":1}`} {
		events, faults := readMapped(t, file, text)
		check.Holds(t, text, fmt.Sprint(len(events), faults), "0 [line 1: the mapping is not for this object")
	}
}

func TestAListOfChangesComesBackAsItWasSent(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		var list []rawjson.Member
		for range rapid.IntRange(0, 3).Draw(t, "changes") {
			var members []rawjson.Member
			for _, names := range changeNames {
				members = append(members, rawjson.Member{Name: rapid.SampledFrom(names[:3]).Draw(t, "name"), Value: rawjson.Quote(rapid.String().Draw(t, "value"))})
			}
			list = append(list, rawjson.Member{Value: rawjson.Object(members)})
		}
		events, _ := read(strings.NewReader(`{"changes":`+arrayOf(list)+`}`), Options{Format: "edm"})
		if got := EDMChanges(&events[0]); got != arrayOf(list) {
			t.Fatalf("%s comes back as %s", arrayOf(list), got)
		}
	})
}

func FuzzMapping(f *testing.F) {
	for _, sample := range shippedSamples {
		f.Add(Shipped(sample.name), sample.text)
	}
	f.Add([]byte("events_at: a.b\nfields: {action: c.0, metadata: d, after: e}"), `[{"a":{"b":[{"c":["x"],"d":"{}","e":1}]}}]`)
	f.Fuzz(func(t *testing.T, file []byte, text string) {
		m, err := ParseMapping(file)
		if err != nil {
			return
		}
		events, _ := read(strings.NewReader(text), Options{Mapping: m})
		for _, e := range events {
			e.TS = max(e.TS, 0)
			if _, exact := event.ParseLine(string(e.AppendLine(nil))); !exact || e.Action == "" {
				t.Fatalf("%s is no record", e.AppendLine(nil))
			}
		}
	})
}
