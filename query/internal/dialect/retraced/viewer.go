package retraced

import (
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/query/internal/dialect"
)

const (
	tokenLife = 15 * time.Minute
	maxParam  = 256
)

var quoted = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// viewerToken makes a token for Annal's viewer. That of an admin shows identities, if the credential has them.
func viewerToken(r *api.Request) error {
	if r.Who.Kind == access.Viewer {
		return r.Deny("auth.scope.denied", "a viewer token cannot make another")
	}
	isAdmin, err := api.Bool(r.Query, "is_admin")
	if err != nil {
		return err
	}
	for name := range r.Query {
		if len(r.Query.Get(name)) > maxParam {
			return api.Errorf(http.StatusBadRequest, "%s can have %d bytes", name, maxParam)
		}
	}
	group := dialect.Either(r.Query, "group_id", "team_id")
	if group == "" && r.DefaultTenant() == "" {
		return api.Errorf(http.StatusBadRequest, "group_id is required, because the credential belongs to no tenant")
	}
	if err := r.Choose(group); err != nil {
		return err
	}
	// Here an empty is_admin is no admin, although a flag without a value is true elsewhere.
	holder, actor := dialect.Holder(r, isAdmin && r.Query.Get("is_admin") != ""), r.Query.Get("actor_id")
	if target := r.Query.Get("target_id"); target != "" {
		holder.Filter = `resource_id:="` + quoted.Replace(target) + `"`
	}
	if err := r.CheckFilter(holder.Filter); err != nil {
		return err
	}
	expires := dialect.After(tokenLife)
	token, err := r.ViewerToken(holder, expires)
	if err != nil {
		return err
	}
	entry := r.Entry(audit.Auth, "auth.viewer_token.create", "create", "viewer_token", "")
	entry.Details = map[string]any{"scopes": holder.Scopes, "filtered": holder.Filter != "", "expires_at": expires}
	for name, value := range map[string]string{"actor_id": actor, "view_log_action": r.Query.Get("view_log_action")} {
		if value != "" {
			entry.Details[name] = value
		}
	}
	if err := r.Record(entry); err != nil {
		return err
	}
	link := dialect.BaseURL(r) + "/#" + url.Values{"tenant": {r.Tenant.ID}, "token": {token}}.Encode()
	return r.JSON(http.StatusCreated, map[string]any{"token": token, "url": link, "expires_at": expires})
}
