package store

import (
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// projections has the keys of each, beside the tenant.
var projections = map[string]string{
	"days":     grains[0].of("ts") + ", action, outcome, severity",
	"actors":   grains[0].of("ts") + ", actor_id",
	"quarters": grains[1].of("ts") + ", action, outcome, severity",
}

// CheckProjections holds each server's counts of a tenant's events against a scan.
func (db *DB) CheckProjections(ctx context.Context, tenant string) (flaws []Flaw, err error) {
	for _, holder := range db.LiveHolders(tenant) {
		for _, name := range slices.Sorted(maps.Keys(projections)) {
			partitions, err := holder.miscounted(ctx, tenant, name)
			if err != nil {
				return nil, fmt.Errorf("checking the projection %s: %w", name, err)
			}
			if len(partitions) > 0 {
				flaws = append(flaws, Flaw{Detail: "the projection " + name + " of the table events does not agree with the rows, so counts are wrong",
					Repair: holder.rebuilding("events", "PROJECTION "+name, partitions)})
			}
		}
	}
	return flaws, nil
}

// miscounted compares two sums of the groups' hashes, from one snapshot. If they differ, it returns the partitions that may be the cause.
func (h Holder) miscounted(ctx context.Context, tenant, name string) (partitions []string, err error) {
	var p Params
	var agrees bool
	from, keys := " FROM events WHERE "+p.Tenant(tenant), projections[name]
	hash := "sipHash64(" + p.Text(rand.Text()) + ", " + keys + ")"
	query := "SELECT toBool((SELECT sum(hash * rows) FROM (SELECT " + hash + " AS hash, count() AS rows" + from + " GROUP BY " + keys + ")) = " +
		"(SELECT sum(" + hash + ")" + from + " SETTINGS optimize_use_projections = 0))" +
		checking + ", enable_shared_storage_snapshot_in_query = 1, preferred_optimize_projection_name = '" + name + "'"
	if err := h.Each(ctx, query, p, []any{&agrees}, nil); err != nil || agrees {
		return nil, err
	}
	err = h.Each(ctx, "SELECT groupUniqArray(partition_id) FROM system.parts WHERE database = currentDatabase() AND table = 'events' AND active", nil, []any{&partitions}, nil)
	return partitions, err
}

// Census counts a tenant's rows up to a sequence, and finds its last, with no help from the index on sequences.
func (db *DB) Census(ctx context.Context, tenant string, through uint64) (rows, last uint64, err error) {
	var p Params
	query := "SELECT countIf(sequence_id <= " + p.Uint(through) + "), max(sequence_id) FROM events WHERE " + p.Tenant(tenant) + checking + ", use_skip_indexes = 0"
	err = db.Read(ctx, query, p, []any{&rows, &last}, nil)
	return rows, last, err
}

// RebuildSequences rebuilds the index on sequences.
func (db *DB) RebuildSequences(ctx context.Context) error {
	for _, shard := range db.shards() {
		if err := shard.alter(ctx, "events", "CLEAR INDEX sequences", "MATERIALIZE INDEX sequences"); err != nil {
			return err
		}
	}
	return nil
}

// Refold sets the column folded of some of a tenant's records, by their sequence.
func (db *DB) Refold(ctx context.Context, tenant string, folded map[uint64]string) error {
	var p Params
	var sequences []int64
	var texts []string
	for sequence, text := range folded {
		sequences, texts = append(sequences, int64(sequence)), append(texts, text)
	}
	list := p.ints(sequences)
	return db.Mutate(ctx, "events", "UPDATE folded = "+p.Texts(texts)+"[indexOf("+list+", sequence_id)] WHERE "+p.Tenant(tenant)+" AND has("+list+", sequence_id)", p)
}

// IsAltering reports whether a statement is changing a table on a tenant's server.
func (db *DB) IsAltering(ctx context.Context, tenant, table string) (is bool, err error) {
	p := Params{route{tenant}}
	query := "SELECT toBool(count() > 0) FROM system.processes WHERE current_database = currentDatabase() AND startsWith(query, " + p.Text("ALTER TABLE "+table+" ") + ")"
	err = db.Each(ctx, query, p, []any{&is}, nil)
	return is, err
}

// CheckOwners finds events that belong to no tenant. No tenant's verification would meet them, and the view shows them.
func (db *DB) CheckOwners(ctx context.Context, isTenant func(context.Context, string) (bool, error)) (flaws []Flaw, err error) {
	var ids []string
	var id string
	for _, shard := range db.shards() {
		if db.IsDown(shard.only) {
			continue
		}
		if err := shard.Each(ctx, "SELECT DISTINCT tenant_id FROM events LIMIT 2000000"+checking+", optimize_use_projections = 0", nil, []any{&id}, func() error {
			ids = append(ids, id)
			return nil
		}); err != nil {
			return nil, err
		}
		for ; len(ids) > 0 && len(flaws) < 10; ids = ids[1:] {
			if known, err := isTenant(ctx, ids[0]); err != nil {
				return nil, err
			} else if known {
				continue
			}
			// It may have been removed since the list was read.
			if rows, _, err := shard.Census(ctx, ids[0], math.MaxUint64); err != nil {
				return nil, err
			} else if rows > 0 {
				flaws = append(flaws, Flaw{Detail: "the table events has rows of " + rawjson.Excerpt(ids[0]) + ", which is no tenant or has been removed; they were never sealed"})
			}
		}
	}
	return flaws, nil
}
