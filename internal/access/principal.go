// Package access owns credentials: API keys, the operator key and tokens, and
// what the holder of each may do.
package access

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// A Scope is a permission within a tenant.
type Scope string

// The scopes.
const (
	Write      Scope = "events.write"
	Read       Scope = "events.read"
	Identities Scope = "identities.read"
	Manage     Scope = "settings.manage" // includes Destinations and Read
	// Destinations includes Read, since a destination is sent events.
	Destinations Scope = "destinations.manage"
)

// Scopes lists every scope.
var Scopes = []Scope{Write, Read, Identities, Manage, Destinations}

// includedIn has the scopes that bring another with them.
var includedIn = map[Scope][]Scope{Read: {Manage, Destinations}, Destinations: {Manage}}

// checkScopes says which of scopes does not exist.
func checkScopes(scopes []Scope) error {
	for _, scope := range scopes {
		if !slices.Contains(Scopes, scope) {
			return fmt.Errorf("scope %s is not one of %s", rawjson.Excerpt(string(scope)), joinScopes(Scopes))
		}
	}
	return nil
}

// joinScopes lists scopes for a person.
func joinScopes(scopes []Scope) string {
	names := make([]string, len(scopes))
	for i, scope := range scopes {
		names[i] = string(scope)
	}
	return strings.Join(names, ", ")
}

// A Kind is a kind of credential.
type Kind uint8

// The kinds.
const (
	TenantKey Kind = iota
	ProducerKey
	Operator
	User   // a JWT
	Viewer // a viewer token
)

// A Principal is whoever holds a valid credential.
type Principal struct {
	Kind    Kind
	Subject string // the key's id or the token's sub
	Tenant  string // empty if the credential is not bound to one
	Scopes  []Scope
	AppID   string
	// Teams are those of a token, or the one that a key is limited to.
	Teams                []string
	OrgAdmin, SuperAdmin bool
	// Console says that a super admin's token may also list the tenants and read across them.
	Console bool
	// Actor is the platform's user who holds a viewer token, and Label what its holder is told that it shows.
	Actor, Label string
	// Filter is the query that a viewer token is locked to.
	Filter string
	// FilterFindsPeople and FromPrivileged say that a viewer token's maker could read
	// identities, and that it stood above tenants and named no Actor.
	FilterFindsPeople, FromPrivileged bool
	// Parent is the key that a viewer token was made with, if any.
	Parent string
	// Secret tells which of its key's secrets the principal has shown.
	Secret string
	// ExpiresAt is that of its key.
	ExpiresAt time.Time
	// TokenEnd is when a JWT or a viewer token expires.
	TokenEnd       time.Time
	CreatesTenants bool
}

// Privileged reports whether the principal stands above tenants. Its every access is logged.
func (p *Principal) Privileged() bool { return p.Kind == Operator || p.SuperAdmin }

// SeesConsole reports whether the principal may list the tenants and read across them.
func (p *Principal) SeesConsole() bool {
	return p.Kind == Operator || p.SuperAdmin && p.Console && p.Has(Read) && !p.Partial()
}

// Reaches reports whether the principal may act in a tenant at all.
func (p *Principal) Reaches(tenant string) bool {
	return p.Privileged() || p.Kind == ProducerKey || p.Tenant == tenant
}

// Has reports whether the principal has a scope.
func (p *Principal) Has(scope Scope) bool {
	return slices.ContainsFunc(p.Scopes, func(held Scope) bool { return held == scope || slices.Contains(includedIn[scope], held) })
}

// Partial reports whether the principal sees only some of its tenant's events.
func (p *Principal) Partial() bool { return p.AppID != "" || p.Filter != "" }

// InTeam reports whether the principal may act for a team. A key without a team
// and an organisation's admin may act for all.
func (p *Principal) InTeam(team string) bool {
	return p.Privileged() || p.OrgAdmin || slices.Contains(p.Teams, team) || p.Kind == TenantKey && len(p.Teams) == 0
}

// Covers says why the principal may not create or rotate a key: it would
// be stronger than the principal.
func (p *Principal) Covers(key *Key) error {
	for _, scope := range key.Scopes {
		if !p.Has(scope) {
			return fmt.Errorf("the key has the scope %s, which this credential lacks", scope)
		}
	}
	if !p.ExpiresAt.IsZero() && (key.ExpiresAt.IsZero() || key.ExpiresAt.After(p.ExpiresAt)) {
		return fmt.Errorf("this credential expires at %s, and so must the keys that it makes or rotates", p.ExpiresAt.Format(time.RFC3339))
	}
	if p.AppID != "" && key.AppID != p.AppID {
		return fmt.Errorf("this credential is limited to the app %q, and so are the keys that it manages", p.AppID)
	}
	if len(p.Teams) > 0 && !p.InTeam(key.Team) {
		return fmt.Errorf("this credential is limited to the teams %q, and so are the keys that it manages", p.Teams)
	}
	return nil
}
