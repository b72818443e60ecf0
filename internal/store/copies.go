package store

import (
	"context"
	"slices"

	"github.com/annal-audit/annal/internal/stream/kv"
)

// Copies and AddCopies make a DB a [kv.Witness]. The column tenant_id has the key, and all copies are on one shard.
func (db *DB) Copies(ctx context.Context, bucket, key string, found func(key string, data []byte)) error {
	var p Params
	var data string
	query := "SELECT tenant_id, data FROM control_copies WHERE bucket = " + p.Text(bucket)
	if key != "" {
		query += " AND tenant_id = " + p.Text(key)
	}
	return db.shard(db.ShardOf("")).Each(ctx, query, p, []any{&key, &data}, func() error {
		found(key, []byte(data))
		return nil
	})
}

// AddCopies stores later values of some keys.
func (db *DB) AddCopies(ctx context.Context, bucket string, copies []kv.Signed) error {
	rows := make([][]any, len(copies))
	for i, c := range copies {
		rows[i] = []any{bucket, c.Key, c.Generation, string(c.Data)}
	}
	return db.shard(db.ShardOf("")).insert(ctx, "INSERT INTO control_copies (bucket, tenant_id, generation, data)", rows)
}

// RemoveCopies physically removes those of some keys, but for each key's latest if keepLatest is set.
func (db *DB) RemoveCopies(ctx context.Context, bucket string, keys []string, keepLatest bool) error {
	for some := range slices.Chunk(keys, 10_000) {
		var p Params
		var key string
		var latest uint64
		kept, witness := map[string]int64{}, db.shard(db.ShardOf(""))
		where := "bucket = " + p.Text(bucket) + " AND tenant_id IN " + p.Texts(some)
		if err := witness.Each(ctx, "SELECT tenant_id, max(generation) FROM control_copies WHERE "+where+" GROUP BY tenant_id", p, []any{&key, &latest}, func() error {
			kept[key] = int64(latest)
			return nil
		}); err != nil {
			return err
		} else if len(kept) == 0 {
			continue
		}
		if keepLatest {
			where += " AND generation < " + ByTenant(&p, kept)
		}
		if err := witness.Mutate(ctx, copiesTable, "DELETE WHERE "+where, p); err != nil {
			return err
		}
	}
	return nil
}
