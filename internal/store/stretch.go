package store

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"sort"

	"github.com/annal-audit/annal/internal/event"
)

// A Stretch is a tenant's records after one sequence, and up to another.
type Stretch struct {
	Tenant         string
	After, Through uint64
}

// nearby is how far apart stretches can start and still share a query. The index on
// sequences then has one bound for all of them, which must not make it read much more.
const nearby = 8192

// AuditStretches is [DB.Audit] for one stretch each of many tenants, in few queries.
func (db *DB) AuditStretches(ctx context.Context, stretches []Stretch, row func(e *event.Event, folded string) error) error {
	stretches = slices.SortedFunc(slices.Values(stretches), func(a, b Stretch) int { return cmp.Compare(a.After, b.After) })
	for len(stretches) > 0 {
		count := sort.Search(len(stretches), func(i int) bool { return stretches[i].After > stretches[0].After+nearby })
		if err := db.auditNearby(ctx, stretches[:count], row); err != nil {
			return err
		}
		stretches = stretches[count:]
	}
	return nil
}

func (db *DB) auditNearby(ctx context.Context, stretches []Stretch, row func(e *event.Event, folded string) error) error {
	after, through, last := map[string]int64{}, map[string]int64{}, int64(0)
	for _, s := range stretches {
		after[s.Tenant], through[s.Tenant] = int64(s.After), int64(min(s.Through, math.MaxInt64))
		last = max(last, through[s.Tenant])
	}
	var p Params
	query := selectSQL + ", folded FROM events WHERE tenant_id IN " + p.Texts(slices.Collect(maps.Keys(after))) +
		" AND sequence_id > " + p.Uint(stretches[0].After) + " AND sequence_id <= " + p.Int(last) +
		" AND sequence_id > " + byTenant(&p, after) + " AND sequence_id <= " + byTenant(&p, through) +
		" SETTINGS max_block_size = 1024, max_threads = 1, max_execution_time = 0"
	var e event.Event
	var folded string
	return db.Read(ctx, query, p, append(destinations(&e), &folded), func() error { return row(&e, folded) })
}
