// Package query is the read side: lists, counts, the feed, exports, proofs, the
// five dialects and the viewer.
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
	"github.com/annal-audit/annal/internal/backend"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/query/internal/dialect/collector"
	"github.com/annal-audit/annal/query/internal/dialect/edm"
	"github.com/annal-audit/annal/query/internal/dialect/lucaro"
	"github.com/annal-audit/annal/query/internal/dialect/lumi"
	"github.com/annal-audit/annal/query/internal/dialect/lumoauth"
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
	bell, err := stream.NewBell(ctx, b.Streams)
	if err != nil {
		return nil, nil, err
	}
	jobs, err := export.OpenJobs(ctx, b, map[string]func(url.Values) (*export.Plan, error){export.Native: export.NativePlan, lumoauth.Name: lumoauth.ExportPlan})
	if err != nil {
		return nil, nil, err
	}
	get := func(path string, handle func(*api.Request) error, params ...string) api.Route {
		return api.Route{Method: http.MethodGet, Path: api.Tenant + path, Scope: access.Read, Params: params, Handle: handle}
	}
	whole := func(route api.Route) api.Route {
		route.WholeTenant = true
		return route
	}
	polled := func(route api.Route) api.Route {
		route.Polled = true
		return route
	}
	post := func(route api.Route) api.Route {
		route.Method = http.MethodPost
		return route
	}
	routes := slices.Concat([]api.Route{
		get("/events", list, api.FilterParams("order", "limit", "cursor")...),
		get("/events/{id}", getEvent),
		get("/actions", actions),
		get("/stats", stats, api.FilterParams("group_by", "interval", "limit", "distinct")...),
		polled(get("/feed", feeder{bell, stopping}.feed, "after", "limit", "wait", "q", "tz")),
		get("/export", streamExport, export.NativeParams...),
		post(get("/exports", queueExport(jobs), export.NativeParams...)),
		polled(get("/exports/{id}", jobs.Status)),
		get("/exports/{id}/download", jobs.Download),
		whole(get("/rejects", rejects, "limit", "cursor")),
		{Method: http.MethodGet, Path: "/v1/rejects", Params: []string{"limit", "cursor"}, Handle: rejects},
		whole(get("/records", records, "from_sequence", "to_sequence")),
		whole(post(get("/verify", verify, "progress"))),
		whole(get("/checkpoint", checkpoint)),
		whole(get("/consistency", consistency, "from", "to")),
		get("/events/{id}/proof", inclusion),
	}, lumoauth.Routes(jobs), lucaro.Routes(), collector.Routes(), edm.Routes(), lumi.Routes(), pages)
	return routes, jobs.Work, nil
}
