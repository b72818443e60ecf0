// Package collector serves the log in the form of the Audit Collector API.
package collector

import (
	"cmp"
	"encoding/json"
	"math"
	"net/http"
	"strings"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/api/submit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/query/internal/dialect"
	"github.com/annal-audit/annal/query/internal/paging"
)

// Routes returns create, list and get. Any other method is a 405.
func Routes(gateway *submit.Gateway) []api.Route {
	const path = "/api/v1/audits"
	return []api.Route{
		{Method: http.MethodPost, Path: path, Scope: access.Write, Envelope: failure, Handle: writer{gateway}.create},
		{Method: http.MethodGet, Path: path, Scope: access.Read, Envelope: failure, Handle: list,
			Params: []string{"service_name", "log_type", "log_source_type", "pg_offset", "pg_count", "date_range_min", "date_range_max"}},
		{Method: http.MethodGet, Path: path + "/{id}", Scope: access.Read, Envelope: failure, Handle: get},
	}
}

type reply struct {
	Success bool         `json:"success"`
	Error   dialect.Text `json:"error"`
	Audit   any          `json:"audit"`
}

func failure(problem *api.Problem) any { return reply{Error: dialect.Text(problem.Detail)} }

type entry struct {
	ID          string `json:"id"`
	ServiceName string `json:"serviceName"`
	LogType     string `json:"logType"`
	SourceType  string `json:"sourceType"`
	CreateTime  string `json:"createTime"`
	LogEntity   entity `json:"logEntity"`
}

type entity struct {
	Message string          `json:"message"`
	Details json.RawMessage `json:"details"`
}

const (
	idPrefix = "aud_"
	// noService is the serviceName of an event with neither a service nor a source.
	noService = "unknown"
)

func entryOf(e *event.Event) entry {
	content := entity{e.Message, dialect.Object(dialect.Metadata(e))}
	if e.Source != "collector" {
		content = entity{cmp.Or(e.Message, e.Action), details(e)}
	}
	return entry{dialect.ID(idPrefix, e), dialect.UnlessOwn(e, cmp.Or(e.Service, e.Source, noService)), logTypes.of(e), sourceTypes.of(e), event.FormatTime(e.TS), content}
}

type writer struct{ gateway *submit.Gateway }

func (w writer) create(r *api.Request) error {
	e, status, err := dialect.Create(w.gateway, r, "collector")
	switch {
	case err != nil:
		return err
	case status == http.StatusAccepted:
		return r.JSON(status, reply{Success: true, Audit: map[string]string{"id": dialect.ID(idPrefix, e)}})
	}
	return r.JSON(status, reply{Success: true, Audit: entryOf(e)})
}

func get(r *api.Request) error {
	e, err := dialect.Get(r)
	if err != nil {
		return err
	}
	return r.JSON(http.StatusOK, reply{Success: true, Audit: entryOf(e)})
}

func serviceFilter(name string) filter.Node {
	if name == "" {
		return nil
	}
	own := filter.Is("source", event.OwnSource)
	if name == event.OwnSource {
		return own
	}
	if given, marked := strings.CutPrefix(name, dialect.Impostor); marked && dialect.UnlessOwn(&event.Event{}, given) == name {
		return filter.And{filter.Or{named(given), named(name)}, filter.Not{Node: own}}
	}
	return named(name)
}

func named(name string) filter.Node {
	bySource := filter.Or{filter.Is("source", name)}
	if name == noService {
		bySource = append(bySource, filter.Is("source", ""))
	}
	return filter.Or{filter.Is("service", name), filter.And{filter.Is("service", ""), bySource}}
}

func list(r *api.Request) error {
	from, to := r.Query.Get("date_range_min"), r.Query.Get("date_range_max")
	period, periodErr := dialect.Filter(from, to, nil)
	logType, logTypeErr := logTypes.filter("log_type", r.Query.Get("log_type"))
	sourceType, sourceTypeErr := sourceTypes.filter("log_source_type", r.Query.Get("log_source_type"))
	offset, offsetErr := api.Int(r.Query, "pg_offset", 0, 0, math.MaxInt32)
	count, countErr := api.Int(r.Query, "pg_count", paging.DefaultLimit, 1, paging.MaxLimit)
	if err := cmp.Or(periodErr, logTypeErr, sourceTypeErr, offsetErr, countErr); err != nil {
		return err
	}
	events, total, err := paging.Numbered(r, filter.All(period, logType, sourceType, serviceFilter(r.Query.Get("service_name"))), int(offset), int(count))
	if err != nil {
		return err
	}
	return r.JSON(http.StatusOK, map[string]any{"success": true, "error": nil, "results": dialect.Entries(events, entryOf), "metaData": map[string]any{
		"total":      total,
		"pagination": map[string]int64{"offset": offset, "count": count},
		"timeRange":  map[string]dialect.Text{"startDate": dialect.Text(from), "endDate": dialect.Text(to)},
	}})
}
