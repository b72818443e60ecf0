package store

import (
	"context"
	"slices"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/stream"
)

// AddNodes stores nodes of Merkle trees. Writing one twice is harmless.
func (db *DB) AddNodes(ctx context.Context, nodes []stream.TenantNode) error {
	rows := make([][]any, len(nodes))
	for i, n := range nodes {
		rows[i] = []any{n.Tenant, n.Level, n.Index, string(n.Hash[:])}
	}
	return db.Insert(ctx, "INSERT INTO tree_nodes (tenant_id, level, position, hash)", rows)
}

// Nodes calls found for each of the wanted nodes that is stored.
func (db *DB) Nodes(ctx context.Context, tenant string, wanted []chain.Node, found func(chain.Node)) error {
	for part := range slices.Chunk(wanted, 5000) {
		levels, positions := make([]int64, len(part)), make([]int64, len(part))
		for i, n := range part {
			levels[i], positions[i] = int64(n.Level), int64(n.Index)
		}
		var p Params
		var n chain.Node
		query := "SELECT level, position, hash FROM tree_nodes WHERE tenant_id = " + p.Text(tenant) + " AND (level, position) IN " +
			"(SELECT toUInt8(n.1), toUInt64(n.2) FROM (SELECT arrayJoin(arrayZip(" + p.ints(levels) + ", " + p.ints(positions) + ")) AS n))"
		if err := db.Read(ctx, query, p, []any{&n.Level, &n.Index, (*digest)(&n.Hash)}, func() error {
			found(n)
			return nil
		}); err != nil {
			return err
		}
	}
	return nil
}

// AddCheckpoint notes that a checkpoint of that size has been handed out.
func (db *DB) AddCheckpoint(ctx context.Context, tenant string, size uint64) error {
	if noted, err := db.Checkpoints(ctx, tenant, max(size, 1)-1, size); err != nil || len(noted) > 0 || size == 0 {
		return err
	}
	return db.AddCheckpoints(ctx, map[string]uint64{tenant: size})
}

// AddCheckpoints is [DB.AddCheckpoint] for one size each of many tenants.
func (db *DB) AddCheckpoints(ctx context.Context, sizes map[string]uint64) error {
	var rows [][]any
	for tenant, size := range sizes {
		rows = append(rows, []any{tenant, size})
	}
	return db.Insert(ctx, "INSERT INTO checkpoints (tenant_id, size)", rows)
}

// Checkpoints lists the sizes that have been handed out, above after and up to last.
func (db *DB) Checkpoints(ctx context.Context, tenant string, after, last uint64) (sizes []uint64, err error) {
	var p Params
	var size uint64
	query := "SELECT DISTINCT size FROM checkpoints WHERE tenant_id = " + p.Text(tenant) + " AND size > " + p.Uint(after) + " AND size <= " + p.Uint(last) + " ORDER BY size"
	err = db.Each(ctx, query, p, []any{&size}, func() error {
		sizes = append(sizes, size)
		return nil
	})
	return sizes, err
}
