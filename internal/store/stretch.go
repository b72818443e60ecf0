package store

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sort"
	"strings"

	"github.com/annal-audit/annal/internal/event"
)

// A Stretch is a tenant's records after one sequence, and up to another.
type Stretch struct {
	Tenant         string
	After, Through uint64
}

const (
	// nearby is how far apart stretches can start and still share a range of the index on sequences.
	nearby = 8192
	// maxRanges bounds the ranges of one query, in each of which the index looks for all of its tenants.
	maxRanges = 16
)

// AuditStretches is [DB.Audit] for one stretch each of many tenants, in few queries.
func (db *DB) AuditStretches(ctx context.Context, stretches []Stretch, row func(e *event.Event, folded string) error) error {
	stretches = slices.SortedFunc(slices.Values(stretches), func(a, b Stretch) int { return cmp.Compare(a.After, b.After) })
	var ranges [][]Stretch
	for len(stretches) > 0 {
		count := sort.Search(len(stretches), func(i int) bool { return stretches[i].After > stretches[0].After+nearby })
		ranges, stretches = append(ranges, stretches[:count]), stretches[count:]
	}
	for some := range slices.Chunk(ranges, maxRanges) {
		if err := db.auditRanges(ctx, some, row); err != nil {
			return err
		}
	}
	return nil
}

func (db *DB) auditRanges(ctx context.Context, ranges [][]Stretch, row func(e *event.Event, folded string) error) error {
	var p Params
	var bounds []string
	after, through := map[string]int64{}, map[string]int64{}
	for _, stretches := range ranges {
		last := int64(0)
		for _, s := range stretches {
			after[s.Tenant], through[s.Tenant] = int64(s.After), int64(min(s.Through, math.MaxInt64))
			last = max(last, through[s.Tenant])
		}
		bounds = append(bounds, "sequence_id > "+p.Uint(stretches[0].After)+" AND sequence_id <= "+p.Int(last))
	}
	from := " FROM events WHERE " + ofTenants(&p, after) + " AND (" + strings.Join(bounds, " OR ") + ")" +
		" AND sequence_id > " + ByTenant(&p, after) + " AND sequence_id <= " + ByTenant(&p, through)
	return db.audit(ctx, from, p, row)
}
