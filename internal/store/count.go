package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store/filter"
)

// A Grouping says how to count.
type Grouping struct {
	By []filter.Target
	// Limit keeps the combinations of By that have the most events.
	Limit int
	// Distinct, if set, also counts the different values of the first of these that an event has.
	Distinct []filter.Target
}

// A Group is the events that share some values.
type Group struct {
	Key             []string
	Bucket          int64
	Count, Distinct uint64
}

func (g Grouping) sql(p *Params) (keys []string, counts string) {
	c := compiler{p: p}
	for _, target := range g.By {
		keys = append(keys, c.scalar(target))
	}
	if len(g.Distinct) == 0 {
		return keys, "count() AS n, toUInt64(0)"
	}
	value := c.scalar(g.Distinct[0])
	if len(g.Distinct) > 1 {
		value = "if(empty(" + value + "), " + c.scalar(g.Distinct[1]) + ", " + value + ")"
	}
	return keys, "count() AS n, uniqExactIf(" + value + ", notEmpty(" + value + "))"
}

// columns names the keys k0, k1 and so on, and returns where a row goes.
func columns(keys []string, g *Group) (named, aliases []string, into []any) {
	g.Key = make([]string, len(keys))
	for i, key := range keys {
		alias := fmt.Sprint("k", i)
		named, aliases, into = append(named, key+" AS "+alias), append(aliases, alias), append(into, &g.Key[i])
	}
	return named, aliases, append(into, &g.Count, &g.Distinct)
}

func (g Group) clone() Group {
	g.Key = slices.Clone(g.Key)
	return g
}

// Top returns the largest groups, and the whole selection as one more.
func (db *DB) Top(ctx context.Context, s Selection, by Grouping) (groups []Group, total Group, err error) {
	parts := s.byWholeDays()
	inJSON := slices.ContainsFunc(by.By, func(t filter.Target) bool { return t.Field.Kind == event.JSON })
	if by.Distinct == nil && (len(parts) > 1 || inJSON) {
		var p Params
		keys, _ := by.sql(&p)
		groups, total, err = db.top(ctx, keys, "sum(tally) AS n, toUInt64(0)", " FROM "+tallies(&p, parts, by), p, by.Limit, fewTallies)
		if !errors.Is(err, errTooManyGroups) {
			return groups, total, err
		}
	}
	var p Params
	keys, counts := by.sql(&p)
	return db.top(ctx, keys, counts, s.countFrom(&p), p, by.Limit, "")
}

// fewTallies gives up early where nearly every event has JSON of its own.
const fewTallies = ", max_rows_to_group_by = 100000, group_by_overflow_mode = 'throw'"

// tallies counts each part's events by whole columns. So each different JSON value is parsed
// once, and a projection can answer for the part that is whole days.
func tallies(p *Params, parts []Selection, by Grouping) string {
	var fields []string
	for _, target := range by.By {
		fields = append(fields, target.Field.Name)
	}
	fields = slices.Compact(slices.Sorted(slices.Values(fields)))
	queries := make([]string, len(parts))
	for i, part := range parts {
		queries[i] = "SELECT " + strings.Join(append(slices.Clip(fields), "count() AS tally"), ", ") + part.countFrom(p) + " GROUP BY ALL"
	}
	return "(" + strings.Join(queries, " UNION ALL ") + ")"
}

// byWholeDays splits a selection whose times begin or end within a day, into its whole days and the rest.
func (s Selection) byWholeDays() []Selection {
	from, to := filter.Span(s.Filter)
	first, last := (from+day-1)/day*day, to
	if to != event.MaxTime {
		last = (to+1)/day*day - 1
	}
	if from > event.MaxTime-day || last < first+day || first == from && last == to {
		return []Selection{s}
	}
	ts, days := event.Lookup("ts"), s
	days.Filter = filter.WithoutSpan(s.Filter)
	whole := filter.Between{Field: ts, Min: first, Max: last}
	return []Selection{days.And(whole), s.And(filter.Not{Node: whole})}
}

func (db *DB) top(ctx context.Context, keys []string, counts, from string, p Params, limit int, settings string) (groups []Group, total Group, err error) {
	var g Group
	named, aliases, into := columns(keys, &g)
	query := "SELECT " + strings.Join(append(named, counts), ", ") + from
	if len(keys) == 0 {
		err = db.Read(ctx, query, p, into, nil)
		return nil, g, err
	}
	list := strings.Join(aliases, ", ")
	rows, err := db.read.Query(ctx, fmt.Sprintf("%s GROUP BY %s WITH TOTALS ORDER BY n DESC, %[2]s LIMIT %d", query, list, limit)+atMost(MaxResult)+settings, p...)
	if err != nil {
		return nil, total, conceal(err)
	}
	defer rows.Close()
	for err == nil && rows.Next() {
		err = rows.Scan(into...)
		groups = append(groups, g.clone())
	}
	if err == nil {
		err = rows.Err()
	}
	if err == nil && len(groups) > 0 {
		err = rows.Totals(into...)
	}
	return groups, Group{Count: g.Count, Distinct: g.Distinct}, conceal(err)
}

// Series counts by time. starts are the first nanoseconds of the buckets. Only
// the combinations in top are counted, and empty buckets are left out.
func (db *DB) Series(ctx context.Context, s Selection, by Grouping, top []Group, starts []int64) (groups []Group, err error) {
	var p Params
	var g Group
	keys, counts := by.sql(&p)
	named, aliases, into := columns(keys, &g)
	at := "toUnixTimestamp64Nano(ts)"
	if !slices.ContainsFunc(starts, func(start int64) bool { return start%day != 0 }) {
		at = fmt.Sprint("toInt64(toInt32(toDate32(ts)) * ", day, ")")
	}
	query := "SELECT " + strings.Join(append(named, counts), ", ") + ", roundDown(" + at + ", " + p.ints(starts) + ") AS bucket" + s.countFrom(&p)
	if len(keys) > 0 {
		lists := make([]string, len(keys))
		for i := range keys {
			values := make([]string, len(top))
			for j := range top {
				values[j] = top[j].Key[i]
			}
			lists[i] = p.Texts(values)
		}
		query += " AND has(arrayZip(" + strings.Join(lists, ", ") + "), tuple(toString(" + strings.Join(aliases, "), toString(") + ")))"
	}
	err = db.Read(ctx, query+" GROUP BY "+strings.Join(append(aliases, "bucket"), ", "), p, append(into, &g.Bucket), func() error {
		groups = append(groups, g.clone())
		return nil
	})
	return groups, err
}
