package format

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/testkit/check"
)

const (
	okta = `{"uuid":"o-1","published":"2026-03-14T08:30:00.000Z","eventType":"user.session.start","actor":{"id":"u"},"outcome":{"result":"DENY"},` +
		`"target":[{"id":"a","type":"App"},{"id":"g","type":"Group"}]}`
	workos = `{"id":"w-1","action":"doc.share","occurred_at":"2026-03-14T08:30:00Z","actor":{"id":"u","type":"user","name":"N","metadata":{"email":"u@example.com"}},` +
		`"targets":[{"id":"d","type":"doc","name":"Plan"},{"id":"t","type":"team"}],"context":{"location":"192.0.2.1","user_agent":"UA"},"metadata":{"n":1}}`
	retraced = `{"id":"r-1","action":"doc.remove","crud":"d","created":"2026-03-14T08:30:00Z","group":{"id":"g"},"actor":{"id":"u","name":"N"},` +
		`"target":{"id":"d","type":"doc","name":"Plan"},"source_ip":"192.0.2.1","description":"D","is_failure":true,"component":"web"}`
)

func inside(template string) func(string) string {
	return func(text string) string {
		return strings.NewReplacer("OBJECT", text, "STRING", rawjson.Quote(text), "BASE64", rawjson.Quote(base64.StdEncoding.EncodeToString([]byte(text)))).Replace(template)
	}
}

var surroundings = map[string]func(string) string{
	"a CloudTrail file":  inside(`{"Records":[OBJECT]}`),
	"lookup-events":      inside(`{"Events":[{"EventId":"1","EventName":"n","CloudTrailEvent":STRING}],"NextToken":"t"}`),
	"a subscription":     inside(`{"messageType":"DATA_MESSAGE","owner":"1","subscriptionFilters":["f"],"logEvents":[{"id":"1","timestamp":1797760800000,"message":STRING}]}`),
	"filter-log-events":  inside(`{"events":[{"logStreamName":"s","message":STRING}],"searchedLogStreams":[]}`),
	"EventBridge":        inside(`{"version":"0","id":"e","detail-type":"t","source":"s","time":"2026-12-01T00:00:00Z","detail":OBJECT}`),
	"an event hook":      inside(`{"data":{"events":[OBJECT]},"eventType":"com.okta.event_hook","eventId":"h"}`),
	"an EventList":       inside(`{"apiVersion":"v1","items":[OBJECT],"kind":"EventList"}`),
	"a CloudEvent":       inside(`{"specversion":"1.0","id":"c","source":"/s","type":"t","data":OBJECT}`),
	"an encoded one":     inside(`{"specversion":"1.0","id":"c","source":"/s","type":"t","data_base64":BASE64}`),
	"Pub/Sub":            inside(`{"message":{"data":BASE64,"messageId":"1"},"subscription":"s"}`),
	"Azure's records":    inside(`[{"records":[{"category":"kube-audit","properties":{"log":STRING}}]},{"records":[]}]`),
	"Elasticsearch":      inside(`{"took":1,"hits":{"total":{"value":1},"hits":[{"_id":"1","_source":OBJECT}]}}`),
	"Retraced's GraphQL": inside(`{"data":{"search":{"totalCount":1,"edges":[{"cursor":"c","node":OBJECT}]}}}`),
	"a page of lumoauth": inside(`{"data":{"data":[OBJECT],"meta":{"total":1}}}`),
	"Lambda's Kinesis":   inside(`{"Records":[{"kinesis":{"data":BASE64},"eventSource":"aws:kinesis","eventID":"s:1","eventName":"aws:kinesis:record"}]}`),
	"Lambda's SNS":       inside(`{"Records":[{"EventSource":"aws:sns","Sns":{"Type":"Notification","Message":STRING}}]}`),
	"Lambda's Firehose":  inside(`{"invocationId":"i","deliveryStreamArn":"a","region":"r","records":[{"recordId":"1","data":BASE64}]}`),
	"Firehose over HTTP": inside(`{"requestId":"i","timestamp":1797760800000,"records":[{"data":BASE64}]}`),
	"get-records":        inside(`{"Records":[{"SequenceNumber":"1","Data":BASE64}],"NextShardIterator":"x","MillisBehindLatest":0}`),
	"receive-message":    inside(`{"Messages":[{"MessageId":"m","Body":STRING}]}`),
	"a pull":             inside(`{"receivedMessages":[{"ackId":"a","message":{"data":BASE64}}]}`),
	"Eventarc":           inside(`{"specversion":"1.0","id":"c","source":"/s","type":"t","data":{"message":{"data":BASE64},"subscription":"s"}}`),
	"SNS inside SQS": func(text string) string {
		return inside(`{"Records":[{"eventSource":"aws:sqs","body":STRING}]}`)(inside(`{"Type":"Notification","Message":STRING}`)(text))
	},
}

