// Package sink writes sealed records out: into ClickHouse exactly once, and from
// there to archives and destinations. It owns the ClickHouse schema and retention.
//
// It is a stage of the annal command, and has no API for other programs.
package sink

import (
	"context"

	"github.com/annal-audit/annal/internal/backend"
	"github.com/annal-audit/annal/sink/internal/rebuild"
	"github.com/annal-audit/annal/sink/internal/writer"
)

// Start returns the function that stores this process's share of the partitions
// until its context ends.
func Start(b *backend.Backend) func(context.Context) {
	w := writer.New(writer.Config{Streams: b.Streams, DB: b.DB, Expunctions: b.Prover.Expunctions(), Monitor: b.Monitor, Now: b.Now, Lifetime: b.Tenants.Lifetime, IsRemoved: b.Tenants.IsRemoved,
		Interval: b.Tuning.InsertEvery, Silence: b.Tuning.InsertSilence})
	return func(ctx context.Context) {
		if finishMigrating(ctx, b) {
			w.Run(ctx)
		}
	}
}

// finishMigrating copies format 1's events, if that has yet to be done. It reports false if ctx ends first.
func finishMigrating(ctx context.Context, b *backend.Backend) (finished bool) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	b.Monitor.KeepRunning(ctx, "migration", func(ctx context.Context) error {
		_, creations, err := readSteps()
		if err == nil {
			err = rebuild.Run(ctx, rebuild.Config{DB: b.DB, Create: creations["events"], Lifetimes: b.Tenants.Lifetimes,
				SliceRows: b.Tuning.MigrationRows, Progress: b.Monitor.Migration})
		}
		if finished = err == nil; finished {
			cancel()
		}
		return err
	})
	return finished
}
