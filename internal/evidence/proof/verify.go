package proof

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/archive"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/privacy/vault"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/tenant"
	"github.com/cenkalti/backoff/v4"
)

// A Report is the result of a verification.
type Report struct {
	OK       bool            `json:"ok"`
	Records  uint64          `json:"records"`
	Problems []chain.Problem `json:"problems"`
	// Unlisted counts the problems beyond those in the list.
	Unlisted int `json:"unlisted_problems,omitempty"`
	// Unchecked says what this process had no way to check.
	Unchecked []string `json:"unchecked,omitempty"`
	// Repaired lists the problems that a repair has ended, and WrittenOff counts the vault entries that it has given up.
	Repaired   []string `json:"repaired,omitempty"`
	WrittenOff int      `json:"written_off,omitempty"`
	// Expired is the last record that retention has removed.
	Expired    uint64 `json:"expired_through,omitempty"`
	Checkpoint string `json:"checkpoint"`
	// Those of Records that have been expunged.
	chain.Tally

	// Tree is the state that was reached, if OK. Partial says that this is not the end of the log.
	Tree    chain.Tree `json:"-"`
	Partial bool       `json:"-"`
	// Log is what was verified.
	Log *Log `json:"-"`

	flaws []store.Flaw
	vault *vault.Inspection
}

// A Check says what to verify.
type Check struct {
	Tenant *tenant.Tenant
	// After, if set, is where an earlier verification ended. Only the records that follow are read, and at most Limit if that is set.
	After *chain.Tree
	Limit uint64
	// Progress, if set, is called now and then.
	Progress func(done, total uint64)
}

// Verify checks the chain, the HMACs, the latest checkpoint, and all else that decides what a reader is shown.
func (p *Prover) Verify(ctx context.Context, check Check) (*Report, error) {
	if err := retry.For(ctx, 20*time.Second, func() error {
		if err := p.DB.Migrating(ctx); !errors.Is(err, store.ErrMigrating) {
			return backoff.Permanent(err)
		}
		return store.ErrMigrating
	}); err != nil {
		return nil, err
	}
	for attempt := 0; ; attempt++ {
		report, err := p.verify(ctx, check)
		if err != nil || report.OK || attempt == 2 {
			return report, err
		}
		// Retention may have removed records while they were being read.
		if now, err := p.Streams.Head(ctx, check.Tenant.ID); err != nil || now.Expired == report.Expired {
			return report, err
		}
	}
}

// A verification is one attempt.
type verification struct {
	*Log
	Check
	report *Report
	hasher *chain.Hasher
	chain  *chain.Verifier
	nodes  nodeCheck
	// rows counts those that have been read, and misfolded has the right search text of those with another.
	rows      uint64
	misfolded map[uint64]string
	shown     time.Time
}

func (p *Prover) verify(ctx context.Context, check Check) (*Report, error) {
	ctx, id := store.Pin(ctx), check.Tenant.ID
	// Any true record or boundary that is there now is within the head that is asked for next.
	_, lastStored, censusErr := p.DB.Census(ctx, id, 0)
	inView, viewErr := p.DB.Boundary(ctx, id)
	flaws, err := p.DB.CheckSchema(ctx, id)
	if err != nil {
		return nil, fmt.Errorf("checking the schema: %w", err)
	}
	l, openErr := p.Open(ctx, id)
	if openErr != nil && len(flaws) > 0 { // a changed table can stop the sink
		l.Head, err = p.Streams.Head(ctx, id)
	} else {
		err = openErr
	}
	if err != nil {
		return nil, err
	}
	v := &verification{Log: l, Check: check, misfolded: map[uint64]string{}, shown: time.Now(), chain: chain.NewVerifier(chain.Tree{}),
		report: &Report{Log: l, Expired: l.Head.Expired, Checkpoint: l.Head.Note, flaws: flaws}}
	// With other tables than Annal's, a query may well fail. The report then has the cause.
	if err = cmp.Or(censusErr, viewErr); err == nil && openErr == nil {
		err = v.run(ctx, lastStored, inView)
	}
	if _, isRefusal := errors.AsType[*store.Error](err); err != nil && (len(flaws) == 0 || !isRefusal) {
		return nil, err
	}
	return v.conclude(), nil
}