// stamped returns the events of an input with their ids.
func stamped(t *testing.T, text string) (events []event.Event) {
	t.Helper()
	reader, stamper := NewReader(iotest.HalfReader(strings.NewReader(text))), event.NewStamper(nil)
	decoder, _ := NewDecoder(Options{})
	for {
		var e event.Event
		item, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return events
		}
		if err = errors.Join(err, item.Err); err == nil {
			err = decoder.Decode(item.JSON, &e)
		}
		if err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		stamper.Stamp(&e, item.JSON, 1)
		events = append(events, e)
	}
}

func TestAnyFormatInAnyEnvelopeIsTheSameEventAsItIsBare(t *testing.T) {
	gist := func(events []event.Event) (all []string) {
		for _, e := range events {
			all = append(all, fmt.Sprint(e.ID, e.TS, e.Action, e.Outcome, e.ActorID, e.ResourceID, e.Source))
		}
		return all
	}
	for _, text := range []string{cloudTrail, kubernetes, okta, workos, retraced} {
		for name, around := range surroundings {
			check.Equal(t, name, gist(stamped(t, around(text))), gist(stamped(t, text)))
		}
	}
}

func TestWhatLambdaGetsIsNotTakenForCloudTrail(t *testing.T) {
	for _, name := range []string{"", "cloudtrail"} {
		events, faults := read(strings.NewReader(surroundings["Lambda's Kinesis"](gzipped(cloudTrail))), Options{Format: name})
		check.Holds(t, "compressed data", fmt.Sprint(len(events), faults), "0 [line 1: the data of this Kinesis record")
	}
	var e event.Event
	var warnings string
	decoder, _ := NewDecoder(Options{})
	check.Equal(t, "the error", decoder.Decode(`{"eventSource":"aws:s3","eventName":"ObjectCreated:Put","eventTime":"2026-03-14T08:30:00Z"}`, &e), nil)
	decoder.Unmapped(&e, func(warning string) { warnings += warning })
	check.Holds(t, "the source and the warning", e.Source+" "+warnings, `aws:s3 a notification of "aws:s3"`)
}

// Format 1 made these ids from the whole text, so they cannot change.
func TestTheOrderOfMembersAndTheCloudEventAroundANativeEventAreContent(t *testing.T) {
	const keyed = `{"action":"a","actor_id":"u","idempotency_key":"k"}`
	for _, text := range []string{keyed, `{"idempotency_key":"k","actor_id":"u","action":"a"}`, surroundings["a CloudEvent"](keyed)} {
		want := event.Event{TS: event.NoTime, IdempotencyKey: "k"}
		event.NewStamper(nil).Stamp(&want, text, 1)
		check.Equal(t, text, stamped(t, text)[0].ID, want.ID)
	}
}

func TestAWrapperIsKeptAndLendsItsTime(t *testing.T) {
	e := stamped(t, `{"host":"h","time":"2026-03-14T08:30:00Z","log":"{\"action\":\"a\",\"colour\":\"red\"}\n"}`)[0]
	check.Equal(t, "the event", []any{e.TS, e.Action, e.Metadata}, []any{int64(1773477000e9), "a", `{"colour":"red","envelope":{"host":"h"}}`})
}

