package lucaro

import (
	"encoding/json"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/query/internal/dialect"
	"github.com/annal-audit/annal/query/internal/export"
)

const idPrefix = "log_"

type entry struct {
	ID        string          `json:"id"`
	Timestamp string          `json:"timestamp"`
	Actor     actor           `json:"actor"`
	Action    string          `json:"action"`
	Resource  resource        `json:"resource"`
	Changes   json.RawMessage `json:"changes"`
	Context   json.RawMessage `json:"context"`
}

type actor struct {
	ID    dialect.Text `json:"id"`
	Email dialect.Text `json:"email"`
	Type  string       `json:"type"`
	Name  string       `json:"name,omitempty"`
}

type resource struct {
	Type dialect.Text `json:"type"`
	ID   dialect.Text `json:"id"`
	Name dialect.Text `json:"name"`
}

// actorType is one of the three that this API knows.
func actorType(e *event.Event) string {
	switch kind := strings.ToLower(e.ActorType); {
	case strings.Contains(kind, "key") || kind == "service_account" || kind == "agent":
		return "api_key"
	case strings.Contains(kind, "system") || strings.Contains(kind, "service") || kind == "" && e.ActorID+e.ActorEmail+e.ActorName == "":
		return "system"
	}
	return "user"
}

func context(e *event.Event) string {
	optional := func(name, value string) rawjson.Member {
		text, _ := dialect.Text(value).MarshalJSON()
		return rawjson.Member{Name: name, Value: string(text)}
	}
	return rawjson.Object(rawjson.Split([]rawjson.Member{optional("ip_address", e.IP), optional("user_agent", e.UserAgent)}, dialect.Metadata(e)))
}

func entryOf(e *event.Event) entry {
	return entry{dialect.ID(idPrefix, e), event.FormatTime(e.TS), actor{dialect.Text(e.ActorID), dialect.Text(e.ActorEmail), actorType(e), e.ActorName}, e.Action,
		resource{dialect.Text(e.ResourceType), dialect.Text(e.ResourceID), dialect.Text(e.ResourceName)}, dialect.Object(e.Changes), json.RawMessage(context(e))}
}

var columns = []export.Column{
	{Name: "id", Value: func(e *event.Event) string { return dialect.ID(idPrefix, e) }},
	export.Field("timestamp", "ts"), export.Field("actor_id", "actor_id"), export.Field("actor_email", "actor_email"), {Name: "actor_type", Value: actorType},
	export.Field("action", "action"), export.Field("resource_type", "resource_type"), export.Field("resource_id", "resource_id"),
	export.Field("resource_name", "resource_name"), export.Field("changes", "changes"), export.Field("ip_address", "ip"), export.Field("user_agent", "user_agent"),
	{Name: "context", Value: dialect.Metadata},
}
