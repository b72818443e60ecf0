// Package sink writes sealed records out: into ClickHouse exactly once, and from
// there to archives and destinations. It owns the ClickHouse schema and retention.
//
// It is a stage of the annal command, and has no API for other programs.
package sink

import (
	"context"

	"github.com/annal-audit/annal/internal/backend"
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