func TestAnEventWithAListIsNoEnvelope(t *testing.T) {
	for _, text := range []string{`{"items":[{"auditID":"1","verb":"get"}],"action":"a"}`, `{"metadata":{},"events":[{"action":"b"}],"action":"a"}`, `{"data":{"action":"b"},"action":"a"}`} {
		if events := stamped(t, text); len(events) != 1 || events[0].Action != "a" || len(events[0].Metadata) < 15 {
			t.Errorf("%s gives %+v", text, events)
		}
	}
}

func TestWhatFollowsALongListIsNotDroppedUnseen(t *testing.T) {
	events, faults := read(strings.NewReader(`{"Records":[`+strings.Repeat(cloudTrail+",", 9000)+cloudTrail+`],"more":[1]}`+first), Options{})
	check.Equal(t, "events and faults", []any{len(events), faults}, []any{9002, []string{`line 1: "more" follows the list of events, and is no part of its envelope`}})
}

func TestOnlyWhatChangesOnTheWayLeavesACloudEventTheSame(t *testing.T) {
	id := func(more string) string {
		return stamped(t, `{"specversion":"1.0","id":"1","source":"/s","type":"t",`+more+`}`)[0].ID
	}
	if id(`"data":1`) != id(`"traceparent":"a","data":1,"knativebrokerttl":"7"`) || id(`"data":1`) == id(`"data":2`) {
		t.Error("the ids are wrong")
	}
}

