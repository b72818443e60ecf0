package expunge

import (
	"context"
	"fmt"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/tenant"
)

// A Remover deletes the rows of records whose expunging has been sealed.
type Remover struct {
	Prover  *proof.Prover
	Tenants *tenant.Directory
}

// Remove returns once no active part has such a row of a tenant, from one sequence to another.
func (r Remover) Remove(ctx context.Context, tenant string, first, last uint64) error {
	expunctions, err := r.Prover.Expunged(ctx, tenant, first, last)
	if err != nil {
		return fmt.Errorf("reading what has been expunged: %w", err)
	}
	var expunged, stored []uint64
	for _, x := range expunctions {
		expunged = append(expunged, x.Sequence)
	}
	if err := r.Prover.DB.AtSequences(ctx, tenant, expunged, func(e *event.Event) { stored = append(stored, e.Sequence) }); err != nil || len(stored) == 0 {
		return err
	}
	// Stored exports are looked at before, in case this is cut short, and after, for those written meanwhile.
	if err := r.Tenants.NoteExpunge(ctx, tenant); err != nil {
		return err
	}
	if err := r.Prover.DB.RemoveSequences(ctx, tenant, stored); err != nil {
		return fmt.Errorf("removing %d expunged records: %w", len(stored), err)
	}
	return r.Tenants.NoteExpunge(ctx, tenant)
}

// lookBack is longer than it takes a sealed expunging to be stored.
const lookBack = 10 * time.Minute

// Run finishes what a request that was cut short has left: all of it at first, and then what is new. It returns when ctx ends or something fails.
func (r Remover) Run(ctx context.Context, every time.Duration) error {
	for since := time.Unix(0, 0); ; {
		started := time.Now()
		recent, err := r.Prover.Expunctions().Recent(ctx, since)
		if err != nil {
			return fmt.Errorf("listing what has been expunged: %w", err)
		}
		for tenant, span := range recent {
			if err := r.Remove(ctx, tenant, span[0], span[1]); err != nil {
				return fmt.Errorf("tenant %s: %w", tenant, err)
			}
		}
		if since = started.Add(-lookBack); !retry.Sleep(ctx, every) {
			return nil
		}
	}
}
