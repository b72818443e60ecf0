// Package edm serves the log in the form of the EDM AuditEvent API, whose fields
// are nearly Annal's own.
package edm

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/api/submit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/query/internal/dialect"
	"github.com/annal-audit/annal/query/internal/paging"
)

// Routes returns list, get and log.
func Routes(gateway *submit.Gateway) []api.Route {
	const path = "/api/v1/audit-events"
	return []api.Route{
		{Method: http.MethodGet, Path: path, Scope: access.Read, Params: api.FilterParams("order", "limit", "cursor"), Handle: list},
		{Method: http.MethodGet, Path: path + "/{id}", Scope: access.Read, Handle: get},
		{Method: http.MethodPost, Path: path, Scope: access.Write, Handle: writer{gateway}.log},
	}
}

// nullable are this API's fields that are null when an event lacks them. Only app_id is left out.
var nullable = strings.Fields(`created_by updated_by deleted_at deleted_by actor_type actor_id impersonated_user_id resource_type resource_id
	reason before after changes ip user_agent request_id policy_decision_ids`)

var sourceTypes = map[string]string{"POLICY_ENGINE": "backend", "ADMIN_CONSOLE": "frontend"}

func entryOf(stored *event.Event) json.RawMessage {
	e := *stored
	if e.Source = cmp.Or(e.Source, "edm"); !slices.Contains(format.EDMSourceTypes, e.SourceType) {
		e.SourceType = cmp.Or(sourceTypes[e.SourceType], "api")
	}
	// The sender's own word for the outcome, provided that it says the same as the stored one.
	if sent := rawjson.Text(rawjson.Get(e.Metadata, format.EDMOutcome)); sent != "" && !strings.HasPrefix(sent, "[") {
		if meaning, err := event.ParseOutcome(sent); meaning == e.Outcome || err != nil && e.Outcome == event.Unknown {
			e.Outcome = sent
		}
	}
	e.Changes = format.EDMChanges(&e)
	members := append(rawjson.Split(nil, string(e.AppendJSON(nil))),
		rawjson.Member{Name: "updated_at", Value: rawjson.Quote(event.FormatTime(e.CreatedAt))}, rawjson.Member{Name: "is_deleted", Value: "false"})
	if e.CreatedBy != "" {
		members = append(members, rawjson.Member{Name: "updated_by", Value: rawjson.Quote(e.CreatedBy)})
	}
	for _, name := range nullable {
		if !slices.ContainsFunc(members, func(m rawjson.Member) bool { return m.Name == name }) {
			members = append(members, rawjson.Member{Name: name, Value: "null"})
		}
	}
	return json.RawMessage(rawjson.Object(members))
}

func list(r *api.Request) error {
	n, err := api.Filter(r.Query)
	if err != nil {
		return err
	}
	events, next, err := paging.List(r, n)
	if err != nil {
		return err
	}
	return r.JSON(http.StatusOK, map[string]any{"data": dialect.Entries(events, entryOf), "next_cursor": next})
}

func get(r *api.Request) error {
	e, err := dialect.Get(r)
	if err != nil {
		return err
	}
	return r.JSON(http.StatusOK, entryOf(e))
}

type writer struct{ gateway *submit.Gateway }

func (w writer) log(r *api.Request) error {
	e, status, err := dialect.Create(w.gateway, r, "edm")
	switch {
	case err != nil:
		return err
	case status == http.StatusAccepted:
		return r.JSON(status, map[string]string{"id": e.ID})
	}
	return r.JSON(status, entryOf(e))
}
