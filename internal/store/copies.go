package store

import (
	"context"

	"github.com/annal-audit/annal/internal/stream/kv"
)

// Copies and AddCopies make a DB a [kv.Witness]. The column tenant_id, by which every table is sharded, has the key.
func (db *DB) Copies(ctx context.Context, bucket, key string, found func(key string, data []byte)) error {
	var p Params
	var data string
	query := "SELECT tenant_id, data FROM control_copies WHERE bucket = " + p.Text(bucket)
	if key != "" {
		query += " AND tenant_id = " + p.Text(key)
	}
	return db.Each(ctx, query, p, []any{&key, &data}, func() error {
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
	return db.Insert(ctx, "INSERT INTO control_copies (bucket, tenant_id, generation, data)", rows)
}
