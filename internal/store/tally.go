package store

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store/filter"
)

// A grain is the unit of time of a projection.
type grain struct {
	length int64
	// format has the projection's expression, for a time.
	format string
}

func (g *grain) of(time string) string { return fmt.Sprintf(g.format, time) }

// grains has the longest first.
var grains = []*grain{
	{int64(24 * time.Hour), "toDate32(%s)"},
	{int64(15 * time.Minute), "intDiv(toUnixTimestamp64Second(%s), 900)"},
}

// A share is some of a selection's events. Its bounds on ts are whole units of its grain, if it has one.
type share struct {
	Selection
	grain *grain
}

// shares splits a selection into its whole days, its other whole quarters, and the rest. It uses only
// the grains that divide every start of a bucket.
func (s Selection) shares(starts []int64) (shares []share) {
	from, to := filter.Span(s.Filter)
	visible := from
	if s.Hidden.Through > 0 {
		visible = max(from, s.Hidden.LatestTS+1)
	}
	anyTime := s
	anyTime.Filter = filter.WithoutSpan(s.Filter)
	var untaken filter.Node
	var taken filter.Between
	for _, g := range grains {
		if visible > to || slices.ContainsFunc(starts, func(start int64) bool { return start%g.length != 0 }) {
			continue
		}
		whole := filter.Between{Field: event.Lookup("ts"), Min: (visible + g.length - 1) / g.length * g.length, Max: (to+1)/g.length*g.length - 1}
		if whole.Max < whole.Min || whole == taken {
			continue
		}
		shares = append(shares, share{anyTime.And(whole).And(untaken), g})
		if whole.Min == from && whole.Max == to {
			return shares
		}
		taken, untaken = whole, filter.Not{Node: whole}
	}
	return append(shares, share{Selection: s.And(untaken)})
}

// bucket is the SQL for the start of a row's bucket.
func (s share) bucket(p *Params, starts []int64) string {
	at := "toUnixTimestamp64Nano(ts)"
	if s.grain != nil {
		at = fmt.Sprint("toInt64(toInt32(", s.grain.of("ts"), ") * ", s.grain.length, ")")
	}
	return "roundDown(" + at + ", " + p.ints(starts) + ")"
}

func (s share) from(p *Params) string { return s.compile(compiler{p: p, grain: s.grain}) }

// A source is the FROM clause of a count, with the expressions that go with it.
type source struct {
	sql, count, bucket, settings string
	p                            Params
}

// trySources calls count with the quickest source, and with the plain one if that has too many groups.
func (s Selection) trySources(by Grouping, starts []int64, count func(*source) error) error {
	shares, targets := s.shares(starts), slices.Concat(by.By, by.Distinct)
	computed := slices.ContainsFunc(targets, func(t filter.Target) bool { return t.Field.Kind == event.JSON || t.Field == filter.Actor })
	if len(shares) > 1 || computed {
		if err := count(tallies(shares, targets, starts)); !errors.Is(err, errTooManyGroups) {
			return err
		}
		shares = []share{{Selection: s}}
	}
	plain := &source{count: "count()"}
	plain.sql = shares[0].from(&plain.p)
	if starts != nil {
		plain.bucket = shares[0].bucket(&plain.p, starts)
	}
	return count(plain)
}

// tallies counts each share's events by whole columns. So each different JSON value is parsed once, and
// a projection can answer for a share. It gives up early where nearly every event has values of its own.
func tallies(shares []share, targets []filter.Target, starts []int64) *source {
	from := &source{count: "sum(tally)", bucket: "bucket", settings: ", max_rows_to_group_by = 250000, group_by_overflow_mode = 'throw'"}
	var fields, queries []string
	for _, target := range targets {
		if target.Field == filter.Actor {
			fields = append(fields, filter.ActorFields...)
		} else {
			fields = append(fields, target.Field.Name)
		}
	}
	fields = slices.Compact(slices.Sorted(slices.Values(fields)))
	for _, share := range shares {
		selected := append(slices.Clone(fields), "count() AS tally")
		if starts != nil {
			selected = append(selected, share.bucket(&from.p, starts)+" AS bucket")
		}
		queries = append(queries, "SELECT "+strings.Join(selected, ", ")+share.from(&from.p)+" GROUP BY ALL")
	}
	from.sql = " FROM (" + strings.Join(queries, " UNION ALL ") + ")"
	return from
}
