package dialect

import (
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
)

// Holder is whoever gets a viewer token from the caller. It reads what the caller reads, with identities only if
// reveals is set and the caller has them. The caller must not be a viewer itself.
func Holder(r *api.Request, reveals bool) *access.Principal {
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

// After is when a token that is made now expires.
func After(life time.Duration) time.Time { return time.Now().Add(life).UTC().Truncate(time.Second) }

// BaseURL is where the caller reaches this server.
func BaseURL(r *api.Request) string {
	if r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https" {
		return "https://" + r.Host
	}
	return "http://" + r.Host
}
