// Package admin has the routes that manage tenants, keys, settings, holds and
// erasures. Each change goes into the tenant's own log.
package admin

import (
	"net/http"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
)

// Routes returns the routes. auth signs viewer tokens.
func Routes(auth *access.Authenticator) []api.Route {
	const get, post, put, patch, del = http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete
	whole := func(method, path string, handle func(*api.Request) error) api.Route {
		return api.Route{Method: method, Path: api.Tenant + path, Scope: access.Manage, WholeTenant: true, Handle: handle}
	}
	routes := []api.Route{
		{Method: post, Path: "/v1/tenants", Handle: createTenant},
		{Method: get, Path: "/v1/tenants", Handle: listTenants},
		whole(get, "/settings", getSettings),
		whole(patch, "/settings", patchSettings),
		whole(put, "/retention", putRetention),
		whole(get, "/retention", getRetention),
		whole(post, "/holds", createHold),
		whole(get, "/holds", listHolds),
		whole(del, "/holds/{id}", releaseHold),
		whole(post, "/erasures", erase),
		{Method: post, Path: api.Tenant + "/viewer-tokens", Scope: access.Read, Handle: viewerTokens{auth}.create},
		{Method: get, Path: api.Tenant + "/me", Scope: access.Read, Handle: describeCaller},
	}
	// The same handlers serve a tenant's keys, and the operator's producer keys.
	for prefix, scope := range map[string]access.Scope{api.Tenant: access.Manage, "/v1": ""} {
		routes = append(routes,
			api.Route{Method: post, Path: prefix + "/keys", Scope: scope, Handle: createKey},
			api.Route{Method: get, Path: prefix + "/keys", Scope: scope, Handle: listKeys},
			api.Route{Method: post, Path: prefix + "/keys/{id}/rotate", Scope: scope, Handle: rotateKey},
			api.Route{Method: del, Path: prefix + "/keys/{id}", Scope: scope, Handle: revokeKey})
	}
	return routes
}
