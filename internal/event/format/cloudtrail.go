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
	e.TS = o.time("eventTime")
	e.IdempotencyKey = o.text("eventID")
	e.Source = "cloudtrail"
	if o.peek("eventName") == "" && o.peek("insightDetails") != "" {
		readInsight(o.peek("insightDetails"), e)
		return
	}
	e.Service, e.Operation = o.required("eventSource"), o.required("eventName")
	e.Action = awsAction(e)
	e.IP, e.UserAgent, e.RequestID = o.text("sourceIPAddress"), o.text("userAgent"), o.text("requestID")

	who := o.peek("userIdentity")
	field := func(path ...string) string { return scalar(rawjson.Get(who, path...)) }
	e.ActorID = cmp.Or(field("arn"), field("onBehalfOf", "userId"), field("principalId"), field("invokedBy"), field("userName"), field("accountId"))
	if e.ActorType = field("type"); e.ActorType == "" && field("invokedBy") != "" {
		e.ActorType = "AWSService"
	}
	if e.ResourceType, e.ResourceID = awsResource(o); isNotification(e) {
		e.Source = e.Service
	}

	code := o.peekText("errorCode")
	e.Reason = cmp.Or(o.text("errorMessage"), code)
	e.Outcome = event.Success
	// A failed sign-in, check of a credential or switch of role has no error code.
	if e.Reason != "" || saysFailure(o.peek("responseElements"), e.Operation) || saysFailure(o.peek("serviceEventDetails"), e.Operation) {
		e.Outcome = awsOutcome(strings.ToLower(code))
	}
}

// isNotification reports what S3, DynamoDB and the like send to Lambda. It has some of CloudTrail's names.
func isNotification(e *event.Event) bool { return strings.HasPrefix(e.Service, "aws:") }

func awsAction(e *event.Event) string {
	return join(".", strings.TrimSuffix(e.Service, ".amazonaws.com"), e.Operation)
}

// saysFailure looks for a result under the event's own name.
func saysFailure(details, eventName string) bool {
	return strings.EqualFold(scalar(rawjson.Get(details, eventName)), "failure")
}

// readInsight reads CloudTrail's report that some call has become unusually common. It is no call itself, so it has no outcome.
func readInsight(details string, e *event.Event) {
	field := func(name string) string { return scalar(rawjson.Get(details, name)) }
	e.Service, e.Operation, e.Reason = field("eventSource"), field("eventName"), field("errorCode")
	e.Action, e.Category, e.Message = awsAction(e), "insight", join(" ", field("insightType"), field("state"))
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
	for listed := range rawjson.Elements(o.peek("resources")) {
		// The console's CSV has the second name of each.
		field := func(name, other string) string {
			return scalar(cmp.Or(rawjson.Get(listed, name), rawjson.Get(listed, other)))
		}
		if id := field("ARN", "resourceName"); id != "" {
			return field("type", "resourceType"), id
		}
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
