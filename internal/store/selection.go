package store

import (
	"math"

	"github.com/annal-audit/annal/internal/store/filter"
)

// A Selection is some of one tenant's events.
type Selection struct {
	Tenant string
	App    string // if set, only that app's events
	Filter filter.Node
	Hidden Hidden
	// several, if set, takes the place of Tenant. Only [DB.Across] sets it.
	several *several
}

// Hidden is the records that have expired, and whose rows may still be there.
type Hidden struct {
	Through uint64
	// LatestTS is the latest ts among those rows. What is later needs no look at sequences, which projections lack.
	LatestTS int64
}

// And narrows the selection.
func (s Selection) And(n filter.Node) Selection {
	s.Filter = filter.All(s.Filter, n)
	return s
}

// Range returns the selection's bounds on sequences, and whether it takes every record between them.
func (s Selection) Range() (first, last uint64, whole bool) {
	first, last, whole = 1, math.MaxInt64, s.App == ""
	var narrow func(filter.Node)
	narrow = func(n filter.Node) {
		between, isRange := n.(filter.Between)
		switch all, isAnd := n.(filter.And); {
		case isAnd:
			for _, part := range all {
				narrow(part)
			}
		case isRange && between.Field.Name == "sequence_id":
			first, last = max(first, uint64(max(between.Min, 0))), min(last, uint64(max(between.Max, 0)))
		case n != nil:
			whole = false
		}
	}
	narrow(s.Filter)
	return first, last, whole
}

func (s Selection) from(p *Params) string { return s.compile(compiler{p: p}) }

// compile is the one place where a read gets its tenant and app.
func (s Selection) compile(c compiler) string {
	if s.several != nil {
		return s.several.compile(c, s.Filter)
	}
	p := c.p
	sql := " FROM events WHERE " + p.Tenant(s.Tenant)
	if s.App != "" {
		sql += " AND app_id = " + p.Text(s.App)
	}
	if from, _ := filter.Span(s.Filter); s.Hidden.Through > 0 && from <= s.Hidden.LatestTS {
		sql += " AND sequence_id > " + p.Uint(s.Hidden.Through)
	}
	return sql + " AND " + c.node(s.Filter)
}
