package stream

import (
	"context"
	"math"

	"golang.org/x/time/rate"

	"github.com/annal-audit/annal/internal/lib/fair"
)

// NATS keeps in memory what it has written in the last ten seconds, unless that has been purged.
// So once RAW holds pacedBeyond, bursts go on at pacedRate.
const (
	pacedBeyond = 128 << 20
	pacedRate   = 24 << 20 // bytes a second
	// unpaced is the size of a section that never waits, so that Annal's own events do not.
	unpaced = 16 << 10
)

type pacer struct {
	limiter *rate.Limiter
	// turns lets each tenant have one place in the limiter's queue.
	turns *fair.Gate
}

func newPacer() pacer {
	return pacer{rate.NewLimiter(pacedRate, 2*maxMessage), fair.NewGate(math.MaxInt32, 1)}
}

func (s *shares) paced() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.used > pacedBeyond
}

// Pace waits, while RAW holds much, until it may take some more bytes. They are at most a message's.
func (p *Publisher) Pace(ctx context.Context, bytes int) {
	if p.shares.paced() {
		_ = p.pacer.limiter.WaitN(ctx, bytes) // the caller sees for itself that ctx has ended
	}
}

// paceSection is Pace for the tenants that have a backlog, in turn.
func (p *Publisher) paceSection(ctx context.Context, section *Section) {
	size := section.EncodedSize()
	if size > unpaced && p.shares.paced() && p.Backlogged(section.Tenant) && p.pacer.turns.Enter(ctx, section.Tenant, 1) {
		p.Pace(ctx, size)
		p.pacer.turns.Leave(section.Tenant, 1)
	}
}
