package api

import (
	"cmp"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/tenant"
)

// tenantHeader names the tenant on a route without one in its path, for a
// credential that belongs to none.
const tenantHeader = "Annal-Tenant"

// admit is the only place that decides who may use a route.
func (router *Router) admit(r *Request) error {
	if err := router.authenticate(r); err != nil {
		return err
	}
	who, route := r.Who, r.route
	if (route.Scope == "" || route.Operator) && who.Kind != access.Operator && (!route.Console || !who.SeesConsole()) {
		return r.Deny("auth.org_admin.denied", "this route needs the operator key")
	}
	if route.Scope == "" {
		return nil
	}
	switch id := r.DefaultTenant(); {
	case id != "" && !who.Reaches(id):
		return r.Deny("auth.tenant.denied", "the credential belongs to another tenant")
	case !who.Has(route.Scope) && route.Scope == access.Manage:
		return r.Deny("auth.org_admin.denied", "the credential lacks the scope "+string(route.Scope))
	case !who.Has(route.Scope):
		return r.Deny("auth.scope.denied", "the credential lacks the scope "+string(route.Scope))
	case route.WholeTenant && who.Partial():
		return r.Deny("auth.scope.denied", "this route concerns the whole tenant, and the credential is limited to an app or a filter")
	case route.NamesTenant && (who.Tenant == "" || who.Privileged()):
		return nil
	case id == "" && route.TenantOptional:
		return nil
	}
	return r.Choose("")
}

// admitTo makes the checks that concern one tenant, which the credential reaches.
func (router *Router) admitTo(r *Request, id string) (err error) {
	who, route := r.Who, r.route
	if err := r.checkTenant(id); err != nil {
		return err
	}
	if who.CreatesTenants {
		if err := router.Tenants.Ensure(r.Context(), id); err != nil {
			return err
		}
	}
	if r.Tenant, err = router.Tenants.Find(r.Context(), id); err != nil {
		return NotFound(err, "tenant; the operator can create it with POST /v1/tenants")
	}
	if err := r.checkNotDeleted(); err != nil {
		return err
	}
	if r.Tenant.Deletion.IsRemoving {
		return nil // its log takes no more
	}
	if route.Scope != access.Write {
		if err := router.limits.take(r.Tenant.ID, reads, router.ReadRate, 1); err != nil {
			return err
		}
	}
	if route.Scope != access.Write && r.Method != http.MethodGet {
		if err := r.spendLogged(); err != nil {
			return err
		}
	}
	return router.logPrivileged(r)
}

// schemes can come before a credential in the Authorization header. The last two are Retraced's.
var schemes = []string{"Bearer ", "ApiKey ", "Token token=", "token="}

func (r *Request) findCredential() (string, error) {
	if r.route.Credential != nil {
		if credential, err := r.route.Credential(r); credential != "" || err != nil {
			return credential, err
		}
	}
	header := r.Header.Get("Authorization")
	for _, scheme := range schemes {
		if len(header) >= len(scheme) && strings.EqualFold(header[:len(scheme)], scheme) {
			return strings.TrimSpace(header[len(scheme):]), nil
		}
	}
	return "", &access.Refusal{Reason: "send a key or a token as Authorization: Bearer X"}
}

// Credential returns the one that the request was admitted with.
func (r *Request) Credential() string {
	credential, _ := r.findCredential()
	return credential
}

func (router *Router) authenticate(r *Request) error {
	credential, err := r.findCredential()
	if err == nil {
		r.Who, err = router.Auth.Authenticate(r.Context(), credential)
	}
	if err == nil {
		return nil
	}
	entry := r.Entry(audit.Auth, "auth."+access.FormOf(credential)+".denied", "authenticate", "route", "")
	entry.Tenant, entry.Outcome = r.PathValue("tenant"), event.Denied
	refusal, refused := errors.AsType[*access.Refusal](err)
	if !refused {
		entry.Action, entry.Outcome = strings.Replace(entry.Action, "denied", "failure", 1), event.Failure
		router.Audit.Denied(r.Context(), entry)
		return errors.Join(Errorf(http.StatusServiceUnavailable, "the credential cannot be checked just now; try again"), err)
	}
	if key := refusal.Key; key != nil {
		entry.Tenant, entry.ResourceType, entry.ResourceID = key.Tenant, "api_key", key.ID
	}
	entry.Reason = refusal.Reason
	router.Audit.Denied(r.Context(), entry)
	return Errorf(http.StatusUnauthorized, "%v", refusal)
}

// Recheck fails if the credential has expired or been revoked since the request began.
func (r *Request) Recheck() error {
	if err := r.router.authenticate(r); err != nil {
		return err
	}
	r.Tenant = r.router.Tenants.Get(r.Tenant.ID)
	return r.checkNotDeleted()
}

// Deny records a refusal under action, and returns its 403.
func (r *Request) Deny(action, reason string) error {
	return r.Refuse(http.StatusForbidden, action, reason)
}

// Refuse is Deny with another status. The record goes to the credential's own
// tenant, so that nobody can write to the log of another.
func (r *Request) Refuse(status int, action, reason string) error {
	entry := r.Entry(audit.Auth, action, "authorize", "route", "")
	entry.Tenant, entry.Outcome, entry.Reason = cmp.Or(entry.Tenant, r.Who.Tenant, r.PathValue("tenant")), event.Denied, reason
	r.router.Audit.Denied(r.Context(), entry)
	return Errorf(status, "%s", reason)
}

// checkNotDeleted leaves a deleted tenant to the operator, who can read it and place a hold until its data goes, and then get its last checkpoint.
func (r *Request) checkNotDeleted() error {
	isOperator, deletion := r.Who.Kind == access.Operator, r.Tenant.Deletion
	switch {
	case !r.Tenant.IsDeleted(), isOperator && !deletion.IsRemoving && r.route.Scope != access.Write, isOperator && r.route.AfterRemoval:
		return nil
	case r.Who.Tenant != "" && !r.Who.Privileged():
		return Errorf(http.StatusUnauthorized, "the credential's tenant has been deleted")
	case deletion.IsRemoving:
		return Errorf(http.StatusGone, "%v", tenant.ErrRemoved)
	}
	return Errorf(http.StatusGone, "%v; the operator can take that back until %s", tenant.ErrDeleted, deletion.Due.Format(time.RFC3339))
}

// checkTenant keeps the installation's own log for the operator, who can read, verify and forward it, and nothing else.
func (r *Request) checkTenant(id string) error {
	isReading := r.Method == http.MethodGet || r.route.OwnLogToo
	switch {
	case id != event.OwnTenant:
		return BadRequest(event.CheckTenantID(id))
	case r.Who.Kind != access.Operator:
		return r.Deny("auth.tenant.denied", "only the operator reads the installation's own log, and only Annal writes to it")
	case !isReading:
		return r.Deny("auth.scope.denied", "the installation's own log can be read, verified, exported and forwarded, and not changed")
	}
	return nil
}
