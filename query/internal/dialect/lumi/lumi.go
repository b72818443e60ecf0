// Package lumi serves the trail of API keys in the form of Lumi's dashboard API.
package lumi

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/google/uuid"
	"github.com/oklog/ulid/v2"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/query/internal/dialect"
)

const defaultLimit, maxLimit = 50, 100

// Routes returns the one route.
func Routes() []api.Route {
	return []api.Route{{Method: http.MethodGet, Path: "/api/v1/dashboard/api-keys/events", Scope: access.Read,
		Params: []string{"team", "keyId", "limit"}, Handle: list}}
}

type entry struct {
	ID        string       `json:"id"`
	KeyID     dialect.Text `json:"keyId"`
	KeyPrefix dialect.Text `json:"keyPrefix"`
	KeyType   string       `json:"keyType"`
	EventType string       `json:"eventType"`
	Actor     actor        `json:"actor"`
	CreatedAt string       `json:"createdAt"`
}

type actor struct {
	Type    string       `json:"type"`
	UserRef dialect.Text `json:"userRef"`
	KeyID   dialect.Text `json:"keyId"`
}

var eventTypes = map[string]string{"create": "created", "rotate": "rotated", "revoke": "revoked"}

func entryOf(e *event.Event) entry {
	meta := func(name string) string { return rawjson.Text(rawjson.Get(e.Metadata, name)) }
	id, _ := ulid.Parse(dialect.ID("", e))
	verb := e.Action[strings.IndexByte(e.Action, '.')+1:]
	out := entry{uuid.UUID(id).String(), dialect.Text(e.ResourceID), dialect.Text(dialect.UnlessOwn(e, meta("key_prefix"))), access.SecretType,
		cmp.Or(eventTypes[verb], verb), actor{Type: e.ActorType}, event.FormatTime(e.TS)}
	if meta("key_type") == access.PublicType {
		out.KeyType = access.PublicType
	}
	switch {
	case e.ActorType == "api_key":
		out.Actor.KeyID = dialect.Text(cmp.Or(meta("actor_key_id"), e.ActorID))
	case e.ActorType == "anonymous" || e.ActorType == "system":
	case e.ActorID == "":
		out.Actor.Type = "system"
	default:
		out.Actor.Type, out.Actor.UserRef = "oidc_user", dialect.Text(pseudonym.Reference(e.ActorID))
	}
	return out
}

// isAdmin is the org_admin claim. An API key has no claims, so there it is the scope that manages keys.
func isAdmin(who *access.Principal) bool {
	return who.OrgAdmin || who.Privileged() || who.Kind == access.TenantKey && who.Has(access.Manage)
}

func list(r *api.Request) error {
	team := r.Query.Get("team")
	if team == "" {
		return r.Refuse(http.StatusBadRequest, "auth.team.explicit_team_missing", "the parameter team is required")
	}
	if !r.Who.InTeam(team) {
		return r.Deny("auth.team.denied", "the credential is not of that team")
	}
	limit, err := api.Int(r.Query, "limit", defaultLimit, 1, maxLimit)
	if err != nil {
		return err
	}
	// An attempt that failed is not part of a key's life.
	n := filter.And{filter.Like{Target: filter.Field("action"), Pattern: filter.Glob("api_key.*")},
		filter.Or{filter.Is("outcome", event.Success), filter.Is("outcome", event.Unknown)},
		filter.Or{filter.Is("team", team), filter.Equal{Target: filter.Field("metadata", "team_slug"), Value: team}}}
	if text := r.Query.Get("keyId"); text != "" {
		id, err := uuid.Parse(text)
		if err != nil {
			return api.Errorf(http.StatusBadRequest, "keyId must be a UUID")
		}
		n = append(n, filter.Like{Target: filter.Field("resource_id"), Pattern: filter.Pattern{id.String()}})
	}
	// A key that the caller may not see is filtered out like any other, so its reply is that of an unknown key.
	if !isAdmin(r.Who) {
		n = append(n, filter.Equal{Target: filter.Field("metadata", "key_type"), Value: access.PublicType})
	}
	v, err := r.Reader()
	if err != nil {
		return err
	}
	v.Grant.Reveal = false // this API never shows an address
	events, _, err := v.List(r.Context(), n, store.Newest, int(limit))
	if err != nil {
		return err
	}
	return r.JSON(http.StatusOK, map[string]any{"events": dialect.Entries(events, entryOf), "nextBefore": nil})
}
