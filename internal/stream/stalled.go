package stream

import (
	"context"
	"errors"
	"slices"
)

// A shard that is down stalls only its own tenants. The enrichers leave their events in RAW. The
// sink passes over what has been sealed for them already, keeps that in SEALED, and notes the shard as
// behind. So a partition's progress holds for every tenant but those.

// Shards says where in ClickHouse tenants are.
type Shards interface {
	ShardOf(tenant string) int
	IsDown(shard int) bool
}

func (b *Streams) isBehind(stored progress, tenant string) bool {
	return len(stored.Behind) > 0 && b.shards != nil && slices.Contains(stored.Behind, b.shards.ShardOf(tenant))
}

func (b *Streams) isDown(tenant string) bool {
	return b.shards != nil && b.shards.IsDown(b.shards.ShardOf(tenant))
}

// Stalled returns the test for the tenants of a partition whose shard is down, or lacks records that count as stored.
func (b *Streams) Stalled(ctx context.Context, partition int) (func(tenant string) bool, error) {
	if b.shards == nil {
		return func(string) bool { return false }, nil
	}
	stored, err := b.stored(ctx, partition)
	return func(tenant string) bool { return b.isDown(tenant) || b.isBehind(stored, tenant) }, err
}

// ErrStalled reports that a tenant's shard is down, or has yet to catch up.
var ErrStalled = errors.New("the tenant's shard of ClickHouse is down, or is catching up")
