package store

import (
	"context"
	"time"
)

// A KeyUse is when a key was last seen. A producer key has no tenant.
type KeyUse struct {
	Tenant, Key string
	At          time.Time
}

// AddKeyUses stores some.
func (db *DB) AddKeyUses(ctx context.Context, uses []KeyUse) error {
	rows := make([][]any, len(uses))
	for i, use := range uses {
		rows[i] = []any{use.Tenant, use.Key, use.At}
	}
	return db.Insert(ctx, "INSERT INTO key_uses (tenant_id, key_id, used_at)", rows)
}

// KeyUses returns the last use of each of a tenant's keys that has had one.
func (db *DB) KeyUses(ctx context.Context, tenant string) (map[string]time.Time, error) {
	var p Params
	var key string
	var at time.Time
	uses := map[string]time.Time{}
	return uses, db.Read(ctx, "SELECT key_id, max(used_at) FROM key_uses WHERE "+p.Tenant(tenant)+" GROUP BY key_id", p, []any{&key, &at}, func() error {
		uses[key] = at.UTC()
		return nil
	})
}
