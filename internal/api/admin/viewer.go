package admin

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
)

const (
	defaultViewerTTL = 15 * time.Minute
	maxViewerTTL     = 24 * time.Hour
	maxViewerText    = 200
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
	holder := &access.Principal{Subject: r.Who.Subject, Tenant: r.Tenant.ID, AppID: r.Who.AppID, Filter: strings.TrimSpace(body.Q),
		FilterFindsPeople: r.Who.Has(access.Identities), Label: strings.TrimSpace(body.Label),
		Scopes: slices.Compact(slices.Sorted(slices.Values(append(body.Scopes, access.Read))))}
	if body.Actor != nil {
		// An empty one is a mistake of the platform's, which would otherwise log its user as the key.
		if holder.Actor = strings.TrimSpace(*body.Actor); holder.Actor == "" || strings.ContainsFunc(holder.Actor, unicode.IsControl) {
			return api.Errorf(http.StatusBadRequest, "actor_id cannot be empty, or have control characters")
		}
	}
	if max(len(holder.Actor), len(holder.Label)) > maxViewerText {
		return api.Errorf(http.StatusBadRequest, "actor_id and label can each have %d bytes", maxViewerText)
	}
	// A token for nobody in particular may be in the hands of its maker.
	holder.FromPrivileged = r.Who.Privileged() && holder.Actor == ""
	for _, scope := range holder.Scopes {
		if !slices.Contains(viewerScopes, scope) {
			return api.Errorf(http.StatusBadRequest, "a viewer token can have only the scopes %s, %s and %s", access.Read, access.Identities, access.Destinations)
		}
		if !r.Who.Has(scope) {
			return r.Deny("auth.scope.denied", "the credential lacks the scope "+string(scope))
		}
	}
	if err := r.CheckFilter(holder.Filter); err != nil {
		return err
	}
	if r.Who.Kind != access.User {
		holder.Parent, holder.Secret = r.Who.Subject, r.Who.Secret
	}
	expires := time.Now().Add(time.Duration(body.TTL) * time.Second).UTC().Truncate(time.Second)
	token, err := h.Auth.ViewerToken(holder, expires)
	if err != nil {
		return err
	}
	entry := r.Entry(audit.Auth, "auth.viewer_token.create", "create", "viewer_token", "")
	entry.Details = map[string]any{"scopes": holder.Scopes, "filtered": holder.Filter != "", "expires_at": expires}
	entry.OnBehalfOf = holder.Actor
	if err := r.Record(entry); err != nil {
		return err
	}
	scheme := "http"
	if r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https" {
		scheme = "https"
	}
	// A fragment is never sent to a server, so the token stays out of access logs.
	link := fmt.Sprintf("%s://%s/#%s", scheme, r.Host, url.Values{"tenant": {r.Tenant.ID}, "token": {token}}.Encode())
	return r.JSON(http.StatusCreated, map[string]any{"token": token, "url": link, "expires_at": expires})
}
