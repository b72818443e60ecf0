package admin

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/event"
)

var kindNames = map[access.Kind]string{access.TenantKey: "key", access.ProducerKey: "key", access.Operator: "operator", access.User: "jwt", access.Viewer: "viewer_token"}

// caller is what a credential may do.
type caller struct {
	Tenant     string         `json:"tenant_id"`
	Scopes     []access.Scope `json:"scopes"`
	App        string         `json:"app_id"`
	Q          string         `json:"q"`
	Kind       string         `json:"kind"`
	Actor      string         `json:"actor_id,omitempty"`
	Label      string         `json:"label,omitempty"`
	AllTenants bool           `json:"all_tenants,omitempty"`
	Console    bool           `json:"console,omitempty"`
	// ExpiresIn is in seconds from now, so that a client needs no good clock to renew its token.
	ExpiresIn *int64 `json:"expires_in,omitempty"`
}

func describeCaller(r *api.Request) error {
	who := r.Who
	reply := caller{App: who.AppID, Q: who.Filter, Kind: kindNames[who.Kind], Actor: who.Actor, Label: who.Label, AllTenants: who.Privileged(), Console: who.SeesConsole(),
		Scopes: slices.DeleteFunc(slices.Clone(access.Scopes), func(scope access.Scope) bool { return !who.Has(scope) })}
	if r.Tenant != nil {
		reply.Tenant = r.Tenant.ID
	}
	if who.Kind == access.User {
		reply.Actor = who.Subject
	}
	if !who.TokenEnd.IsZero() {
		reply.ExpiresIn = new(max(0, int64(time.Until(who.TokenEnd).Seconds())))
	}
	return r.JSON(http.StatusOK, reply)
}

func (h *Handlers) describeSignIn(r *api.Request) error {
	link, err := h.Auth.SignInURL(r.Context())
	if errors.Is(err, access.ErrNoSignIn) {
		return r.JSON(http.StatusOK, map[string]any{"authorization_url": nil})
	} else if err != nil {
		return noProvider(err)
	}
	return r.JSON(http.StatusOK, map[string]any{"authorization_url": link})
}

func noProvider(cause error) error {
	return errors.Join(api.Errorf(http.StatusServiceUnavailable, "%v; try again", access.ErrNoProvider), cause)
}

// signIn needs no credential, so it reads only a small body.
func (h *Handlers) signIn(r *api.Request) error {
	if r.ContentLength < 0 || r.ContentLength >= api.Unmetered {
		return api.Errorf(http.StatusRequestEntityTooLarge, "the body needs a Content-Length of less than %d KiB", api.Unmetered>>10)
	}
	var grant access.Grant
	if err := r.Decode(&grant); err != nil {
		return err
	}
	if err := grant.Check(); err != nil {
		return api.BadRequest(err)
	}
	session, err := h.Auth.SignIn(r.Context(), grant)
	switch refusal, refused := errors.AsType[*access.Refusal](err); {
	case refused:
		entry := r.Entry(audit.Auth, "auth.oidc.denied", "authenticate", "route", "")
		entry.Outcome, entry.Reason = event.Denied, refusal.Reason
		h.Recorder.Denied(r.Context(), entry)
		return api.Errorf(http.StatusUnauthorized, "%v", refusal)
	case errors.Is(err, access.ErrNoSignIn):
		return api.Errorf(http.StatusNotFound, "%v", err)
	case err != nil:
		return noProvider(err)
	}
	if r.Who = session.Who; grant.Code != "" {
		entry := r.Entry(audit.Auth, "auth.oidc.login", "login", "viewer", "")
		if t, err := h.Tenants.Find(r.Context(), r.Who.Tenant); err == nil && !t.IsDeleted() && !r.Who.Privileged() {
			entry.Tenant = t.ID
		}
		if err := r.Record(entry); err != nil {
			return err
		}
	}
	return r.JSON(http.StatusOK, struct {
		Token        string `json:"token"`
		RefreshToken string `json:"refresh_token,omitempty"`
	}{session.Token, session.RefreshToken})
}
