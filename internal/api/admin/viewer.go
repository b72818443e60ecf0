package admin

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
)

const (
	defaultViewerTTL = 15 * time.Minute
	maxViewerTTL     = 24 * time.Hour
)

// viewerScopes are those that a viewer token can have.
var viewerScopes = []access.Scope{access.Read, access.Identities, access.Destinations}

func (h *Handlers) createViewerToken(r *api.Request) error {
	body := struct {
		Q, Label string
		Actor    *string `json:"actor_id"`
		TTL      int64   `json:"ttl_seconds"`
		Scopes   []access.Scope
	}{TTL: int64(defaultViewerTTL.Seconds())}
	if err := r.Decode(&body); err != nil {
		return err
	}
	if r.Who.Kind == access.Viewer {
		return r.Deny("auth.scope.denied", "a viewer token cannot make another")
	}
	if body.TTL < 1 || body.TTL > int64(maxViewerTTL.Seconds()) {
		return api.Errorf(http.StatusBadRequest, "ttl_seconds must be from 1 to %.0f", maxViewerTTL.Seconds())
	}
	holder := r.Holder(false)
	holder.Filter, holder.Label = strings.TrimSpace(body.Q), strings.TrimSpace(body.Label)
	holder.Scopes = slices.Compact(slices.Sorted(slices.Values(append(body.Scopes, access.Read))))
	if body.Actor != nil {
		// An empty one is a mistake of the platform's, which would otherwise log its user as the key.
		if holder.Actor = strings.TrimSpace(*body.Actor); holder.Actor == "" {
			return api.Errorf(http.StatusBadRequest, "actor_id cannot be empty")
		}
	}
	for _, scope := range holder.Scopes {
		if !slices.Contains(viewerScopes, scope) {
			return api.Errorf(http.StatusBadRequest, "a viewer token can have only the scopes %s, %s and %s", access.Read, access.Identities, access.Destinations)
		}
		if !r.Who.Has(scope) {
			return r.Deny("auth.scope.denied", "the credential lacks the scope "+string(scope))
		}
	}
	return r.GrantViewer(holder, time.Duration(body.TTL)*time.Second, nil)
}
