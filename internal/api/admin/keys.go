package admin

import (
	"cmp"
	"errors"
	"net/http"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/stream/kv"
)

// keyOwner is the request's tenant, or empty on the routes for producer keys.
func keyOwner(r *api.Request) string {
	if r.Tenant == nil {
		return ""
	}
	return r.Tenant.ID
}

func keyEntry(r *api.Request, operation string, key *access.Key) audit.Entry {
	entry := r.Entry(audit.APIKey, "api_key."+operation, operation, "api_key", key.ID)
	entry.Team, entry.Details = key.Team, map[string]any{"key_type": key.Type, "key_prefix": key.Prefix, "scopes": key.Scopes}
	if key.AppID != "" {
		entry.Details["key_app_id"] = key.AppID
	}
	if !key.ExpiresAt.IsZero() {
		entry.Details["expires_at"] = key.ExpiresAt
	}
	return entry
}

type newKey struct {
	access.Key
	Secret string `json:"secret"`
}

func (h *Handlers) createKey(r *api.Request) error {
	var body struct {
		Name, Type, Team string
		Scopes           []access.Scope
		AppID            string `json:"app_id"`
		ExpiresAt        string `json:"expires_at"`
		CreateTenants    *bool  `json:"create_tenants"`
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	key := &access.Key{Tenant: keyOwner(r), Name: body.Name, Type: cmp.Or(body.Type, access.SecretType), Scopes: body.Scopes,
		AppID: cmp.Or(body.AppID, r.Who.AppID), Team: body.Team, ExpiresAt: r.Who.ExpiresAt, CreateTenants: body.CreateTenants}
	if body.ExpiresAt != "" {
		at, err := time.Parse(time.RFC3339, body.ExpiresAt)
		if key.ExpiresAt = at.UTC().Truncate(time.Millisecond); err != nil || at.Unix() <= 0 {
			return api.Errorf(http.StatusBadRequest, "expires_at must be a time in the future, such as 2030-01-31T00:00:00Z")
		}
	}
	if r.Tenant == nil {
		key.Type = cmp.Or(body.Type, access.ProducerType)
	}
	if key.Team == "" && len(r.Who.Teams) == 1 && !r.Who.InTeam("") {
		key.Team = r.Who.Teams[0]
	}
	if err := key.Check(); err != nil {
		return api.BadRequest(err)
	}
	if err := r.Who.Covers(key); err != nil {
		return r.Deny("auth.scope.denied", err.Error())
	}
	if h.Keys.Live(key.Tenant) >= access.MaxKeys {
		return api.Errorf(http.StatusConflict, "there are %d live keys, which is the limit; revoke some first", access.MaxKeys)
	}
	secret := key.Mint()
	if err := h.Keys.Create(r.Context(), key.ID, key); err != nil {
		return err
	}
	// If the record fails, nobody learns the secret, so no unlogged key can be used.
	if err := r.Changed(keyEntry(r, "create", key)); err != nil {
		return err
	}
	return r.JSON(http.StatusCreated, newKey{key.Public(), secret})
}

func sees(who *access.Principal, key *access.Key) bool {
	return who.AppID == "" || who.AppID == key.AppID
}

func (h *Handlers) listKeys(r *api.Request) error {
	if err := h.Keys.Sync(r.Context()); err != nil {
		return err
	}
	keys := []access.Key{}
	for _, key := range h.Keys.Of(keyOwner(r)) {
		if sees(r.Who, key) {
			keys = append(keys, key.Public())
		}
	}
	if err := r.TakeTurn(); err != nil {
		return err
	}
	h.Keys.FillUses(r.Context(), keyOwner(r), keys)
	return r.JSON(http.StatusOK, map[string]any{"keys": keys})
}

type tooStrong struct{ error }

func (h *Handlers) changeKey(r *api.Request, change func(*access.Key) error) (*access.Key, error) {
	key, err := h.Keys.Update(r.Context(), r.PathValue("id"), func(key *access.Key) error {
		if key.Tenant != keyOwner(r) || !sees(r.Who, key) {
			return kv.ErrNotFound
		}
		return change(key)
	})
	if refusal, ok := errors.AsType[tooStrong](err); ok {
		return nil, r.Deny("auth.scope.denied", refusal.Error())
	}
	return key, api.NotFound(err, "key")
}

func (h *Handlers) rotateKey(r *api.Request) error {
	body := struct {
		GraceSeconds int64 `json:"grace_seconds"`
	}{int64(access.DefaultGrace.Seconds())}
	if err := r.Decode(&body); err != nil {
		return err
	}
	if body.GraceSeconds < 0 || body.GraceSeconds > int64(access.MaxGrace.Seconds()) {
		return api.Errorf(http.StatusBadRequest, "grace_seconds must be from 0 to %.0f", access.MaxGrace.Seconds())
	}
	var secret string
	key, err := h.changeKey(r, func(key *access.Key) error {
		// Rotating hands out the key, so it takes the same rights as creating it.
		if err := r.Who.Covers(key); err != nil {
			return tooStrong{err}
		}
		if !key.RevokedAt.IsZero() || key.IsExpired() {
			return api.Errorf(http.StatusConflict, "the key has been revoked or has expired; create a new one")
		}
		secret = key.Rotate(time.Duration(body.GraceSeconds) * time.Second)
		return nil
	})
	if err != nil {
		return err
	}
	if err := r.Changed(keyEntry(r, "rotate", key)); err != nil {
		return err
	}
	return r.JSON(http.StatusOK, newKey{key.Public(), secret})
}

func (h *Handlers) revokeKey(r *api.Request) error {
	key, err := h.changeKey(r, func(key *access.Key) error {
		// Whoever manages keys can stop a leaked one, also one with scopes that they lack.
		if err := r.Who.Covers(&access.Key{AppID: key.AppID, Team: key.Team, ExpiresAt: time.Now()}); err != nil {
			return tooStrong{err}
		}
		if key.RevokedAt.IsZero() {
			key.RevokedAt = time.Now().UTC().Truncate(time.Millisecond)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if err := r.Changed(keyEntry(r, "revoke", key)); err != nil {
		return err
	}
	if err := h.Keys.ForgetExcess(r.Context(), key.Tenant); err != nil {
		return err
	}
	r.W.WriteHeader(http.StatusNoContent)
	return nil
}
