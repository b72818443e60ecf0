package store

import (
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"slices"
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
