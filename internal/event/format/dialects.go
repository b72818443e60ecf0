package format

import (
	"cmp"
	"errors"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// The entries of four published APIs. docs/dialects.md has the mappings.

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
	fill := func(field *string, value string) { *field = cmp.Or(value, *field) }
	e.Source = cmp.Or(e.Source, "lucaro")
	if e.IdempotencyKey == "" {
		e.IdempotencyKey = o.text("id")
	}
	o.within("actor", false, func(actor *object) {
		fill(&e.ActorID, actor.text("id"))
		fill(&e.ActorEmail, actor.text("email"))
		fill(&e.ActorName, actor.text("name"))
		fill(&e.ActorType, actor.text("type"))
	})
	o.within("resource", false, func(resource *object) {
		fill(&e.ResourceID, resource.text("id"))
		fill(&e.ResourceName, resource.text("name"))
		fill(&e.ResourceType, resource.text("type"))
	})
	o.within("context", true, func(context *object) {
		fill(&e.IP, context.text("ip_address"))
		fill(&e.UserAgent, context.text("user_agent"))
	})
}

// EDMSourceTypes are the values that the edm API allows.
var EDMSourceTypes = []string{"frontend", "backend", "server", "system", "api"}

func readEDM(o *object, e *event.Event) {
	created := o.peekText("created_at")
	if readNative(o, e); e.TS == event.NoTime && created != "" {
		e.TS = o.time("created_at")
	}
	e.IdempotencyKey, e.Source = cmp.Or(e.IdempotencyKey, o.peekText("id")), cmp.Or(e.Source, "edm")
	e.SourceType = o.oneOf("source_type", cmp.Or(e.SourceType, "api"), EDMSourceTypes...)
	// This API takes any text as an outcome, and gives it back as it was written.
	if sent := e.Outcome; sent != "" {
		if e.Outcome = outcomeOr(sent, event.Unknown); e.Outcome != sent {
			o.keep(EDMOutcome, rawjson.Quote(sent))
		}
	}
}

// EDMOutcome is the metadata that holds an edm outcome which is not one of Annal's.
const EDMOutcome = "edm_outcome"
