// Package admin has the routes that manage tenants, keys, settings, holds,
// erasures and expunging. Each change goes into the tenant's own log.
package admin

import (
	"context"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/keyring"
	"github.com/annal-audit/annal/internal/lib/fair"
	"github.com/annal-audit/annal/internal/privacy/expunge"
	"github.com/annal-audit/annal/internal/privacy/vault"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
)

// Handlers is what the routes use.
type Handlers struct {
	Tenants   *tenant.Directory
	Keys      *access.Keys
	Runs      *kv.Bucket[tenant.Run]
	Vault     *vault.Vault
	Publisher *stream.Publisher
	Streams   *stream.Streams
	Recorder  *audit.Recorder
	Remover   expunge.Remover
	Auth      *access.Authenticator // signs viewer tokens
	Now       func() time.Time
	Keyring   *keyring.Keyring
	// Heartbeat is how often each process reads the keyring.
	Heartbeat time.Duration
	Backup    interface {
		Write(context.Context, io.Writer) error
	}

	// PausedDestinations counts those of each tenant that has any.
	PausedDestinations func(context.Context) (map[string]int, error)

	volumes   *volumes
	erasures  *fair.Gate
	backingUp sync.Mutex
}

// Routes returns the routes.
func (h *Handlers) Routes() []api.Route {
	h.erasures, h.volumes = fair.NewGate(allErasures, 1), newVolumes(h.Streams)
	const get, post, put, patch, del = http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete
	whole := func(method, path string, handle func(*api.Request) error) api.Route {
		return api.Route{Method: method, Path: api.Tenant + path, Scope: access.Manage, WholeTenant: true, Handle: handle}
	}
	routes := []api.Route{
		{Method: post, Path: "/v1/tenants", Handle: h.createTenant},
		{Method: get, Path: "/v1/tenants", Console: true, Params: []string{"q", "problems", "order", "limit", "cursor"}, Handle: h.listTenants},
		{Method: del, Path: api.Tenant, Params: []string{"now"}, Handle: h.deleteTenant},
		{Method: post, Path: api.Tenant + "/undelete", Handle: h.undeleteTenant},
		{Method: post, Path: "/v1/backup", Handle: h.backUp},
		{Method: post, Path: "/v1/signing-key/rotate", Handle: h.rotateSigningKey},
		whole(get, "/settings", getSettings),
		whole(patch, "/settings", h.patchSettings),
		whole(put, "/retention", h.putRetention),
		whole(get, "/retention", h.getRetention),
		whole(post, "/holds", h.createHold),
		whole(get, "/holds", listHolds),
		whole(del, "/holds/{id}", h.releaseHold),
		whole(post, "/erasures", h.erase),
		{Method: post, Path: api.Tenant + "/events/{id}/expunge", Scope: access.Manage, Operator: true, Handle: h.expungeOne},
		{Method: post, Path: api.Tenant + "/expunge", Scope: access.Manage, Operator: true, Handle: h.expungeMatches},
		{Method: post, Path: api.Tenant + "/viewer-tokens", Scope: access.Read, Handle: h.createViewerToken},
		{Method: get, Path: api.Tenant + "/me", Scope: access.Read, Handle: describeCaller},
		{Method: get, Path: "/v1/me", Scope: access.Read, TenantOptional: true, Handle: describeCaller},
		{Method: get, Path: "/v1/sign-in", Public: true, Handle: h.describeSignIn},
		{Method: post, Path: "/v1/sign-in", Public: true, Handle: h.signIn},
	}
	// The same handlers serve a tenant's keys, and the operator's producer keys.
	for prefix, scope := range map[string]access.Scope{api.Tenant: access.Manage, "/v1": ""} {
		routes = append(routes,
			api.Route{Method: post, Path: prefix + "/keys", Scope: scope, Handle: h.createKey},
			api.Route{Method: get, Path: prefix + "/keys", Scope: scope, Handle: h.listKeys},
			api.Route{Method: post, Path: prefix + "/keys/{id}/rotate", Scope: scope, Handle: h.rotateKey},
			api.Route{Method: del, Path: prefix + "/keys/{id}", Scope: scope, Handle: h.revokeKey})
	}
	return routes
}
