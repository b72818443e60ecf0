// Package query is the read side: lists, counts, the feed, exports, proofs, the
// dialects and the viewer.
//
// It is a stage of the annal command, and has no API for other programs.
package query

import (
	"context"
	"net/http"
	"net/url"
	"slices"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/api/admin"
	"github.com/annal-audit/annal/internal/api/submit"
	"github.com/annal-audit/annal/internal/backend"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/tenant"
	"github.com/annal-audit/annal/query/internal/dialect/collector"
	"github.com/annal-audit/annal/query/internal/dialect/edm"
	"github.com/annal-audit/annal/query/internal/dialect/lucaro"
	"github.com/annal-audit/annal/query/internal/dialect/lumi"
	"github.com/annal-audit/annal/query/internal/dialect/lumoauth"
	"github.com/annal-audit/annal/query/internal/dialect/retraced"
	"github.com/annal-audit/annal/query/internal/dialect/workos"
	"github.com/annal-audit/annal/query/internal/export"
	"github.com/annal-audit/annal/query/internal/webui"
)

// Start returns the routes, and the function that works off queued exports. Long
// polls end when stopping is closed.
func Start(ctx context.Context, b *backend.Backend, frameOrigins []string, stopping <-chan struct{}) ([]api.Route, func(context.Context), error) {
	pages, err := webui.Routes(frameOrigins)
	if err != nil {
		return nil, nil, err
	}
	bell := &stream.Bell{}
	if err := b.Streams.OnStored(ctx, func(tenant string, _ uint64) { bell.Ring(tenant) }); err != nil {
		return nil, nil, err
	}
	jobs, err := export.OpenJobs(ctx, export.Config{
		Exporter: &export.Exporter{Prover: b.Prover},
		KV:       b.KV, Readers: b.Readers, Tenants: b.Tenants, Box: b.Keyring.Box, Monitor: b.Monitor, Now: b.Now, Lease: b.Tuning.ExportLease, Size: b.ExportSize,
		Planners: map[string]func(url.Values) (*export.Plan, error){export.Native: export.NativePlan, lumoauth.Name: lumoauth.ExportPlan, workos.Name: workos.ExportPlan},
	})
	if err != nil {
		return nil, nil, err
	}
	native := &handlers{db: b.DB, prover: b.Prover, tenants: b.Tenants, exports: jobs, bell: bell, stopping: stopping}
	gateway := &submit.Gateway{Publisher: b.Publisher, IDKey: b.Keyring.EventID, Now: b.Now}
	retention := admin.RetentionSetter{Tenants: b.Tenants, Now: b.Now}
	workosRoutes, err := workos.Routes(ctx, workos.Config{Gateway: gateway, Jobs: jobs, Retention: retention, KV: b.KV, Box: b.Keyring.Box, Now: b.Now})
	if err != nil {
		return nil, nil, err
	}
	return slices.Concat(
		native.routes(),
		acrossRoutes(b.Readers),
		lumoauth.Routes(jobs, retention),
		lucaro.Routes(jobs.Exporter, b.Now),
		collector.Routes(gateway),
		edm.Routes(gateway),
		lumi.Routes(),
		workosRoutes,
		retraced.Routes(gateway),
		pages,
	), jobs.Work, nil
}

// handlers is what the native routes use, beyond the reader that each request has.
type handlers struct {
	db       *store.DB
	prover   *proof.Prover
	tenants  *tenant.Directory
	exports  *export.Jobs
	bell     *stream.Bell
	stopping <-chan struct{}
}

func (h *handlers) routes() []api.Route {
	get := func(path string, handle func(*api.Request) error, params ...string) api.Route {
		return api.Route{Method: http.MethodGet, Path: api.Tenant + path, Scope: access.Read, Params: params, Handle: handle}
	}
	whole := func(route api.Route) api.Route {
		route.WholeTenant = true
		return route
	}
	post := func(route api.Route) api.Route {
		route.Method, route.OwnLogToo = http.MethodPost, true
		return route
	}
	return []api.Route{
		get("/events", list, api.FilterParams("order", "limit", "cursor")...),
		get("/events/{id}", getEvent),
		get("/actions", actions),
		get("/stats", stats, api.FilterParams("group_by", "interval", "limit", "distinct")...),
		get("/feed", h.feed, "after", "limit", "wait", "q", "tz"),
		get("/export", h.streamExport, export.NativeParams...),
		post(get("/exports", h.queueExport, export.NativeParams...)),
		get("/exports/{id}", h.exports.Status),
		get("/exports/{id}/download", h.exports.Download),
		whole(get("/rejects", h.rejects, "limit", "cursor")),
		{Method: http.MethodGet, Path: "/v1/rejects", Params: []string{"limit", "cursor"}, Handle: h.rejects},
		whole(get("/records", h.records, "from_sequence", "to_sequence")),
		whole(post(get("/verify", h.verify, "progress", "repair", "write_off"))),
		{Method: http.MethodGet, Path: api.Tenant + "/checkpoint", Scope: access.Read, WholeTenant: true, AfterRemoval: true, Handle: h.checkpoint},
		whole(get("/consistency", h.consistency, "from", "to")),
		get("/events/{id}/proof", h.inclusion),
	}
}
