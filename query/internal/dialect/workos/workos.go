// Package workos serves the Audit Logs API of WorkOS: events, schemas, exports and retention. An organization is a tenant.
package workos

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/api/admin"
	"github.com/annal-audit/annal/internal/api/submit"
	"github.com/annal-audit/annal/internal/keyring"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/query/internal/export"
)

// Name is the dialect's name as a kind of export job.
const Name = "workos"

// Config is what the routes use.
type Config struct {
	Gateway   *submit.Gateway
	Jobs      *export.Jobs
	Retention admin.RetentionSetter
	KV        kv.Config
	Box       keyring.Box // seals the links to exports
	Now       func() time.Time
}

type handlers struct {
	Config
	schemas *schemas
}

// Routes returns the routes. They are at the root, because the SDK drops a prefix.
func Routes(ctx context.Context, cfg Config) (_ []api.Route, err error) {
	h := &handlers{Config: cfg}
	if h.schemas, err = openSchemas(ctx, cfg.KV); err != nil {
		return nil, err
	}
	const get, post, put = http.MethodGet, http.MethodPost, http.MethodPut
	const schemas, retention = "/audit_logs/actions/{action}/schemas", "/organizations/{tenant}/audit_logs_retention"
	routes := []api.Route{
		{Method: post, Path: "/audit_logs/events", Scope: access.Write, NamesTenant: true, Handle: h.createEvent},
		{Method: post, Path: schemas, Scope: access.Manage, WholeTenant: true, NamesTenant: true, Handle: h.createSchema},
		{Method: get, Path: schemas, Scope: access.Manage, WholeTenant: true, NamesTenant: true, Params: []string{"limit", "after", "before", "order"}, Handle: h.listSchemas},
		{Method: post, Path: "/audit_logs/exports", Scope: access.Read, NamesTenant: true, Handle: h.createExport},
		{Method: get, Path: "/audit_logs/exports/{id}", Scope: access.Read, NamesTenant: true, Handle: h.getExport},
		{Method: get, Path: "/audit_logs/exports/{id}/download", Scope: access.Read, NamesTenant: true, Params: []string{"link"}, Credential: h.openLink, Handle: h.download},
		{Method: get, Path: retention, Scope: access.Manage, WholeTenant: true, Handle: getRetention},
		{Method: put, Path: retention, Scope: access.Manage, WholeTenant: true, Handle: h.putRetention},
	}
	for i := range routes {
		routes[i].Envelope = failureOf
	}
	return routes, nil
}

// A failure is the body of an error.
type failure struct {
	Message string `json:"message"`
	Code    string `json:"code"`
	Errors  any    `json:"errors,omitempty"`
}

func failureOf(problem *api.Problem) any {
	return failure{Message: problem.Detail, Code: strings.ReplaceAll(strings.ToLower(http.StatusText(problem.Status)), " ", "_")}
}

// maxFaults bounds the errors that one reply lists.
const maxFaults = 20

// A fieldFault is a field that is missing, or is of no use.
type fieldFault struct {
	Code  string `json:"code"`
	Field string `json:"field"`
}

// fieldFaults collects them for a 422. The SDK shows only the codes, so each names its field.
type fieldFaults []fieldFault

func (f *fieldFaults) add(field, fault string) {
	if len(*f) < maxFaults {
		*f = append(*f, fieldFault{field + " " + fault, field})
	}
}

func (f fieldFaults) send(r *api.Request) error {
	codes := make([]string, len(f))
	for i, fault := range f {
		codes[i] = fault.Code
	}
	return r.JSON(http.StatusUnprocessableEntity, failure{strings.Join(codes, "; "), "invalid_request_parameters", f})
}