func TestEachKindOfEventIsMapped(t *testing.T) {
	const cloudEvent, trail = `{"specversion":"1.0","id":"1","source":"/s","type":"t",`, `{"eventTime":"2026-03-14T08:30:00Z","eventID":"1",`
	const signIn = trail + `"eventSource":"signin.amazonaws.com","eventName":"Check",`
	for text, want := range map[string]string{
		workos: "ts=2026-03-14T08:30:00Z action=doc.share actor_id=u actor_type=user actor_name=N actor_email=u@example.com resource_id=d resource_name=Plan ip=192.0.2.1 " +
			`user_agent=UA idempotency_key=w-1 source=workos metadata.n=1 metadata.target_ids=["d","t"] metadata.target_types=["doc","team"]`,
		`{"organization_id":"o","event":` + strings.Replace(workos, "192.0.2.1", "Oslo", 1) + `}`: "actor_id=u ip= metadata.location=Oslo metadata.organization_id=o",
		retraced: "ts=2026-03-14T08:30:00Z operation=delete outcome=failure actor_id=u actor_name=N resource_id=d resource_type=doc ip=192.0.2.1 message=D service=web source=retraced",
		`{"action":"a","group":{"id":"g"},"is_anonymous":true,"canonical_time":1773477000000}`: "ts=2026-03-14T08:30:00Z outcome=success actor_type=anonymous",
		strings.Replace(workos, `{"n":1}`, `{"target_ids":"z","target_types":"y","targets":1}`, 1): `metadata.target_ids=["d","t"] metadata.target_types=["doc","team"] metadata.targets.0.id=d ` +
			`metadata._target_ids=z metadata._targets=1`,
		`{"action":"a","crud":"u","isFailure":true,"isAnonymous":true,"sourceIp":"192.0.2.1"}`: "outcome=failure actor_type=anonymous ip=192.0.2.1",
		`{"action":"a","is_failure":"TRUE"}`:                                                   "outcome=failure",
		`{"action":"a","is_failure":null}`:                                                     "outcome=success",
		`{"action":"a","is_failure":"odd"}`:                                                    "outcome=unknown",
		"action,is_failure\na,true":                                                            "outcome=failure",
		"action,Failed\na,0":                                                                   "outcome=success",
		"action,result,is_failure\na,denied,true":                                              "outcome=denied",
		"Event name,Error code\nDeleteUser,AccessDenied":                                       "outcome=denied",
		"action,occurred_at,actor_id,targets\na,2026-03-14T08:30:00Z,'=cmd|x,[]":               "actor_id==cmd|x",
		inside(`{"specversion":"1.0","id":"c","source":"/s","type":"t","data":{"message":{"data":BASE64}}}`)(`{"action":"a","outcome":"odd"}`): "action=t idempotency_key=c",
		okta: `resource_id=a metadata.target_ids=["a","g"]`,

		`{"action":"a","actorId":7,"actorEmail":"e","resourceID":"r","userAgent":"u","idempotencyKey":"k","policyDecisionIds":["p"]}`: `actor_id=7 actor_email=e resource_id=r user_agent=u idempotency_key=k policy_decision_ids=["p"] metadata=`,
		`{"Action":"a","TS":1773477000,"IP":"192.0.2.1","Outcome":"odd","requestId":{"a":1}}`:                                         `action=a ts=2026-03-14T08:30:00Z ip=192.0.2.1 outcome=unknown metadata.Outcome=odd metadata.requestId.a=1`,
		`{"actorId":"second","action":"a","actor_id":"first"}`:                                                                        "actor_id=first metadata.actorId=second",

		cloudEvent + `"action":"opened","time":"2026-03-14T08:30:00Z"}`:                        "action=t ts=2026-03-14T08:30:00Z idempotency_key=1 metadata.action=opened",
		cloudEvent + `"data":{"action":"a","outcome":"approved","severity":"P1","ts":"late"}}`: "action=a outcome=unknown metadata.outcome=approved metadata.severity=P1 metadata.ts=late",
		cloudEvent + `"data":{"logType":"mine","action":"opened"}}`:                            "action=t metadata.data.logType=mine",
		cloudEvent + `"data":{"audit":true}}`:                                                  "action=t metadata.data.audit=true",

		signIn + `"userIdentity":{"accountId":"1","arn":"","onBehalfOf":{"userId":"u"}},"serviceEventDetails":{"Check":"Failure"}}`: "actor_id=u outcome=failure",
		signIn + `"responseElements":{"Check":"Failure"}}`:                                                                          "outcome=failure",
		signIn + `"responseElements":{"Check":"Success"},"resources":[{"ARNPrefix":"p"},{"type":"T","ARN":"a"}]}`:                   "outcome=success resource_type=T resource_id=a",
		trail + `"insightDetails":{"eventSource":"ssm.amazonaws.com","eventName":"Get","insightType":"Rate"}}`:                      "action=ssm.Get category=insight outcome=unknown message=Rate",
		`{"auditID":"1","verb":"get","sourceIPs":["10.0.0.1","192.0.2.1"]}`:                                                         `ip=192.0.2.1 metadata.sourceIPs.0=10.0.0.1`,

		cloudTrailTable: "ts=2026-03-14T08:30:00Z action=iam.DeleteUser outcome=denied actor_id=u resource_id=b idempotency_key=e1 ip=192.0.2.1",
		oktaTable:       `ts=2026-03-14T08:30:00Z action=user.login outcome=failure actor_id=u actor_name=N actor_email=u@example.com ip=192.0.2.1 user_agent=UA metadata.target.1.displayName=G`,
		"id,orgId,eventType,action,result,metadata,createdAt\n1,o,user.login,login,failure,\"{\"\"a\"\":1}\",2026-03-14T08:30:00Z": "action=user.login operation=login outcome=failure metadata.a=1",
		"action,occurred_at,actor_id,targets,context_location\na,2026-03-14T08:30:00Z,u,\"[{\"\"id\"\":\"\"d\"\"}]\",192.0.2.1":    "action=a actor_id=u resource_id=d ip=192.0.2.1",
	} {
		events, faults := read(strings.NewReader(text), Options{})
		if len(events) != 1 || faults != nil {
			t.Errorf("%s: %d events, %v", text, len(events), faults)
			continue
		}
		wantFields(t, &events[0], want)
	}
}

const (
	cloudTrailTable = "User name,Event time,Event source,Event name,AWS region,Source IP address,Error code,Resources,Event ID,Event type\n" +
		`u,2026-03-14T08:30:00Z,iam.amazonaws.com,DeleteUser,eu,192.0.2.1,AccessDenied,"[{""resourceType"":""T"",""resourceName"":""b""}]",e1,AwsApiCall`
	oktaTable = "event_type,uuid,timestamp,outcome.result,actor.id,actor.display_name,actor.alternate_id,client.ip_address,client.user_agent.raw_user_agent,target0.id,target1.display_name,target2.id\n" +
		"user.login,1,2026-03-14T08:30:00Z,FAILURE,u,N,u@example.com,192.0.2.1,UA,a,G,"
)

