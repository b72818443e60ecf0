package proof

import (
	"context"
	"fmt"
	"slices"

	"github.com/annal-audit/annal/internal/privacy/vault"
	"github.com/annal-audit/annal/internal/store"
)

// maxRepairs bounds the rounds of a repair. One takes a limited number of flaws, and can bring others to light.
const maxRepairs = 8

// Repair rebuilds what is derived, and returns the report of a verification that follows. With writeOff it also gives
// up the vault entries that are lost or forged, which nothing can bring back.
func (p *Prover) Repair(ctx context.Context, check Check, writeOff bool) (*Report, error) {
	var attempted []string
	writtenOff := 0
	for round := 0; ; round++ {
		report, err := p.Verify(ctx, check)
		if err != nil {
			return nil, err
		}
		changed := false
		for _, flaw := range report.flaws {
			if flaw.Repair == nil || round == maxRepairs {
				continue
			}
			if err := flaw.Repair(ctx); err != nil {
				return nil, fmt.Errorf("repairing that %s: %w", flaw.Detail, err)
			}
			attempted, changed = append(attempted, flaw.Detail), true
		}
		if writeOff && round < maxRepairs && report.vault != nil {
			count, some, err := p.writeOff(ctx, check.Tenant.ID, report.vault)
			if err != nil {
				return nil, fmt.Errorf("writing off vault entries: %w", err)
			}
			writtenOff, changed = writtenOff+count, changed || some
		}
		if changed {
			continue
		}
		report.WrittenOff = writtenOff
		report.Repaired = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(attempted))), func(detail string) bool {
			return slices.ContainsFunc(report.flaws, func(left store.Flaw) bool { return left.Detail == detail })
		})
		return report, nil
	}
}

func (p *Prover) writeOff(ctx context.Context, tenant string, entries *vault.Inspection) (count int, changed bool, err error) {
	anchor, err := p.anchor(ctx, tenant)
	if err != nil || !slices.ContainsFunc(entries.Flaws(anchor.Untagged), func(flaw store.Flaw) bool { return flaw.Repair == nil }) {
		return 0, false, err
	}
	if count, err = entries.WriteOff(ctx); err != nil {
		return 0, false, err
	}
	return count, true, p.changeAnchor(ctx, tenant, func(a *Anchor) bool {
		a.Untagged = entries.Untagged()
		return true
	})
}
