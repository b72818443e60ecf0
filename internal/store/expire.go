package store

import (
	"context"
	"maps"
	"slices"
	"time"
)

// A Lot is some of a tenant's rows in one partition of the events.
type Lot struct {
	Tenant, Partition string
	Oldest            int64  // the least created_at
	LatestTS          int64  // the greatest ts
	Last              uint64 // the greatest sequence
}

// OldLots finds some tenants' rows that were sealed before a time. It reads only the parts that are as old.
func (db *DB) OldLots(ctx context.Context, tenants []string, before int64) ([]Lot, error) {
	var p Params
	return db.lots(ctx, p.Tenants(tenants)+" AND created_at < "+p.Time(before), p)
}

// ExpiredLots finds some tenants' rows up to a sequence of each.
func (db *DB) ExpiredLots(ctx context.Context, through map[string]int64) ([]Lot, error) {
	var p Params
	return db.lots(ctx, upTo(&p, through), p)
}

func upTo(p *Params, through map[string]int64) string {
	highest := slices.Max(slices.Collect(maps.Values(through)))
	return ofTenants(p, through) + " AND sequence_id <= " + p.Int(highest) + " AND sequence_id <= " + ByTenant(p, through)
}

func (db *DB) lots(ctx context.Context, where string, p Params) (lots []Lot, err error) {
	var lot Lot
	query := "SELECT tenant_id, _partition_id, toUnixTimestamp64Nano(min(created_at)), toUnixTimestamp64Nano(max(ts)), max(sequence_id) " +
		"FROM events WHERE " + where + " GROUP BY tenant_id, _partition_id"
	err = db.Each(ctx, query, p, []any{&lot.Tenant, &lot.Partition, &lot.Oldest, &lot.LatestTS, &lot.Last}, func() error {
		lots = append(lots, lot)
		return nil
	})
	return lots, err
}

// Oldest returns, for some tenants, the least created_at after a sequence of each.
func (db *DB) Oldest(ctx context.Context, after map[string]int64) (map[string]int64, error) {
	var p Params
	var tenant string
	var at int64
	oldest := map[string]int64{}
	query := "SELECT tenant_id, toUnixTimestamp64Nano(min(created_at)) FROM events WHERE " + ofTenants(&p, after) +
		" AND sequence_id > " + ByTenant(&p, after) + " GROUP BY tenant_id"
	return oldest, db.Each(ctx, query, p, []any{&tenant, &at}, func() error {
		oldest[tenant] = at
		return nil
	})
}

// OldestOfAll returns a time before which no stored row was sealed, or zero. It reads no row.
func (db *DB) OldestOfAll(ctx context.Context) (oldest int64, err error) {
	var times []int64
	for _, shard := range db.shards() {
		var seconds, parts uint64
		query := "SELECT toUInt64(min(min_time)), count() FROM system.parts WHERE database = currentDatabase() AND table = 'events' AND active AND rows > 0"
		if err := shard.Each(ctx, query, nil, []any{&seconds, &parts}, nil); err != nil {
			return 0, err
		}
		if parts > 0 {
			times = append(times, int64(seconds)*int64(time.Second))
		}
	}
	if len(times) == 0 {
		return 0, nil
	}
	return slices.Min(times), nil
}

// AddBoundaries hides some tenants' records, up to a sequence of each, from the view audit_events.
func (db *DB) AddBoundaries(ctx context.Context, through map[string]int64) error {
	var rows [][]any
	for tenant, last := range through {
		rows = append(rows, []any{tenant, uint64(last)})
	}
	return db.Insert(ctx, "INSERT INTO boundaries (tenant_id, through)", rows)
}

// Boundary returns the last of a tenant's records that the view audit_events hides.
func (db *DB) Boundary(ctx context.Context, tenant string) (through uint64, err error) {
	var p Params
	err = db.Read(ctx, "SELECT max(through) FROM boundaries WHERE "+p.Tenant(tenant), p, []any{&through}, nil)
	return through, err
}

// Expire physically removes some tenants' records, up to a sequence of each, from any partition.
func (db *DB) Expire(ctx context.Context, through map[string]int64) error {
	var p Params
	return db.Mutate(ctx, "events", "DELETE WHERE "+upTo(&p, through), p)
}

// RemoveBoundaries takes back those of a tenant's boundaries that are beyond a sequence.
func (db *DB) RemoveBoundaries(ctx context.Context, tenant string, beyond uint64) error {
	var p Params
	if err := db.Mutate(ctx, "boundaries", "DELETE WHERE "+p.Tenant(tenant)+" AND through > "+p.Uint(beyond), p); err != nil || beyond == 0 {
		return err
	}
	return db.AddBoundaries(ctx, map[string]int64{tenant: int64(beyond)})
}
