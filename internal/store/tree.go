package store

import (
	"context"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"strings"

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
	nodes := make([]stream.TenantNode, len(wanted))
	for i, n := range wanted {
		nodes[i] = stream.TenantNode{Tenant: tenant, Node: n}
	}
	return db.TenantNodes(ctx, nodes, func(n stream.TenantNode) { found(n.Node) })
}

// TenantNodes is [DB.Nodes] for any tenants.
func (db *DB) TenantNodes(ctx context.Context, wanted []stream.TenantNode, found func(stream.TenantNode)) error {
	for part := range slices.Chunk(wanted, 5000) {
		var tenants []string
		var owners, levels, positions []int64
		for _, n := range part {
			if len(tenants) == 0 || tenants[len(tenants)-1] != n.Tenant {
				tenants = append(tenants, n.Tenant)
			}
			owners, levels, positions = append(owners, int64(len(tenants))), append(levels, int64(n.Level)), append(positions, int64(n.Index))
		}
		var p Params
		var n stream.TenantNode
		list := p.Texts(tenants)
		query := "SELECT tenant_id, level, position, hash FROM tree_nodes WHERE " + p.Tenants(tenants) + " AND (tenant_id, level, position) IN " +
			"(SELECT arrayElement(" + list + ", n.1), toUInt8(n.2), toUInt64(n.3) FROM (SELECT arrayJoin(arrayZip(" + p.ints(owners) + ", " + p.ints(levels) + ", " + p.ints(positions) + ")) AS n))"
		if err := db.Read(ctx, query, p, []any{&n.Tenant, &n.Level, &n.Index, (*digest)(&n.Hash)}, func() error {
			found(n)
			return nil
		}); err != nil {
			return err
		}
	}
	return nil
}

// NodesEnding finds a tenant's stored nodes that end after one size and up to another, in the order of their ends and then of their levels.
func (db *DB) NodesEnding(ctx context.Context, tenant string, after, through uint64, found func(chain.Node)) error {
	var p Params
	var n chain.Node
	ranges := []string{"false"}
	for level := range bits.Len64(through) {
		if first, end := after>>level, through>>level; first < end {
			ranges = append(ranges, fmt.Sprintf("level = %d AND position >= %d AND position < %d", level, first, end))
		}
	}
	query := "SELECT level, position, hash FROM tree_nodes WHERE " + p.Tenant(tenant) + " AND (" + strings.Join(ranges, " OR ") + ")" +
		" ORDER BY bitShiftLeft(position + 1, level), level SETTINGS max_execution_time = 0"
	return db.Read(ctx, query, p, []any{&n.Level, &n.Index, (*digest)(&n.Hash)}, func() error {
		found(n)
		return nil
	})
}

// ReplaceNodes stores nodes in place of whatever is stored at their places.
func (db *DB) ReplaceNodes(ctx context.Context, tenant string, nodes []chain.Node) error {
	var p Params
	var places []int64
	var right []stream.TenantNode
	for _, n := range nodes {
		places, right = append(places, int64(n.Index)*64+int64(n.Level)), append(right, stream.TenantNode{Tenant: tenant, Node: n})
	}
	if err := db.Mutate(ctx, "tree_nodes", "DELETE WHERE "+p.Tenant(tenant)+" AND toInt64(position * 64 + level) IN "+p.ints(places), p); err != nil {
		return err
	}
	return db.AddNodes(ctx, right)
}

// AddCheckpoint notes that a checkpoint of that size has been handed out.
func (db *DB) AddCheckpoint(ctx context.Context, tenant string, size uint64) error {
	if noted, err := db.Checkpoints(ctx, Stretch{tenant, max(size, 1) - 1, size}); err != nil || len(noted) > 0 || size == 0 {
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

// Checkpoints lists, in order, the sizes within one stretch each of some tenants that have been handed out.
func (db *DB) Checkpoints(ctx context.Context, stretches ...Stretch) (map[string][]uint64, error) {
	after, through := map[string]int64{}, map[string]int64{}
	lowest := uint64(math.MaxInt64)
	for _, s := range stretches {
		after[s.Tenant], through[s.Tenant], lowest = int64(s.After), int64(s.Through), min(lowest, s.After)
	}
	var p Params
	var tenant string
	var size uint64
	sizes := map[string][]uint64{}
	query := "SELECT DISTINCT tenant_id, size FROM checkpoints WHERE " + ofTenants(&p, after) + " AND size > " + p.Uint(lowest) +
		" AND size > " + ByTenant(&p, after) + " AND size <= " + ByTenant(&p, through) + " ORDER BY size"
	return sizes, db.Each(ctx, query, p, []any{&tenant, &size}, func() error {
		sizes[tenant] = append(sizes[tenant], size)
		return nil
	})
}
