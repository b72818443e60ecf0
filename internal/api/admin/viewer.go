package admin

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
)

const (
	defaultViewerTTL = 15 * time.Minute
	maxViewerTTL     = 24 * time.Hour
)

func (h *Handlers) createViewerToken(r *api.Request) error {
	body := struct {
		Q      string
		TTL    int64 `json:"ttl_seconds"`
		Scopes []access.Scope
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
		FilterFindsPeople: r.Who.Has(access.Identities), FromPrivileged: r.Who.Privileged(),
		Scopes: slices.Compact(slices.Sorted(slices.Values(append(body.Scopes, access.Read))))}
	for _, scope := range holder.Scopes {
		if scope != access.Read && scope != access.Identities {
			return api.Errorf(http.StatusBadRequest, "a viewer token can have only the scopes %s and %s", access.Read, access.Identities)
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

func describeCaller(r *api.Request) error {
	scopes := slices.DeleteFunc(slices.Clone(access.Scopes), func(scope access.Scope) bool { return !r.Who.Has(scope) })
	return r.JSON(http.StatusOK, map[string]any{"tenant_id": r.Tenant.ID, "scopes": scopes, "app_id": r.Who.AppID, "q": r.Who.Filter})
}
