package format

import (
	"cmp"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// awsOutcomes maps a part of an error code, in lower case, to an outcome.
var awsOutcomes = []struct{ part, outcome string }{
	{"denied", event.Denied},
	{"unauthorized", event.Denied},
	{"notauthorized", event.Denied},
	{"forbidden", event.Denied},
	{"authfailure", event.Denied},
	{"notfound", event.NotFound},
	{"nosuch", event.NotFound},
	{"exists", event.Conflict},
	{"inuse", event.Conflict},
	{"conflict", event.Conflict},
	{"duplicate", event.Conflict},
}

// awsResources lists the request parameters that name what a call acts on, for
// the services that leave "resources" out. The most specific comes first.
var awsResources = []struct{ parameter, kind string }{
	{"secretId", "secret"},
	{"roleArn", "role"},
	{"roleName", "role"},
	{"groupName", "group"},
	{"userName", "iam_user"},
	{"policyArn", "policy"},
	{"bucketName", "bucket"},
	{"keyId", "key"},
	{"keyName", "key_pair"},
	{"instanceId", "instance"},
	{"functionName", "function"},
	{"tableName", "table"},
	{"logGroupName", "log_group"},
	{"repositoryName", "repository"},
	{"resourceArn", "resource"},
	{"resourceName", "resource"},
}

func readCloudTrail(o *object, e *event.Event) {
	if o.peek("detail-type") == "" || !rawjson.IsObject(o.peek("detail")) {
		readTrailRecord(o, e)
		return
	}
	// An EventBridge envelope. Its own time and id say nothing that the record does not.
	o.within("detail", true, func(record *object) { readTrailRecord(record, e) })
	var envelope []rawjson.Member
	for i := range o.members {
		if m := &o.members[i]; m.Value != "" && m.Name != "idempotency_key" {
			envelope, m.Value = append(envelope, *m), ""
		}
	}
	o.keep("eventbridge", rawjson.Object(envelope))
}

func readTrailRecord(o *object, e *event.Event) {
	e.TS = o.time("eventTime")
	e.IdempotencyKey = o.text("eventID")
	e.Source = "cloudtrail"
	e.Service, e.Operation = o.required("eventSource"), o.required("eventName")
	e.Action = strings.TrimSuffix(e.Service, ".amazonaws.com") + "." + e.Operation
	e.IP, e.UserAgent, e.RequestID = o.text("sourceIPAddress"), o.text("userAgent"), o.text("requestID")

	who := o.peek("userIdentity")
	field := func(name string) string { return scalar(rawjson.Get(who, name)) }
	e.ActorID = cmp.Or(field("arn"), field("principalId"), field("invokedBy"), field("userName"), field("accountId"))
	if e.ActorType = field("type"); e.ActorType == "" && field("invokedBy") != "" {
		e.ActorType = "AWSService"
	}
	e.ResourceType, e.ResourceID = awsResource(o)

	code := o.peekText("errorCode")
	e.Reason = cmp.Or(o.text("errorMessage"), code)
	e.Outcome = event.Success
	// A failed console sign-in has no error code.
	if e.Reason != "" || o.peekText("responseElements", "ConsoleLogin") == "Failure" {
		e.Outcome = awsOutcome(strings.ToLower(code))
	}
}

func awsOutcome(code string) string {
	for _, rule := range awsOutcomes {
		if strings.Contains(code, rule.part) {
			return rule.outcome
		}
	}
	return event.Failure
}

func awsResource(o *object) (kind, id string) {
	listed := rawjson.First(o.peek("resources"))
	if id := scalar(rawjson.Get(listed, "ARN")); id != "" {
		return scalar(rawjson.Get(listed, "type")), id
	}
	parameters := o.peek("requestParameters")
	for _, r := range awsResources {
		if id := scalar(rawjson.Get(parameters, r.parameter)); id != "" {
			return r.kind, id
		}
	}
	if id := scalar(rawjson.Get(rawjson.First(rawjson.Get(parameters, "instancesSet", "items")), "instanceId")); id != "" {
		return "instance", id
	}
	return "", ""
}
