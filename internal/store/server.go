package store

import (
	"context"
	"time"
)

// Started returns when the server started, to within a second or two.
func (db *DB) Started(ctx context.Context) (started time.Time, err error) {
	err = db.Each(ctx, "SELECT now() - uptime()", nil, []any{&started}, nil)
	return started, err
}

// Running lists the ids of the queries in progress that start with prefix.
func (db *DB) Running(ctx context.Context, prefix string) (ids []string, err error) {
	var p Params
	var id string
	query := "SELECT query_id FROM system.processes WHERE startsWith(query_id, " + p.Text(prefix) + ")"
	err = db.Each(ctx, query, p, []any{&id}, func() error {
		ids = append(ids, id)
		return nil
	})
	return ids, err
}

// Sequences calls found for each of some tenants' records that was sealed between two times.
func (db *DB) Sequences(ctx context.Context, tenants []string, from, to int64, found func(tenant string, sequence uint64)) error {
	var p Params
	var tenant string
	var sequence uint64
	query := "SELECT tenant_id, sequence_id FROM events WHERE tenant_id IN " + p.Texts(tenants) + " AND created_at BETWEEN " + p.Time(from) + " AND " + p.Time(to)
	return db.Each(ctx, query, p, []any{&tenant, &sequence}, func() error {
		found(tenant, sequence)
		return nil
	})
}

// Mutate rewrites a table's parts, and returns once every replica has. change is
// the DELETE or UPDATE clause.
func (db *DB) Mutate(ctx context.Context, table, change string, p Params) error {
	return db.Exec(ctx, "ALTER TABLE "+table+" "+change+" SETTINGS mutations_sync = 2, allow_nondeterministic_mutations = 1, max_query_size = 16777216", p)
}