// wantFields checks words of the form field=value, where the field can have a path.
func wantFields(t *testing.T, e *event.Event, want string) {
	t.Helper()
	for pair := range strings.FieldsSeq(want) {
		name, value, _ := strings.Cut(pair, "=")
		field, path, _ := strings.Cut(name, ".")
		got := event.Lookup(field).Text(e)
		if path != "" {
			got = rawjson.Text(find(got, path))
		}
		if got != value {
			t.Errorf("%s is %q, not %q, in %s", name, got, value, e.AppendLine(nil))
		}
	}
}

func TestNoEventSpoilsABatchThatCannotBeSentAgain(t *testing.T) {
	with := func(members string) string {
		return `{"auditID":"k","verb":"get","user":{"username":"u"},` + members + `}`
	}
	large := func(size int) string { return `{"data":"` + strings.Repeat("x", size) + `"}` }
	for bad, want := range map[string]string{
		with(`"requestObject":` + large(300<<10) + `,"responseObject":` + large(300<<10)): "a marker in place of requestObject, responseObject",
		with(`"requestObject" : ` + large(5<<20) + ` , "level":"kept"`):                   `"[removed: 5242891 bytes, and an event has at most 512 KiB]","level":"kept"`,
		with(`"requestObject":` + strings.Repeat("[", 64) + strings.Repeat("]", 64)):      "[removed: nested more than 64 levels deep]",
		with(`"requestObject":{"a":1,"a":2}`):                                             "[removed: not valid JSON]",
		with(`"stageTimestamp":"soon"`):                                                   `"input_error":"stageTimestamp \"soon\" is not a time`,
		`{"auditID":"k","requestURI":"/","user":{"username":"u"}}`:                        `"input_error":"verb is required"`,
		`7`: `"action":"input.unreadable"`,
	} {
		reader := NewReader(strings.NewReader(`{"kind":"EventList","items":[` + bad + "," + kubernetes + `]}`))
		decoder, _ := NewDecoder(Options{})
		var e event.Event
		item, _ := reader.Next()
		if err := errors.Join(item.Err, decoder.Decode(item.JSON, &e)); err != nil && item.Unrepeatable != "" {
			decoder.Salvage(item, err, &e)
		}
		check.Holds(t, bad[:min(len(bad), 80)], item.Note+string(e.AppendLine(nil)), want)
		if next, _ := reader.Next(); next.JSON != kubernetes || bad != "7" && e.ActorID != "u" {
			t.Errorf("%.80s: the actor is %q, and then comes %.80s, %v", bad, e.ActorID, next.JSON, next.Err)
		}
	}
}

func TestATimeOrAnActorThatWentToMetadataIsPointedOut(t *testing.T) {
	decoder, _ := NewDecoder(Options{})
	for members, want := range map[string]string{
		`"timestamp":"2026-03-14T08:30:00Z"`:              "--map timestamp=ts",
		`"occurredAt":1773477000`:                         "--map occurredAt=ts",
		`"user":{"email":"e"}`:                            "--map user.email=actor_email",
		`"date_create":1773477000`:                        "--map date_create=ts",
		`"author_id":"u"`:                                 "--map author_id=actor_id",
		`"ActorUserPrincipalName":"u"`:                    "--map ActorUserPrincipalName=actor_email",
		`"authority":"u","date_format":"ymd"`:             "",
		`"performed_by":"u"`:                              "--map performed_by=actor_id",
		`"ts":1773477000,"time":1773477000`:               "",
		`"actor_id":"u","user":"v"`:                       "",
		`"expires_at":1773477000,"time":12,"sort_by":"n"`: "",
	} {
		var e event.Event
		var got string
		if err := decoder.Decode(`{"action":"a",`+members+`}`, &e); err != nil {
			t.Fatal(err)
		}
		if decoder.Unmapped(&e, func(warning string) { got += warning }); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s: %q", members, got)
		}
	}
}
