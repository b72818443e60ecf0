package api

import (
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"
	"unicode"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/audit"
)

const maxViewerText = 200

// Holder is whoever gets a viewer token from the caller, and reads what the caller reads. It has identities only if reveals is set and the caller has them.
func (r *Request) Holder(reveals bool) *access.Principal {
	holder := &access.Principal{Subject: r.Who.Subject, Tenant: r.Tenant.ID, AppID: r.Who.AppID, Scopes: []access.Scope{access.Read},
		FilterFindsPeople: r.Who.Has(access.Identities), FromPrivileged: r.Who.Privileged()}
	if reveals && r.Who.Has(access.Identities) {
		holder.Scopes = append(holder.Scopes, access.Identities)
	}
	if r.Who.Kind != access.User {
		holder.Parent, holder.Secret = r.Who.Subject, r.Who.Secret
	}
	return holder
}

// ViewerToken signs a token for a holder whom the handler has found to be no stronger than the caller.
func (r *Request) ViewerToken(holder *access.Principal, life time.Duration) (token string, expires time.Time, err error) {
	if keyEnd := r.Who.ExpiresAt; !keyEnd.IsZero() {
		life = min(life, time.Until(keyEnd))
	}
	expires = time.Now().Add(life).UTC().Truncate(time.Second)
	token, err = r.router.Auth.ViewerToken(holder, expires)
	return token, expires, err
}

// GrantViewer checks a holder's texts, logs its token with details, and replies with that.
func (r *Request) GrantViewer(holder *access.Principal, life time.Duration, details map[string]any) error {
	switch {
	case strings.ContainsFunc(holder.Actor, unicode.IsControl):
		return Errorf(http.StatusBadRequest, "actor_id cannot have control characters")
	case max(len(holder.Actor), len(holder.Label)) > maxViewerText:
		return Errorf(http.StatusBadRequest, "actor_id and label can each have %d bytes", maxViewerText)
	}
	if err := r.CheckFilter(holder.Filter); err != nil {
		return err
	}
	// A token for nobody in particular may be in the hands of its maker.
	holder.FromPrivileged = holder.FromPrivileged && holder.Actor == ""
	token, expires, err := r.ViewerToken(holder, life)
	if err != nil {
		return err
	}
	entry := r.Entry(audit.Auth, "auth.viewer_token.create", "create", "viewer_token", "")
	entry.Details, entry.OnBehalfOf = map[string]any{"scopes": holder.Scopes, "filtered": holder.Filter != "", "expires_at": expires}, holder.Actor
	maps.Copy(entry.Details, details)
	if err := r.Record(entry); err != nil {
		return err
	}
	// A fragment is never sent to a server, so the token stays out of access logs.
	link := r.BaseURL() + "/#" + url.Values{"tenant": {r.Tenant.ID}, "token": {token}}.Encode()
	reply := map[string]any{"token": token, "url": link, "expires_at": expires}
	if warnings := FilterWarnings(holder.Filter, holder.FilterFindsPeople); warnings != nil {
		reply["warnings"] = warnings
	}
	return r.JSON(http.StatusCreated, reply)
}

// BaseURL is where the caller reaches this server.
func (r *Request) BaseURL() string {
	if r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https" {
		return "https://" + r.Host
	}
	return "http://" + r.Host
}
