package store

import (
	"context"
	"fmt"
	"time"

	"github.com/annal-audit/annal/internal/stream"
)

// AddRejects stores rejects. Writing one twice is harmless.
func (db *DB) AddRejects(ctx context.Context, rejects []stream.Reject) error {
	rows := make([][]any, len(rejects))
	for i, r := range rejects {
		rows[i] = []any{r.Tenant, r.Position, r.Index, time.Unix(0, r.Received), r.Reason, r.Payload}
	}
	return db.Insert(ctx, "INSERT INTO rejects (tenant_id, position, item, received_at, reason, payload)", rows)
}

// Rejects calls row for a tenant's rejects that come before a position and
// index, newest first.
func (db *DB) Rejects(ctx context.Context, tenant string, position, index uint64, limit int, row func(stream.Reject) error) error {
	var p Params
	r := stream.Reject{Tenant: tenant}
	query := "SELECT position, item, toUnixTimestamp64Nano(received_at), reason, payload FROM rejects FINAL WHERE " + p.Tenant(tenant) +
		" AND (position, item) < (" + p.Uint(position) + ", " + p.Uint(index) + ")" + fmt.Sprint(" ORDER BY position DESC, item DESC LIMIT ", limit)
	return db.Read(ctx, query+" SETTINGS max_block_size = 32", p, []any{&r.Position, &r.Index, &r.Received, &r.Reason, &r.Payload}, func() error { return row(r) })
}
