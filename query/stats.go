package query

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/store/reader"
)

const (
	defaultGroups       = 100
	defaultSeries       = 10
	maxGroups           = 10_000
	maxGroupFields      = 5
	maxBuckets, maxRows = 50_000, 200_000
)

type statsGroup struct {
	Key      map[string]string `json:"key"`
	Count    uint64            `json:"count"`
	Distinct *uint64           `json:"distinct,omitempty"`
}

type statsReply struct {
	Total    uint64       `json:"total"`
	Distinct *uint64      `json:"distinct,omitempty"`
	Groups   []statsGroup `json:"groups"`
	// Warnings are about q, and about the count itself.
	Warnings []filter.Warning `json:"warnings,omitempty"`
}

func grouping(query url.Values) (by store.Grouping, err error) {
	if by.By, err = filter.ParseGrouping(query.Get("group_by")); err != nil {
		return by, api.Errorf(http.StatusBadRequest, "group_by: %v", err)
	} else if len(by.By) > maxGroupFields {
		return by, api.Errorf(http.StatusBadRequest, "group_by takes at most %d fields", maxGroupFields)
	}
	switch name := query.Get("distinct"); name {
	case "":
	case "actors":
		by.Distinct = []filter.Target{{Field: filter.Actor}}
	default:
		target, err := filter.ParseCountable(name)
		if err != nil {
			return by, api.Errorf(http.StatusBadRequest, "distinct: %v", err)
		}
		by.Distinct = []filter.Target{target}
	}
	fallback := int64(defaultGroups)
	if query.Get("interval") != "" {
		fallback = defaultSeries
	}
	limit, err := api.Int(query, "limit", fallback, 1, maxGroups)
	by.Limit = int(limit)
	return by, err
}

func stats(r *api.Request) error {
	n, err := api.Filter(r.Query)
	if err != nil {
		return err
	}
	by, err := grouping(r.Query)
	if err != nil {
		return err
	}
	zone, _ := api.Zone(r.Query) // Filter has checked it
	interval, err := intervalOf(r.Query)
	if err != nil {
		return err
	}
	v, err := r.Reader()
	if err != nil {
		return err
	}
	s, err := v.Select(r.Context(), n)
	if err != nil {
		return err
	}
	by, allJoined, err := v.JoinActors(r.Context(), s, by)
	if err != nil {
		return err
	}
	var groups []store.Group
	var total store.Group
	if interval != "" {
		groups, total, err = series(r.Context(), v, s, n, by, interval, zone)
	} else if groups, total, err = v.DB.Top(r.Context(), s, by); err == nil {
		err = v.ShowKeys(r.Context(), s, by, groups)
	}
	if err != nil {
		return err
	}
	reply, err := newStatsReply(by, groups, total, interval, zone)
	if err != nil {
		return err
	}
	if reply.Warnings = r.SearchWarnings(total.Count == 0); !allJoined {
		reply.Warnings = append(reply.Warnings, filter.Warning{Detail: reader.NotAllJoined})
	}
	return r.JSON(http.StatusOK, reply)
}

// intervalOf returns the name of the request's interval, if it has one.
func intervalOf(query url.Values) (string, error) {
	interval := query.Get("interval")
	if _, known := intervals[interval]; !known && interval != "" {
		return "", api.Errorf(http.StatusBadRequest, "interval %s is not one of minute, hour, day, week or month", rawjson.Excerpt(interval))
	}
	return interval, nil
}

// newStatsReply returns one without warnings, or [store.ErrTooLarge].
func newStatsReply(by store.Grouping, groups []store.Group, total store.Group, interval string, zone *time.Location) (statsReply, error) {
	if keyBytes(by, groups) > store.MaxResult {
		return statsReply{}, store.ErrTooLarge
	}
	distinct := func(g *store.Group) *uint64 {
		if by.Distinct == nil {
			return nil
		}
		return &g.Distinct
	}
	reply := statsReply{Total: total.Count, Distinct: distinct(&total), Groups: make([]statsGroup, len(groups))}
	for i, g := range groups {
		key := make(map[string]string, len(g.Key)+1)
		for j, value := range g.Key {
			key[by.By[j].String()] = value
		}
		if interval != "" {
			key["time"] = time.Unix(0, g.Bucket).In(zone).Format(time.RFC3339)
		}
		reply.Groups[i] = statsGroup{key, g.Count, distinct(&groups[i])}
	}
	return reply, nil
}

// keyBytes measures the names and values that the groups have in a reply.
func keyBytes(by store.Grouping, groups []store.Group) (size int) {
	for i, target := range by.By {
		name := len(target.String())
		for _, g := range groups {
			if i < len(g.Key) {
				size += name + len(g.Key[i])
			}
		}
	}
	return size
}

// span returns the bounds that a filter has on ts. Where it has none, that is the ts of the first or last selected event.
func span(ctx context.Context, db *store.DB, s store.Selection, n filter.Node) (from, to int64, found bool, err error) {
	from, to = filter.Span(n)
	if from == 0 {
		if from, found, err = db.FirstTS(ctx, s, store.Oldest); !found {
			return from, to, false, err
		}
	}
	if to == event.MaxTime {
		to, found, err = db.FirstTS(ctx, s, store.Newest)
		return from, to, found, err
	}
	return from, to, true, nil
}

// series counts the largest groups in every bucket, empty ones included.
func series(ctx context.Context, v *reader.Reader, s store.Selection, n filter.Node, by store.Grouping, interval string, zone *time.Location) (groups []store.Group, total store.Group, err error) {
	from, to, found, err := span(ctx, v.DB, s, n)
	if err != nil || !found {
		return nil, total, err
	}
	top := []store.Group{{}}
	if len(by.By) > 0 {
		if top, _, err = v.DB.Top(ctx, s, by); err != nil {
			return nil, total, err
		} else if len(top) == 0 {
			top = []store.Group{{}}
		}
	}
	starts := buckets(intervals[interval], from, to, zone, maxBuckets+1)
	if len(starts) > maxBuckets || len(starts)*len(top) > maxRows {
		return nil, total, api.Errorf(http.StatusBadRequest, "from %s to %s there are too many buckets of a %s; narrow from and to, or use a longer interval or a lower limit",
			event.FormatTime(from), event.FormatTime(to), interval)
	}
	if len(starts)*keyBytes(by, top) > store.MaxResult {
		return nil, total, store.ErrTooLarge
	}
	var counted []store.Group
	if len(starts) > 0 && len(top[0].Key) == len(by.By) {
		// An event that has arrived meanwhile may be in none of the buckets.
		end := nextStart(intervals[interval], time.Unix(0, starts[len(starts)-1]).In(zone)).UnixNano()
		s = s.And(filter.Between{Field: event.Lookup("ts"), Min: starts[0], Max: end - 1})
		if counted, total, err = v.DB.Series(ctx, s, by, top, starts); err != nil {
			return nil, total, err
		}
	}
	type cell struct {
		bucket int64
		key    [maxGroupFields]string
	}
	cellOf := func(bucket int64, key []string) (c cell) {
		c.bucket = bucket
		copy(c.key[:], key)
		return c
	}
	cells := make(map[cell]store.Group, len(counted))
	for _, g := range counted {
		cells[cellOf(g.Bucket, g.Key)] = g
	}
	for _, start := range starts {
		for _, line := range top {
			g := cells[cellOf(start, line.Key)]
			g.Bucket, g.Key = start, line.Key
			groups = append(groups, g)
		}
	}
	return groups, total, v.ShowKeys(ctx, s, by, top) // groups share their keys with top
}
