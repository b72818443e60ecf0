package enrich

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/annal-audit/annal/enrich/internal/backlog"
	"github.com/annal-audit/annal/internal/lib/retry"
)

// A purger removes sealed messages from RAW, which holds events from before redaction.
type purger struct {
	*stage
	number int
	// added has a value when there may be something to purge.
	added chan struct{}

	mu      sync.Mutex
	through uint64
	sealed  []sealedMessage
}

type sealedMessage struct {
	backlog.Sealed
	at time.Time
}

// add takes what a committed batch has settled.
func (p *purger) add(through uint64, sealed []backlog.Sealed) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.through = through
	for _, message := range sealed {
		p.sealed = append(p.sealed, sealedMessage{message, time.Now()})
	}
	select {
	case p.added <- struct{}{}:
	default:
	}
}

// awaitWork reports false if ctx has ended.
func (p *purger) awaitWork(ctx context.Context) bool {
	p.mu.Lock()
	idle := len(p.sealed) == 0
	p.mu.Unlock()
	if idle {
		select {
		case <-p.added:
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

// run starts with what an earlier run may have left up to a position.
func (p *purger) run(ctx context.Context, left uint64) error {
	if left > 0 {
		if err := p.streams.PurgeRaw(ctx, p.number, left, nil); err != nil {
			return fmt.Errorf("purging RAW up to position %d: %w", left, err)
		}
	}
	for pause := p.quiet / 4; p.awaitWork(ctx) && retry.Sleep(ctx, pause); {
		start := time.Now()
		if err := p.purgeStart(ctx); err != nil {
			return err
		}
		// Behind a long backlog a purge can be slow, and NATS takes no message meanwhile.
		pause = min(max(p.quiet/4, 10*time.Since(start)), 5*p.quiet)
		if err := p.deleteAhead(ctx, time.Now().Add(pause)); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// purgeStart removes the messages before the first unsealed one, which is cheap.
func (p *purger) purgeStart(ctx context.Context) error {
	subjects := map[string]bool{}
	p.mu.Lock()
	through := p.through
	p.sealed = slices.DeleteFunc(p.sealed, func(message sealedMessage) bool {
		if message.Position <= through {
			subjects[message.Subject] = true
		}
		return message.Position <= through
	})
	p.mu.Unlock()
	if len(subjects) == 0 {
		return nil
	}
	if err := p.streams.PurgeRaw(ctx, p.number, through, slices.Collect(maps.Keys(subjects))); err != nil {
		return fmt.Errorf("purging RAW up to position %d: %w", through, err)
	}
	return nil
}

// deleteAhead removes, one by one, the messages that have passed a backlog and that it has
// not caught up with. Otherwise one slow tenant would keep everybody's messages in RAW.
func (p *purger) deleteAhead(ctx context.Context, until time.Time) error {
	for time.Now().Before(until) {
		p.mu.Lock()
		if len(p.sealed) == 0 || time.Since(p.sealed[0].at) < 3*p.quiet {
			p.mu.Unlock()
			return nil
		}
		position := p.sealed[0].Position
		p.sealed = p.sealed[1:]
		p.mu.Unlock()
		if err := p.streams.DeleteRaw(ctx, position); err != nil {
			return fmt.Errorf("deleting position %d of RAW: %w", position, err)
		}
	}
	return nil
}
