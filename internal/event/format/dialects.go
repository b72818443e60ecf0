package format

import (
	"cmp"
	"errors"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// The entries of three published APIs. docs/dialects.md has the mappings.

func readLumoauth(o *object, e *event.Event) {
	e.TS, e.IdempotencyKey, e.Source = o.time("createdAt"), o.text("id"), "lumoauth"
	e.Action, e.Operation = o.required("eventType"), o.text("action")
	e.Severity, e.Outcome = o.text("severity"), o.text("result")
	e.ActorID, e.ActorType, e.ActorEmail = o.text("actorId"), o.text("actorType"), o.text("actorEmail")
	e.ResourceID, e.ResourceType = o.text("targetId"), o.text("targetType")
	e.IP, e.UserAgent, e.Metadata = o.text("ipAddress"), o.text("userAgent"), o.take("metadata")
}

// The values that the collector API allows.
var (
	collectorLogTypes    = []string{"AUTHORIZATION_DECISION", "POLICY_CHANGE", "TENANT_MEMBERSHIP", "ROLE_ASSIGNMENT"}
	collectorSourceTypes = []string{"API_GATEWAY", "POLICY_ENGINE", "ADMIN_CONSOLE"}
)

func readCollector(o *object, e *event.Event) {
	if rawjson.IsObject(o.peek("audit")) {
		o.within("audit", true, func(entry *object) { readCollector(entry, e) })
		return
	}
	e.Service, e.Source, e.IdempotencyKey = o.required("serviceName"), "collector", o.text("id")
	e.Action = strings.ToLower(o.oneOf("logType", o.required("logType"), collectorLogTypes...))
	e.SourceType = o.oneOf("sourceType", o.text("sourceType"), collectorSourceTypes...)
	e.TS = o.time("createTime")
	if entity := o.peek("logEntity"); entity != "" && entity != "null" && !rawjson.IsObject(entity) {
		o.fail(errors.New("logEntity must be an object"))
	}
	o.within("logEntity", false, func(entity *object) {
		if e.Message, e.Metadata = entity.text("message"), entity.take("details"); e.Metadata != "" && !rawjson.IsObject(e.Metadata) {
			entity.fail(errors.New("logEntity.details must be an object"))
		}
	})
	detail := func(name string) string { return scalar(rawjson.Get(e.Metadata, name)) }
	e.ActorID, e.ResourceID, e.Operation = detail("subject"), detail("resource"), detail("action")
	e.Outcome = outcomeOr(detail("decision"), "")
}

func readLucaro(o *object, e *event.Event) {
	readNative(o, e)
	if e.TS == event.NoTime {
		e.TS = o.time("timestamp")
	}
	set := func(field *string, value string) { *field = cmp.Or(value, *field) }
	e.Source = cmp.Or(e.Source, "lucaro")
	if e.IdempotencyKey == "" {
		e.IdempotencyKey = o.text("id")
	}
	o.within("actor", false, func(actor *object) {
		set(&e.ActorID, actor.text("id"))
		set(&e.ActorEmail, actor.text("email"))
		set(&e.ActorName, actor.text("name"))
		set(&e.ActorType, actor.text("type"))
	})
	o.within("resource", false, func(resource *object) {
		set(&e.ResourceID, resource.text("id"))
		set(&e.ResourceName, resource.text("name"))
		set(&e.ResourceType, resource.text("type"))
	})
	o.within("context", true, func(context *object) {
		set(&e.IP, context.text("ip_address"))
		set(&e.UserAgent, context.text("user_agent"))
	})
}
