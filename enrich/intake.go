package enrich

import (
	"context"
	"fmt"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/stream"
)

// reportEvery is how often a busy partition says who holds much of it.
const reportEvery = 100 * time.Millisecond

// readAhead moves RAW's messages into the backlog as they come, however far behind sealing is.
func (p *partition) readAhead(ctx context.Context, after uint64) error {
	raw, err := p.streams.ReadRaw(ctx, p.number, after)
	if err != nil {
		return fmt.Errorf("opening RAW after position %d: %w", after, err)
	}
	defer raw.Close()
	var reported time.Time
	for unreported := true; ctx.Err() == nil; {
		wait := p.quiet
		if unreported {
			wait = reportEvery
		}
		if p.backlog.Full() {
			retry.Sleep(ctx, reportEvery)
		} else if message, err := raw.Next(ctx, wait); err != nil {
			return fmt.Errorf("reading RAW after position %d: %w", after, err)
		} else if message != nil {
			p.backlog.Add(message, p.owner)
			after, unreported = message.Position, true
		}
		if unreported && time.Since(reported) >= reportEvery {
			var large map[string]stream.Holding
			large, unreported = p.backlog.Large()
			p.streams.ReportBacklog(p.number, large, raw.Pending() == 0)
			reported = time.Now()
		}
	}
	return ctx.Err()
}

// owner returns the tenant that a message names, or nothing if that cannot be one of this partition.
func (p *partition) owner(named string, byProducer bool) string {
	isValid := event.CheckTenantID(named) == nil || named == event.OwnTenant && !byProducer
	if !isValid || p.streams.Partition(named) != p.number {
		return ""
	}
	return named
}
