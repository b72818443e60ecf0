package retraced

import (
	"net/http"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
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
	holder, details := r.Holder(isAdmin && r.Query.Get("is_admin") != ""), map[string]any{}
	holder.Actor = strings.TrimSpace(r.Query.Get("actor_id"))
	if target := r.Query.Get("target_id"); target != "" {
		holder.Filter = `resource_id:="` + quoted.Replace(target) + `"`
	}
	if action := r.Query.Get("view_log_action"); action != "" {
		details["view_log_action"] = action
	}
	return r.GrantViewer(holder, tokenLife, details)
}
