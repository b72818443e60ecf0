package api

import (
	"cmp"
	"net/http"

	"github.com/annal-audit/annal/internal/event"
)

// DefaultTenant is the tenant that the path or the header names, or else the credential's. It can be empty.
func (r *Request) DefaultTenant() string {
	return cmp.Or(r.PathValue("tenant"), r.Header.Get(tenantHeader), r.Who.Tenant)
}

// Choose gives a request the tenant that it names, or the default one, with all the checks of a tenant in the path.
// It is for a route with NamesTenant, whose request has no Tenant until then if its credential reaches several.
func (r *Request) Choose(id string) error {
	switch id = cmp.Or(id, r.DefaultTenant()); {
	case id == "":
		return Errorf(http.StatusBadRequest, "the credential belongs to no tenant; name one in the %s header", tenantHeader)
	case !r.Who.Reaches(id):
		return r.Deny("auth.tenant.denied", "the credential belongs to another tenant")
	case r.Tenant != nil && r.Tenant.ID == id:
		return nil
	}
	return r.router.admitTo(r, id)
}

// For is [Request.Choose] for each of several tenants, and can be called concurrently. The result is only for spending that tenant's rate.
func (r *Request) For(id string) (*Request, error) {
	other := &Request{Request: r.Request, Who: r.Who, Tenant: r.Tenant, route: r.route, router: r.router}
	return other, other.Choose(id)
}

// WouldCreate reports whether choosing a tenant would create it.
func (r *Request) WouldCreate(id string) bool {
	return r.Who.CreatesTenants && id != event.OwnTenant && event.CheckTenantID(id) == nil && r.router.Tenants.Get(id) == nil
}
