package store

import (
	"context"
	"time"
)

// Started returns when the server started, to within a second or two. In a cluster it is the last of the leads that answer.
func (db *DB) Started(ctx context.Context) (latest time.Time, err error) {
	for _, shard := range db.shards() {
		if db.IsDown(shard.only) {
			continue
		}
		var started time.Time
		if err := shard.Each(ctx, "SELECT now() - uptime()", nil, []any{&started}, nil); err != nil {
			return latest, err
		}
		if started.After(latest) {
			latest = started
		}
	}
	return latest, nil
}

// Running lists the ids of the queries that start with prefix, and that any server still works on.
func (db *DB) Running(ctx context.Context, prefix string) (ids []string, err error) {
	var p Params
	var id string
	query := "SELECT initial_query_id FROM system.processes WHERE startsWith(initial_query_id, " + p.Text(prefix) + ")"
	for _, server := range db.LiveHolders() {
		if err := server.Each(ctx, query, p, []any{&id}, func() error {
			ids = append(ids, id)
			return nil
		}); err != nil {
			return nil, err
		}
	}
	return ids, nil
}

// Sequences calls found for each of some tenants' records that was sealed between two times.
func (db *DB) Sequences(ctx context.Context, tenants []string, from, to int64, found func(tenant string, sequence uint64)) error {
	var p Params
	var tenant string
	var sequence uint64
	query := "SELECT tenant_id, sequence_id FROM events WHERE " + p.Tenants(tenants) + " AND created_at BETWEEN " + p.Time(from) + " AND " + p.Time(to)
	return db.Each(ctx, query, p, []any{&tenant, &sequence}, func() error {
		found(tenant, sequence)
		return nil
	})
}
