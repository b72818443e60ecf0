package lumoauth

import (
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/query/internal/dialect"
	"github.com/annal-audit/annal/query/internal/export"
)

type entry struct {
	ID         string          `json:"id"`
	OrgID      string          `json:"orgId"`
	EventType  string          `json:"eventType"`
	Action     string          `json:"action"`
	Severity   string          `json:"severity"`
	ActorID    dialect.Text    `json:"actorId"`
	ActorType  dialect.Text    `json:"actorType"`
	ActorEmail dialect.Text    `json:"actorEmail"`
	TargetID   dialect.Text    `json:"targetId"`
	TargetType dialect.Text    `json:"targetType"`
	IPAddress  dialect.Text    `json:"ipAddress"`
	UserAgent  dialect.Text    `json:"userAgent"`
	Result     string          `json:"result"`
	Metadata   json.RawMessage `json:"metadata"`
	CreatedAt  string          `json:"createdAt"`
}

// failures are the outcomes that read as "failure". This API has only one other result.
var failures = []string{event.Denied, event.NotFound, event.Conflict, event.Failure}

func result(e *event.Event) string {
	if slices.Contains(failures, e.Outcome) {
		return event.Failure
	}
	return event.Success
}

func metadata(e *event.Event) json.RawMessage {
	if e.Source == Name {
		return dialect.Object(dialect.Metadata(e), "orgId")
	}
	return dialect.Object(dialect.Metadata(e))
}

func entryOf(e *event.Event) entry {
	return entry{dialect.ID("", e), e.TenantID, e.Action, e.Operation, e.Severity,
		dialect.Text(e.ActorID), dialect.Text(e.ActorType), dialect.Text(e.ActorEmail), dialect.Text(e.ResourceID), dialect.Text(e.ResourceType),
		dialect.Text(e.IP), dialect.Text(e.UserAgent), result(e), metadata(e), event.FormatTime(e.TS)}
}

var columns = []export.Column{
	{Name: "id", Value: func(e *event.Event) string { return dialect.ID("", e) }},
	export.Field("orgId", "tenant_id"), export.Field("eventType", "action"), export.Field("action", "operation"), export.Field("severity", "severity"),
	export.Field("actorId", "actor_id"), export.Field("actorType", "actor_type"), export.Field("actorEmail", "actor_email"),
	export.Field("targetId", "resource_id"), export.Field("targetType", "resource_type"), export.Field("ipAddress", "ip"), export.Field("userAgent", "user_agent"),
	{Name: "result", Value: result},
	{Name: "metadata", Value: func(e *event.Event) string { return string(metadata(e)) }},
	export.Field("createdAt", "ts"),
}

func filterParams(more ...string) []string {
	return append(more, "search", "userId", "actorId", "targetId", "resourceType", "targetType", "action", "severity", "result",
		"startDate", "from", "endDate", "to", "ipAddress")
}

const maxSearchWords = 50

func filterOf(query url.Values) (filter.Node, error) {
	fields, err := dialect.Filter(dialect.Either(query, "startDate", "from"), dialect.Either(query, "endDate", "to"), map[string]string{
		"actor_id": dialect.Either(query, "userId", "actorId"), "resource_id": query.Get("targetId"),
		"resource_type": dialect.Either(query, "resourceType", "targetType"), "severity": query.Get("severity"), "ip": query.Get("ipAddress"),
	})
	if err != nil {
		return nil, err
	}
	nodes := []filter.Node{fields}
	if action := query.Get("action"); action != "" {
		nodes = append(nodes, filter.Or{filter.Is("action", action), filter.Is("operation", action)})
	}
	var failed filter.Or
	for _, outcome := range failures {
		failed = append(failed, filter.Is("outcome", outcome))
	}
	switch strings.ToLower(query.Get("result")) {
	case "":
	case event.Failure:
		nodes = append(nodes, failed)
	case event.Success:
		nodes = append(nodes, filter.Not{Node: failed})
	default:
		return nil, api.Errorf(http.StatusBadRequest, "result must be success or failure")
	}
	// This API's search has no syntax, so every word is text.
	words := strings.Fields(strings.ToValidUTF8(query.Get("search"), " "))
	if len(words) > maxSearchWords || len(query.Get("search")) > filter.MaxLength {
		return nil, api.Errorf(http.StatusBadRequest, "search can have %d words and %d bytes", maxSearchWords, filter.MaxLength)
	}
	for _, word := range words {
		nodes = append(nodes, filter.Words{Pattern: filter.Pattern{word}})
	}
	return filter.All(nodes...), nil
}
