package proof

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"io"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/bundle"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

// A bundler writes a bundle some records at a time, and builds the same tree that
// a verifier will, so that it never finishes a bundle that would fail.
type bundler struct {
	*Log
	out  io.Writer
	tree chain.Tree

	lines   []byte
	records []heldRecord
	gaps    []chain.Node
	end     uint64 // the last leaf that is held or written
}

type heldRecord struct {
	sequence uint64
	end      int // in lines
}

// Bundle writes the selected records with their proof. progress may be nil.
func (l *Log) Bundle(ctx context.Context, out io.Writer, s store.Selection, progress func(rows int)) (header bundle.Header, err error) {
	s = s.And(filter.Sequences(l.Head.Expired+1, l.Head.Size))
	extent, err := l.DB.Extent(ctx, s)
	if err != nil {
		return header, err
	}
	header = bundle.Header{Version: bundle.Version, Tenant: l.Head.Tenant, First: extent.First, Last: extent.Last, Count: extent.Count}
	if err := json.NewEncoder(out).Encode(header); err != nil {
		return header, err
	}
	b := &bundler{Log: l, out: out}
	var count uint64
	if err := l.DB.InSequence(ctx, s, max(extent.First, 1), extent.Last, l.Window, func(e *event.Event) error {
		if e.Sequence <= b.end {
			return &chain.BrokenError{Sequence: e.Sequence}
		}
		b.gaps, b.lines = chain.Cover(b.gaps, b.end, e.Sequence-1), e.AppendLine(b.lines)
		b.records, b.end, count = append(b.records, heldRecord{e.Sequence, len(b.lines)}), e.Sequence, count+1
		if len(b.lines) < 2<<20 && len(b.gaps) < 4096 {
			return nil
		}
		if progress != nil {
			progress(len(b.records))
		}
		return b.flush(ctx)
	}); err != nil {
		return header, err
	}
	if b.gaps = chain.Cover(b.gaps, b.end, l.Head.Size); progress != nil {
		progress(len(b.records))
	}
	if err := b.flush(ctx); err != nil {
		return header, err
	}
	if count != header.Count || b.tree.Root() != l.Head.Root() {
		return header, &chain.BrokenError{}
	}
	signed, err := l.Checkpoint(ctx)
	if err == nil {
		_, err = out.Write(bundle.AppendCheckpoint(nil, signed))
	}
	return header, err
}

func (b *bundler) flush(ctx context.Context) error {
	if err := b.Fill(ctx, b.gaps); err != nil {
		return err
	}
	text, gaps, start := make([]byte, 0, len(b.lines)+len(b.records)+128*len(b.gaps)), b.gaps, 0
	bridge := func(to uint64) {
		for ; len(gaps) > 0 && gaps[0].End() <= to; gaps = gaps[1:] {
			b.tree.AddNode(gaps[0], nil)
			text = bundle.AppendNode(text, gaps[0])
		}
	}
	for _, record := range b.records {
		bridge(record.sequence)
		b.tree.Add(sha256.Sum256(b.lines[start:record.end]), nil)
		text, start = append(append(text, b.lines[start:record.end]...), '\n'), record.end
	}
	bridge(b.Head.Size)
	b.lines, b.records, b.gaps = b.lines[:0], b.records[:0], b.gaps[:0]
	_, err := b.out.Write(text)
	return err
}
