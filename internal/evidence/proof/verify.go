package proof

import (
	"context"
	"errors"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

// A Report is the result of a verification.
type Report struct {
	OK       bool            `json:"ok"`
	Records  uint64          `json:"records"`
	Problems []chain.Problem `json:"problems"`
	// Unlisted counts the problems beyond those in the list.
	Unlisted int `json:"unlisted_problems,omitempty"`
	// Expired is the last record that retention has removed.
	Expired    uint64 `json:"expired_through,omitempty"`
	Checkpoint string `json:"checkpoint"`
	// Those of Records that have been expunged.
	chain.Tally

	// Tree is the state that was reached, if OK.
	Tree chain.Tree `json:"-"`
}

// A Check says what to verify.
type Check struct {
	Tenant string
	// After, if set, is where an earlier verification ended. Only what follows is read.
	After *chain.Tree
	// Hidden is the last record that readers are not shown.
	Hidden uint64
	// Progress, if set, is called now and then.
	Progress func(done, total uint64)
}

// Verify checks the chain, the HMACs and the latest checkpoint, in constant memory.
func (p *Prover) Verify(ctx context.Context, check Check) (*Report, error) {
	for attempt := 0; ; attempt++ {
		// Any true record that is there now is within the head that is asked for next.
		stored, err := p.DB.Extent(ctx, store.Selection{Tenant: check.Tenant, Filter: filter.Sequences(check.start(), 1<<63)})
		if err != nil {
			return nil, err
		}
		inView, err := p.DB.Boundary(ctx, check.Tenant)
		if err != nil {
			return nil, err
		}
		check.Hidden = max(check.Hidden, inView)
		l, err := p.Open(ctx, check.Tenant)
		if err != nil {
			return nil, err
		}
		report, err := l.verify(ctx, check, stored.Last)
		if err != nil || report.OK || attempt == 2 {
			return report, err
		}
		// Retention may have removed records while they were being read.
		if now, err := p.Streams.Head(ctx, check.Tenant); err != nil || now.Expired == l.Head.Expired {
			return report, err
		}
	}
}

func (c Check) start() uint64 {
	if c.After == nil {
		return 0
	}
	return c.After.Size
}

func (l *Log) verify(ctx context.Context, check Check, lastStored uint64) (*Report, error) {
	hasher, err := l.Keys.Hasher(ctx)
	if err != nil {
		return nil, err
	}
	v, err := l.begin(ctx, check, hasher)
	if err != nil {
		return nil, err
	}
	start, shown := v.Tree.Size, time.Now()
	var expunged chain.Tally
	// Only the hashes are put in order, so ClickHouse need not sort whole rows.
	links := make([]chain.Link, min(l.Window, l.Head.Size-min(start, l.Head.Size)))
	for first := start + 1; first <= l.Head.Size; first += l.Window {
		links = links[:min(l.Window, l.Head.Size-first+1)]
		clear(links)
		read := first - 1 - start
		if err := l.DB.Audit(ctx, l.all().And(filter.Sequences(first, first+uint64(len(links))-1)), func(e *event.Event, folded string) error {
			if slot := &links[e.Sequence-first]; slot.Sequence != 0 {
				v.Report(e.Sequence, "the record is there more than once")
			} else {
				*slot = Link(hasher, e, folded)
			}
			if read++; read%4096 == 0 && check.Progress != nil && time.Since(shown) > 200*time.Millisecond {
				check.Progress(read, l.Head.Size-start)
				shown = time.Now()
			}
			return nil
		}); err != nil {
			return nil, err
		}
		if err := l.FillExpunged(ctx, l.Head.Tenant, first, links, expunged.Add); err != nil {
			return nil, err
		}
		for _, found := range links {
			if found.Sequence != 0 {
				v.Add(found)
			}
		}
	}
	if c, err := chain.OpenCheckpoint(l.Head.Note, l.Head.Tenant, l.Verifier); err != nil {
		v.Report(l.Head.Size, "%v", err)
	} else {
		v.Reach(c, l.Head.Frontier)
	}
	if check.Hidden > l.Head.Expired {
		v.Report(l.Head.Expired+1, "the records up to %d are hidden from readers, and no signed boundary allows that", check.Hidden)
	}
	if lastStored > l.Head.Size {
		v.Report(lastStored, "the record is beyond the signed checkpoint, which ends at %d; it was never sealed", l.Head.Size)
	}
	return &Report{OK: v.OK(), Records: v.Records, Problems: v.Problems, Unlisted: v.More, Expired: l.Head.Expired, Checkpoint: l.Head.Note, Tally: expunged, Tree: v.Tree}, nil
}

// Link says what verification needs of a row.
func Link(hasher *chain.Hasher, e *event.Event, folded string) chain.Link {
	digest, authentic := hasher.Digest(e)
	l := chain.Link{Sequence: e.Sequence, Previous: e.PreviousHash, Digest: digest}
	if !authentic {
		l.Fault = "the record does not match its record_hash; it was changed or planted"
	} else if folded != store.Folded(e) {
		l.Fault = "the record's search text was changed"
	}
	return l
}

// begin returns a verifier that stands where the records to check start.
func (l *Log) begin(ctx context.Context, check Check, hasher *chain.Hasher) (*chain.Verifier, error) {
	if check.After != nil && check.After.Size >= l.Head.Expired {
		return chain.NewVerifier(*check.After), nil
	}
	v := chain.NewVerifier(chain.Tree{})
	if l.Head.Expired > 0 {
		boundary, invalid := chain.OpenBoundary(l.Head.Boundary, l.Head.Tenant, l.Verifier)
		tree, err := l.TreeAt(ctx, l.Head.Expired)
		if _, broken := errors.AsType[*chain.BrokenError](err); err != nil && !broken {
			return nil, err
		}
		tree.Last = boundary.Last
		switch v = chain.NewVerifier(tree); {
		case invalid != nil:
			v.Report(l.Head.Expired, "%v", invalid)
		case boundary.Size != tree.Size || boundary.Root != tree.Root():
			v.Report(l.Head.Expired, "the tree nodes that retention kept do not have the root that the signed boundary has")
		}
	}
	// Whoever can read the table still sees the records that retention is about to remove, so they must be true ones.
	return v, l.DB.Audit(ctx, l.all().And(filter.Sequences(0, l.Head.Expired)), func(e *event.Event, folded string) error {
		if fault := Link(hasher, e, folded).Fault; fault != "" {
			v.Report(e.Sequence, "%s", fault)
		}
		return nil
	})
}
