package store

import (
	"context"
	"errors"

	"github.com/ClickHouse/clickhouse-go/v2"
)

// Nearly every page and count fits in usualMemory. Only a few at a time may have all of [queryMemory],
// or one tenant's could take what ClickHouse has for the others and for the pipeline.
const (
	usualMemory                  = 256 << 20
	allLargeReads, maxLargeReads = 2, 1
)

// withinMemory runs a read with little memory and, if that was too little, again in its tenant's turn.
func (db *DB) withinMemory(ctx context.Context, tenant string, read func(context.Context) error) error {
	err := read(clickhouse.Context(ctx, clickhouse.WithSettings(clickhouse.Settings{"max_memory_usage": usualMemory})))
	if refusal, ok := errors.AsType[*Error](err); !ok || refusal.cause.Code != memoryLimit {
		return err
	}
	if !db.largeReads.Enter(ctx, tenant, 1) {
		return ctx.Err()
	}
	defer db.largeReads.Leave(tenant, 1)
	return read(ctx)
}