// note takes the result of a check. A flaw that has been noted in other records is not listed again.
func (v *verification) note(flaws []store.Flaw, err error) error {
	for _, flaw := range flaws {
		if !slices.ContainsFunc(v.report.flaws, func(known store.Flaw) bool { return known.Detail == flaw.Detail }) {
			v.report.flaws = append(v.report.flaws, flaw)
		}
	}
	return err
}

func (v *verification) run(ctx context.Context, lastStored, inView uint64) (err error) {
	anchor, err := v.Adopt(ctx, v.Head.Tenant)
	if err != nil {
		return err
	}
	if v.hasher, err = v.Keys.Hasher(ctx); err != nil {
		return err
	}
	if v.report.vault, err = v.Vault.Inspect(ctx, v.Head.Tenant); err != nil {
		return fmt.Errorf("reading the vault: %w", err)
	}
	if err := v.checkRecords(ctx); err != nil {
		return err
	}
	if v.chain.OK() {
		_ = v.note(v.nodes.flaws(v.Log), nil)
	}
	_ = v.note(v.report.vault.Flaws(anchor.Untagged), nil)
	if lastStored > v.Head.Size {
		v.chain.Report(lastStored, "the record is beyond the signed checkpoint, which ends at %d; it was never sealed", v.Head.Size)
	}
	if hidden := max(inView, v.Tenant.Expiry.Through); hidden > v.Head.Expired {
		_ = v.note([]store.Flaw{{Sequence: v.Head.Expired + 1, Detail: fmt.Sprintf("the records up to %d are hidden from readers, and no signed boundary allows that", hidden),
			Repair: func(ctx context.Context) error { return v.DB.RemoveBoundaries(ctx, v.Head.Tenant, v.Head.Expired) }}}, nil)
	}
	if v.report.Partial {
		return nil
	}
	if v.Head.Tenant == event.OwnTenant && v.After == nil {
		err = v.note(v.DB.CheckOwners(ctx, v.IsTenant))
	}
	return errors.Join(err, v.checkCensus(ctx), v.note(v.DB.CheckProjections(ctx, v.Head.Tenant)), v.note(v.report.vault.CheckIndexes(ctx, v.IndexGroups)),
		v.note(v.checkHandedOut(ctx, anchor)), v.checkSegments(ctx))
}

// checkCensus finds the rows that a false index has kept from this verification, which reads by sequence, and not from lists.
func (v *verification) checkCensus(ctx context.Context) error {
	rows, _, err := v.DB.Census(ctx, v.Head.Tenant, v.Head.Size)
	if err != nil || v.After != nil || rows <= v.rows {
		return err
	}
	return v.note([]store.Flaw{{Detail: "the index sequences of the table events hides some rows", Repair: v.DB.RebuildSequences}}, nil)
}

func (v *verification) checkSegments(ctx context.Context) error {
	const subject = "worm_ref, because "
	if v.Archive == nil {
		if v.Tenant.Archived {
			v.report.Unchecked = append(v.report.Unchecked, subject+"this process has no --archive")
		}
		return nil
	}
	err := v.note(v.Archive.CheckSegments(ctx, v.Head.Head))
	if errors.Is(err, archive.ErrUnreachable) {
		v.report.Unchecked = append(v.report.Unchecked, subject+"the archive did not answer")
		return nil
	}
	return err
}

func (v *verification) conclude() *Report {
	r := v.report
	r.Records, r.Problems, r.Unlisted, r.Tree = v.chain.Records, v.chain.Problems, v.chain.More, v.chain.Tree
	for _, flaw := range r.flaws {
		r.Problems = append(r.Problems, chain.Problem{Sequence: flaw.Sequence, Detail: flaw.Detail, Repairable: flaw.Repair != nil})
	}
	r.OK = len(r.Problems) == 0
	return r
}
