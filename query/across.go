package query

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/fair"
	"github.com/annal-audit/annal/internal/privacy/vault"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/query/internal/paging"
)

// Reads across tenants are the heaviest that there are, so few run at a time: in all, and of one caller.
const allAcross, maxAcross, acrossWait = 8, 4, 10 * time.Second

// acrossRoutes returns the list and the counts across tenants.
func acrossRoutes(readers *reader.Source) []api.Route {
	turns := fair.NewGate(allAcross, maxAcross)
	route := func(path string, handle func(*api.Request, *reader.Source) error, params ...string) api.Route {
		return api.Route{Method: http.MethodGet, Path: path, Console: true, Params: api.FilterParams(params...), Handle: func(r *api.Request) error {
			if !turns.EnterWithin(r.Context(), acrossWait, r.Who.Subject, 1) {
				return api.Errorf(http.StatusTooManyRequests, "a caller can run %d reads across tenants at a time, and this one has waited %s for its turn", maxAcross, acrossWait)
			}
			defer turns.Leave(r.Who.Subject, 1)
			err := handle(r, readers)
			if errors.Is(err, reader.ErrAddressInPhrase) || errors.Is(err, reader.ErrTooManyShown) || errors.Is(err, vault.ErrTooManyHolders) {
				return api.BadRequest(err)
			}
			return err
		}}
	}
	return []api.Route{
		route("/v1/events", listAcross, "order", "limit", "cursor"),
		route("/v1/stats", statsAcross, "group_by", "interval", "limit", "distinct"),
	}
}

func openAcross(r *api.Request, readers *reader.Source) (*reader.Across, error) {
	n, err := api.Filter(r.Query)
	if err != nil {
		return nil, err
	}
	return readers.OpenAcross(r.Context(), n, r.Who.Has(access.Identities))
}

func listAcross(r *api.Request, readers *reader.Source) error {
	order, err := paging.Order(r.Query, store.Newest)
	if err != nil {
		return err
	}
	limit, err := api.Int(r.Query, "limit", paging.DefaultLimit, 1, paging.MaxLimit)
	if err != nil {
		return err
	}
	after, err := reader.PlaceOf(r.Query.Get("cursor"), order)
	if err != nil {
		return api.BadRequest(err)
	}
	all, err := openAcross(r, readers)
	if err != nil {
		return err
	}
	events, next, err := all.List(r.Context(), order, after, int(limit))
	if err != nil {
		return err
	}
	shown := make([]string, len(events))
	for i := range events {
		shown[i] = events[i].TenantID
	}
	slices.Sort(shown)
	if err := r.LogAcross(slices.Compact(shown)); err != nil {
		return err
	}
	cursor, err := json.Marshal(next)
	if err != nil {
		return err
	}
	return sendPage(r, events, `"next_cursor":`+string(cursor), len(events) == 0 && after == nil)
}

func statsAcross(r *api.Request, readers *reader.Source) error {
	by, err := grouping(r.Query)
	if err != nil {
		return err
	}
	interval, err := intervalOf(r.Query)
	if err != nil {
		return err
	}
	all, err := openAcross(r, readers)
	if err != nil {
		return err
	}
	zone, _ := api.Zone(r.Query) // Filter has checked it
	tally, err := all.Count(r.Context(), by)
	if err != nil {
		return err
	}
	groups := tally.Groups
	if interval != "" {
		if groups, err = seriesAcross(r.Context(), all, tally, interval, zone); err != nil {
			return err
		}
	}
	reply, err := newStatsReply(by, groups, tally.Total, interval, zone)
	if err != nil {
		return err
	}
	shown, err := tally.Shown(r.Context())
	if err == nil {
		err = r.LogAcross(shown)
	}
	if err != nil {
		return err
	}
	reply.Warnings = r.SearchWarnings(tally.Total.Count == 0)
	return r.JSON(http.StatusOK, struct {
		statsReply
		Approximate bool `json:"approximate,omitempty"`
	}{reply, tally.IsApproximate})
}

func seriesAcross(ctx context.Context, all *reader.Across, tally *reader.Tally, interval string, zone *time.Location) ([]store.Group, error) {
	from, to, found, err := all.Span(ctx)
	if err != nil || !found || from > to {
		return nil, err
	}
	starts := buckets(intervals[interval], from, to, zone, maxBuckets+1)
	if len(starts) > maxBuckets || len(starts)*len(tally.Groups) > maxRows {
		return nil, api.Errorf(http.StatusBadRequest, "from %s to %s there are too many buckets of a %s; narrow from and to, or use a longer interval or a lower limit",
			event.FormatTime(from), event.FormatTime(to), interval)
	}
	end := nextStart(intervals[interval], time.Unix(0, starts[len(starts)-1]).In(zone))
	return tally.Series(ctx, starts, end.UnixNano())
}
