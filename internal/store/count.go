package store

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/store/filter"
)

// A Grouping says how to count.
type Grouping struct {
	By []filter.Target
	// Limit keeps the combinations of By that have the most events.
	Limit int
	// Distinct, if set, also counts the different values of the first of these that an event has.
	Distinct []filter.Target
	// Owners has the address under which [filter.Actor] counts an event that has only an id. See [DB.Owners].
	Owners map[string]string
}

// CountsActors reports whether Owners matters.
func (g Grouping) CountsActors() bool {
	return slices.ContainsFunc(slices.Concat(g.By, g.Distinct), func(t filter.Target) bool { return t.Field == filter.Actor })
}

// A Group is the events that share some values.
type Group struct {
	Key             []string
	Bucket          int64
	Count, Distinct uint64
}

// sql returns the expressions of the keys and of the two counts, for a query on a source.
func (g Grouping) sql(from *source) (keys []string, counts string) {
	c := compiler{p: &from.p, owners: g.Owners}
	for _, target := range g.By {
		keys = append(keys, c.scalar(target))
	}
	if len(g.Distinct) == 0 {
		return keys, from.count + " AS n, toUInt64(0)"
	}
	value := c.scalar(g.Distinct[0])
	if len(g.Distinct) > 1 {
		value = "if(empty(" + value + "), " + c.scalar(g.Distinct[1]) + ", " + value + ")"
	}
	return keys, from.count + " AS n, uniqExactIf(" + value + ", notEmpty(" + value + "))"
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

// count runs the query of a count on the best source, within the tenant's memory.
func (db *DB) count(ctx context.Context, s Selection, by Grouping, starts []int64, query func(context.Context, *source) error) error {
	return db.withinMemory(ctx, s.Tenant, func(ctx context.Context) error {
		return s.trySources(by, starts, func(from *source) error { return query(ctx, from) })
	})
}

// Top returns the largest groups, and the whole selection as one more.
func (db *DB) Top(ctx context.Context, s Selection, by Grouping) (groups []Group, total Group, err error) {
	err = db.count(ctx, s, by, nil, func(ctx context.Context, from *source) error {
		var g Group
		keys, counts := by.sql(from)
		named, aliases, into := columns(keys, &g)
		query := "SELECT " + strings.Join(append(named, counts), ", ") + from.sql
		if len(keys) == 0 {
			err := db.Read(ctx, query+atMost(MaxResult)+from.settings, from.p, into, nil)
			total = g
			return err
		}
		query += fmt.Sprintf(" GROUP BY %s WITH TOTALS ORDER BY n DESC, %[1]s LIMIT %d", strings.Join(aliases, ", "), by.Limit)
		groups = nil
		err := db.withTotals(ctx, query+atMost(MaxResult)+from.settings, from.p, into, func() { groups = append(groups, g.clone()) })
		total = Group{Count: g.Count, Distinct: g.Distinct}
		return err
	})
	return groups, total, err
}

// Series counts by time. starts are the first nanoseconds of the buckets. Only the combinations
// in top are listed, and empty buckets are left out. total is of the whole selection.
func (db *DB) Series(ctx context.Context, s Selection, by Grouping, top []Group, starts []int64) (groups []Group, total Group, err error) {
	err = db.count(ctx, s, by, starts, func(ctx context.Context, from *source) error {
		var g Group
		var listed bool
		keys, counts := by.sql(from)
		isListed := among(&from.p, keys, top)
		for i, key := range keys {
			keys[i] = "if(listed, toString(" + key + "), '')"
		}
		named, aliases, into := columns(keys, &g)
		query := "SELECT " + strings.Join(append(named, counts, from.bucket+" AS start", "toBool("+isListed+") AS listed"), ", ") + from.sql +
			" GROUP BY " + strings.Join(append(aliases, "start", "listed"), ", ") + " WITH TOTALS"
		groups = nil
		err := db.withTotals(ctx, query+atMost(0)+from.settings, from.p, append(into, &g.Bucket, &listed), func() {
			if listed {
				groups = append(groups, g.clone())
			}
		})
		total = Group{Count: g.Count, Distinct: g.Distinct}
		return err
	})
	return groups, total, err
}

// among is the condition that keys have the values of one of some groups.
func among(p *Params, keys []string, groups []Group) string {
	if len(keys) == 0 {
		return "true"
	}
	lists := make([]string, len(keys))
	for i := range keys {
		values := make([]string, len(groups))
		for j := range groups {
			values[j] = groups[j].Key[i]
		}
		lists[i] = p.Texts(values)
	}
	return "has(arrayZip(" + strings.Join(lists, ", ") + "), tuple(toString(" + strings.Join(keys, "), toString(") + ")))"
}

// withTotals is [DB.Read] for a query WITH TOTALS. If there are any rows, it leaves the totals in into.
func (db *DB) withTotals(ctx context.Context, query string, p Params, into []any, row func()) error {
	return db.reading(ctx, p, func(ctx context.Context, s *server) error { return s.withTotals(ctx, query, p, into, row) })
}

func (s *server) withTotals(ctx context.Context, query string, p Params, into []any, row func()) error {
	rows, err := s.read.Query(ctx, query, p.values()...)
	if err != nil {
		return conceal(err)
	}
	defer rows.Close()
	found := false
	for rows.Next() {
		if err := rows.Scan(into...); err != nil {
			return conceal(err)
		}
		found = true
		row()
	}
	if err := rows.Err(); err != nil || !found {
		return conceal(err)
	}
	return conceal(rows.Totals(into...))
}
