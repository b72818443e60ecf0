// Package lucaro serves the log in the form of Lucaro's workspace audit-log API.
package lucaro

import (
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/query/internal/dialect"
	"github.com/annal-audit/annal/query/internal/export"
	"github.com/annal-audit/annal/query/internal/paging"
)

type handlers struct {
	exporter *export.Exporter
	now      func() time.Time
}

// Routes returns the list and the export.
func Routes(exporter *export.Exporter, now func() time.Time) []api.Route {
	h := handlers{exporter, now}
	const path = "/v2/workspace/{tenant}/audit-logs"
	params := func(more ...string) []string {
		return append(more, "start_date", "end_date", "date_range", "action", "actor_email", "actor_id", "resource_type", "resource_id")
	}
	return []api.Route{
		{Method: http.MethodGet, Path: path, Scope: access.Read, Params: params("limit", "cursor"), Handle: h.list},
		{Method: http.MethodGet, Path: path + "/export", Scope: access.Read, Params: params("format"), Handle: h.exportLogs},
		{Method: http.MethodPost, Path: path + "/export", Scope: access.Read, Params: params("format"), Handle: h.exportLogs},
	}
}

var lastDays = regexp.MustCompile(`^last_([1-9]\d{0,4})_days?$`)

func filterOf(query url.Values, now time.Time) (filter.Node, error) {
	fields, err := dialect.Filter(query.Get("start_date"), query.Get("end_date"), map[string]string{"actor_email": query.Get("actor_email"),
		"actor_id": query.Get("actor_id"), "resource_type": query.Get("resource_type"), "resource_id": query.Get("resource_id")})
	if err != nil {
		return nil, err
	}
	nodes := []filter.Node{fields}
	if action := query.Get("action"); action != "" {
		nodes = append(nodes, filter.Like{Target: filter.Field("action"), Pattern: filter.Glob(action)})
	}
	if span := query.Get("date_range"); span != "" {
		match := lastDays.FindStringSubmatch(span)
		if match == nil {
			return nil, api.Errorf(http.StatusBadRequest, "date_range must be last_N_days, such as last_90_days")
		}
		days, _ := strconv.Atoi(match[1])
		nodes = append(nodes, filter.Between{Field: event.Lookup("ts"), Min: now.UTC().AddDate(0, 0, -days).UnixNano(), Max: event.MaxTime})
	}
	return filter.All(nodes...), nil
}

func (h handlers) list(r *api.Request) error {
	n, err := filterOf(r.Query, h.now())
	if err != nil {
		return err
	}
	events, next, err := paging.List(r, n)
	if err != nil {
		return err
	}
	return r.JSON(http.StatusOK, map[string]any{"data": dialect.Entries(events, entryOf), "next_cursor": next})
}

func (h handlers) exportLogs(r *api.Request) error {
	query, err := r.QueryAndBody()
	if err != nil {
		return err
	}
	plan := &export.Plan{Order: store.Newest}
	if plan.Filter, err = filterOf(query, h.now()); err != nil {
		return err
	}
	if plan.Format, err = export.Choose(query.Get("format"), "csv", export.CSV(columns), export.JSON(dialect.Appender(entryOf))); err != nil {
		return err
	}
	return h.exporter.Stream(r, plan)
}
