package proof

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

// maxMisfolded bounds the search texts that one repair replaces.
const maxMisfolded = 1000

// hugeRecord is a size that only format 1 could seal. ClickHouse may lack the memory to split such a record into words.
const hugeRecord = 8 << 20

// checkRecords goes through the chain, a window at a time.
func (v *verification) checkRecords(ctx context.Context) error {
	if err := v.begin(ctx); err != nil {
		return err
	}
	start, end := v.chain.Tree.Size, v.Head.Size
	if v.report.Partial = v.Limit > 0 && start+v.Limit < end; v.report.Partial {
		end = start + v.Limit
	}
	// Only the hashes are put in order, so ClickHouse need not sort whole rows.
	links := make([]chain.Link, min(v.Window, end-min(start, end)))
	for first := start + 1; first <= end; first += v.Window {
		links = links[:min(v.Window, end-first+1)]
		if err := v.checkWindow(ctx, first, links); err != nil {
			return err
		}
	}
	if len(v.misfolded) > 0 {
		_ = v.note([]store.Flaw{{Sequence: slices.Min(slices.Collect(maps.Keys(v.misfolded))), Detail: misfolded,
			Repair: func(ctx context.Context) error { return v.DB.Refold(ctx, v.Head.Tenant, v.misfolded) }}}, nil)
	}
	c, err := chain.OpenCheckpoint(v.Head.Note, v.Head.Tenant, v.Verifier)
	switch {
	case err != nil:
		v.chain.Report(v.Head.Size, "%v", err)
	case v.report.Partial:
		v.chain.Expect(end)
	default:
		v.chain.Reach(c, v.Head.Frontier)
	}
	return nil
}

func (v *verification) checkWindow(ctx context.Context, first uint64, links []chain.Link) error {
	last := first + uint64(len(links)) - 1
	// ClickHouse works on the indexes while this process hashes.
	var indexFlaws []store.Flaw
	var indexes errgroup.Group
	checkIndexes := func(leftOut []int64) (err error) {
		indexFlaws, err = v.DB.CheckEventIndexes(ctx, v.Head.Tenant, first, last, leftOut, v.IndexGroups, v.IndexTokens)
		return err
	}
	indexes.Go(func() error { return checkIndexes(nil) })
	huge, err := v.readWindow(ctx, first, links)
	err = cmp.Or(err, v.nodes.load(ctx, v.Log, first-1, last))
	indexErr := indexes.Wait()
	if err == nil && len(huge) > 0 && errors.Is(indexErr, store.ErrTooCostly) {
		v.report.Unchecked = append(v.report.Unchecked, fmt.Sprintf("the indexes' entries for the records %v, because those are too large", huge))
		indexErr = checkIndexes(huge)
	}
	if err := cmp.Or(err, indexErr); err != nil {
		return err
	}
	for _, link := range links {
		if v.chain.OK() && link.Sequence == v.chain.Tree.Size+1 {
			v.nodes.add(&v.chain.Tree, link.Digest)
		}
		if link.Sequence != 0 {
			v.chain.Add(link)
		}
	}
	return v.note(indexFlaws, nil)
}

// readWindow fills the links. It returns the sequences of the true records that have over hugeRecord.
func (v *verification) readWindow(ctx context.Context, first uint64, links []chain.Link) (huge []int64, err error) {
	clear(links)
	done := v.chain.Records
	if err := v.DB.Audit(ctx, v.all().And(filter.Sequences(first, first+uint64(len(links))-1)), func(e *event.Event, folded string) error {
		if link, slot := v.read(e, folded), &links[e.Sequence-first]; slot.Sequence != 0 {
			v.chain.Report(e.Sequence, "the record is there more than once")
		} else if *slot = link; link.Fault == "" {
			v.report.vault.Record(e)
			if e.Size() > hugeRecord {
				huge = append(huge, int64(e.Sequence))
			}
		}
		if done++; done%4096 == 0 && v.Progress != nil && time.Since(v.shown) > 200*time.Millisecond {
			v.Progress(done, v.Head.Size-v.Head.Expired)
			v.shown = time.Now()
		}
		return nil
	}); err != nil {
		return nil, err
	}
	return huge, v.FillExpunged(ctx, v.Head.Tenant, first, links, v.report.Add)
}

// read counts a row. A wrong search text is no fault of the record, from which it can be derived again.
func (v *verification) read(e *event.Event, folded string) chain.Link {
	v.rows++
	link := Link(v.hasher, e, folded)
	if link.Fault == misfolded {
		if link.Fault = ""; len(v.misfolded) < maxMisfolded {
			v.misfolded[e.Sequence] = store.Folded(e)
		}
	}
	return link
}

const misfolded = "the record's search text was changed"

// Link says what verification needs of a row.
func Link(hasher *chain.Hasher, e *event.Event, folded string) chain.Link {
	digest, authentic := hasher.Digest(e)
	l := chain.Link{Sequence: e.Sequence, Previous: e.PreviousHash, Digest: digest}
	if !authentic {
		l.Fault = "the record does not match its record_hash; it was changed or planted"
	} else if folded != store.Folded(e) {
		l.Fault = misfolded
	}
	return l
}

// begin puts the chain's verifier where the records to check start.
func (v *verification) begin(ctx context.Context) error {
	expired := v.Head.Expired
	if v.After != nil && v.After.Size >= expired && v.After.Size <= v.Head.Size {
		v.chain = chain.NewVerifier(*v.After)
		return nil
	}
	if expired > 0 {
		boundary, invalid := chain.OpenBoundary(v.Head.Boundary, v.Head.Tenant, v.Verifier)
		tree, err := v.TreeAt(ctx, expired)
		if _, broken := errors.AsType[*chain.BrokenError](err); err != nil && !broken {
			return err
		}
		tree.Last = boundary.Last
		switch v.chain = chain.NewVerifier(tree); {
		case invalid != nil:
			v.chain.Report(expired, "%v", invalid)
		case boundary.Size != tree.Size || boundary.Root != tree.Root():
			v.chain.Report(expired, "the tree nodes that retention kept do not have the root that the signed boundary has")
		}
		if err := v.note(v.checkExpiredNodes(ctx)); err != nil {
			return err
		}
	}
	// Whoever can read the table still sees the records that retention is about to remove, so they must be true ones.
	return v.DB.Audit(ctx, v.all().And(filter.Sequences(0, expired)), func(e *event.Event, folded string) error {
		if fault := v.read(e, folded).Fault; fault != "" {
			v.chain.Report(e.Sequence, "%s", fault)
		}
		return nil
	})
}
