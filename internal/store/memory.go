package store

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"github.com/annal-audit/annal/internal/lib/fair"
)

// Nearly every page and count fits in usualMemory. Only a few at a time may have all of [queryMemory],
// or one tenant's could take what ClickHouse has for the others and for the pipeline.
const (
	usualMemory                  = 256 << 20
	allLargeReads, maxLargeReads = 2, 1
)

// turnWait outlasts the query that has the turn.
const turnWait = queryTime + 10*time.Second

// withinMemory runs a read with little memory and, if that was too little, again in its tenant's turn.
func (db *DB) withinMemory(ctx context.Context, tenant string, read func(context.Context) error) error {
	err := read(clickhouse.Context(ctx, clickhouse.WithSettings(clickhouse.Settings{"max_memory_usage": usualMemory})))
	if refusal, ok := errors.AsType[*Error](err); !ok || refusal.cause.Code != memoryLimit {
		return err
	}
	return inTurn(ctx, db.largeReads, tenant, read)
}

// inTurn runs a read once a gate admits its tenant. It gives up with [ErrBusy].
func inTurn(ctx context.Context, gate *fair.Gate, tenant string, read func(context.Context) error) error {
	if !gate.EnterWithin(ctx, turnWait, tenant, 1) {
		return cmp.Or(ctx.Err(), ErrBusy)
	}
	defer gate.Leave(tenant, 1)
	return read(ctx)
}
