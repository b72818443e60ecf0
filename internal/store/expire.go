package store

import (
	"context"
	"maps"
	"slices"

	"github.com/annal-audit/annal/internal/event"
)

// byTenant is the SQL for a number that each tenant has its own of, and zero for the others.
func byTenant(p *Params, numbers map[string]int64) string {
	tenants, values := slices.Collect(maps.Keys(numbers)), make([]int64, 0, len(numbers))
	for _, tenant := range tenants {
		values = append(values, numbers[tenant])
	}
	return "transform(toString(tenant_id), " + p.Texts(append(tenants, "-")) + ", " + p.ints(append(values, 0)) + ", toInt64(0))"
}

// An Age says which of a tenant's records are old.
type Age struct {
	First uint64 // the first that is stored
	Old   uint64 // the last that was sealed before the tenant's cutoff, or zero
}

// Ages looks at every tenant in one query. cutoffs are times in nanoseconds.
func (db *DB) Ages(ctx context.Context, cutoffs map[string]int64) (map[string]Age, error) {
	var p Params
	var tenant string
	var age Age
	ages := map[string]Age{}
	query := "SELECT tenant_id, min(sequence_id), maxIf(sequence_id, toUnixTimestamp64Nano(created_at) < " + byTenant(&p, cutoffs) + ") FROM events GROUP BY tenant_id"
	return ages, db.Each(ctx, query, p, []any{&tenant, &age.First, &age.Old}, func() error {
		ages[tenant] = age
		return nil
	})
}

// Expire physically removes each tenant's records up to a sequence, in one mutation for all.
func (db *DB) Expire(ctx context.Context, through map[string]int64) error {
	var p Params
	where := "tenant_id IN " + p.Texts(slices.Collect(maps.Keys(through)))
	return db.Mutate(ctx, "events", "DELETE WHERE "+where+" AND sequence_id <= "+byTenant(&p, through), p)
}

// Mentioned is the SQL for the tenant and pseudonym pairs in some tenants' records.
func (db *DB) Mentioned(tenants string) string {
	return "(SELECT tenant_id, arrayJoin(" + pseudonymsIn("concatWithSeparator(' ', "+names(event.Strings, "", "")+")") + ") FROM events WHERE tenant_id IN " + tenants + ")"
}
