// Package lumoauth serves the log in the form of LumoAuth's admin audit-log API.
package lumoauth

import (
	"cmp"
	"math"
	"net/http"
	"net/url"
	"slices"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/api/admin"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/tenant"
	"github.com/annal-audit/annal/query/internal/dialect"
	"github.com/annal-audit/annal/query/internal/export"
	"github.com/annal-audit/annal/query/internal/paging"
)

// Name is the dialect's name, as a source and as a kind of export job.
const Name = "lumoauth"

const (
	defaultLimit, maxLimit = 20, 100
	maxGroups              = 10_000
	maxDirectExport        = 10_000
)

type handlers struct {
	jobs      *export.Jobs
	retention admin.RetentionSetter
}

// Routes returns the seven routes.
func Routes(jobs *export.Jobs, retention admin.RetentionSetter) []api.Route {
	h := handlers{jobs, retention}
	route := func(method, path string, handle func(*api.Request) error, params ...string) api.Route {
		return api.Route{Method: method, Path: "/orgs/{tenant}/api/v1/admin/audit-logs" + path, Scope: access.Manage,
			WholeTenant: path == "/retention", Params: params, Handle: handle}
	}
	return []api.Route{
		route(http.MethodGet, "", list, filterParams("page", "limit")...),
		route(http.MethodGet, "/{id}", get),
		route(http.MethodGet, "/stats", stats, filterParams("groupBy")...),
		route(http.MethodGet, "/actions", actions),
		route(http.MethodGet, "/export", h.exportLogs, filterParams("format")...),
		route(http.MethodGet, "/retention", getRetention),
		route(http.MethodPut, "/retention", h.putRetention),
	}
}

func send(r *api.Request, status int, data any, meta map[string]any) error {
	inner := map[string]any{"data": data}
	if meta != nil {
		inner["meta"] = meta
	}
	return r.JSON(status, map[string]any{"data": inner})
}

func list(r *api.Request) error {
	n, err := filterOf(r.Query)
	if err != nil {
		return err
	}
	page, err := api.Int(r.Query, "page", 1, 1, math.MaxInt32)
	if err != nil {
		return err
	}
	limit, err := api.Int(r.Query, "limit", defaultLimit, 1, math.MaxInt32)
	if err != nil {
		return err
	}
	limit = min(limit, maxLimit)
	events, total, err := paging.Numbered(r, n, int((page-1)*limit), int(limit))
	if err != nil {
		return err
	}
	return send(r, http.StatusOK, dialect.Entries(events, entryOf), map[string]any{"total": total, "page": page, "limit": limit, "totalPages": (int64(total) + limit - 1) / limit})
}

func get(r *api.Request) error {
	e, err := dialect.Get(r)
	if err != nil {
		return err
	}
	return send(r, http.StatusOK, entryOf(e), nil)
}

func stats(r *api.Request) error {
	groupBy := cmp.Or(r.Query.Get("groupBy"), "action")
	names, known := map[string][2]string{"action": {"action", "action"}, "user": {"actor_id", "actorId"}}[groupBy]
	if !known {
		return api.Errorf(http.StatusBadRequest, "groupBy must be action or user")
	}
	n, err := filterOf(r.Query)
	if err != nil {
		return err
	}
	v, err := r.Reader()
	if err != nil {
		return err
	}
	groups, total, err := v.Count(r.Context(), n, store.Grouping{By: []filter.Target{filter.Field(names[0])}, Limit: maxGroups})
	if err != nil {
		return err
	}
	counts := make([]map[string]any, len(groups))
	for i, g := range groups {
		counts[i] = map[string]any{names[1]: dialect.Text(g.Key[0]), "count": g.Count}
	}
	return send(r, http.StatusOK, counts, map[string]any{"total": total.Count, "groupBy": groupBy})
}

// actions lists the values that the filter of that name takes: what entries show as eventType, and as action.
func actions(r *api.Request) error {
	v, err := r.Reader()
	if err != nil {
		return err
	}
	names, truncated, err := v.Actions(r.Context())
	if err != nil {
		return err
	}
	operations, _, err := v.Count(r.Context(), nil, store.Grouping{By: []filter.Target{filter.Field("operation")}, Limit: maxGroups + 1})
	if err != nil {
		return err
	}
	for _, g := range operations[:min(len(operations), maxGroups)] {
		if g.Key[0] != "" {
			names = append(names, g.Key[0])
		}
	}
	slices.Sort(names)
	if names = slices.Compact(names); truncated || len(operations) > maxGroups {
		return send(r, http.StatusOK, names, map[string]any{"truncated": true})
	}
	return send(r, http.StatusOK, names, nil)
}

// ExportPlan reads the parameters of an export.
func ExportPlan(query url.Values) (*export.Plan, error) {
	n, err := filterOf(query)
	if err != nil {
		return nil, err
	}
	format, err := export.Choose(query.Get("format"), "csv", export.CSV(columns), export.JSON(dialect.Appender(entryOf)))
	return &export.Plan{Filter: n, Order: store.Newest, Format: format}, err
}

func (h handlers) exportLogs(r *api.Request) error {
	plan, err := ExportPlan(r.Query)
	if err != nil {
		return err
	}
	if _, total, err := paging.Numbered(r, plan.Filter, math.MaxInt, 0); err != nil {
		return err
	} else if total <= maxDirectExport {
		return h.jobs.Stream(r, plan)
	}
	job, err := h.jobs.Queue(r, Name, r.Query)
	if err != nil {
		return err
	}
	return send(r, http.StatusAccepted, job, nil)
}

func sendRetention(r *api.Request, t *tenant.Tenant) error {
	return send(r, http.StatusOK, map[string]any{"retentionDays": t.RetentionDays(), "autoDelete": t.AutoDelete()}, nil)
}

func getRetention(r *api.Request) error {
	t, err := r.CurrentTenant()
	if err != nil {
		return err
	}
	return sendRetention(r, t)
}

func (h handlers) putRetention(r *api.Request) error {
	var body struct {
		Days       *int  `json:"retentionDays"`
		AutoDelete *bool `json:"autoDelete"`
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	if body.Days == nil && body.AutoDelete == nil {
		return api.Errorf(http.StatusBadRequest, "give retentionDays, autoDelete or both")
	}
	t, err := h.retention.Set(r, body.Days, body.AutoDelete)
	if err != nil {
		return err
	}
	return sendRetention(r, t)
}
