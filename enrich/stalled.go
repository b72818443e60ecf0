package enrich

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/annal-audit/annal/enrich/internal/backlog"
)

// withoutStalled leaves the turns of tenants whose shard is down unfinished, so that their events wait in RAW.
func (p *partition) withoutStalled(ctx context.Context, picked []backlog.Turn) ([]backlog.Turn, error) {
	if !p.isSharded || len(picked) == 0 {
		return picked, nil
	}
	if err := p.ensureTenants(ctx, picked); err != nil { // which gives each its shard
		return nil, err
	}
	isStalled, err := p.streams.Stalled(ctx, p.number)
	if err != nil {
		return nil, fmt.Errorf("reading the sink's progress: %w", err)
	}
	return slices.DeleteFunc(picked, func(turn backlog.Turn) bool {
		if !isStalled(turn.Tenant) {
			return false
		}
		p.stalled = append(p.stalled, turn.Tenant)
		return true
	}), nil
}

// resumeStalled lets those go on whose shard is back.
func (p *partition) resumeStalled(ctx context.Context) error {
	if len(p.stalled) == 0 || time.Since(p.resumedAt) < p.quiet {
		return nil
	}
	isStalled, err := p.streams.Stalled(ctx, p.number)
	if err != nil {
		return fmt.Errorf("reading the sink's progress: %w", err)
	}
	p.resumedAt = time.Now()
	p.stalled = slices.DeleteFunc(p.stalled, func(tenant string) bool {
		if isStalled(tenant) {
			return false
		}
		p.backlog.Finish(tenant, 0)
		return true
	})
	return nil
}
