package proof

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"slices"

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
	count   uint64
	// edges are the sizes that no node may span, in order.
	edges []uint64
}

// cover adds the nodes that stand for the records after the last one that is held, up to a size.
func (b *bundler) cover(size uint64) {
	start := b.end
	for _, edge := range b.edges {
		if start < edge && edge < size {
			b.gaps, start = chain.Cover(b.gaps, start, edge), edge
		}
	}
	b.gaps = chain.Cover(b.gaps, start, size)
}

// edges returns the sizes of the retention boundary and of the checkpoints that somebody may have kept.
func (l *Log) edges(ctx context.Context) ([]uint64, error) {
	anchor, err := l.anchor(ctx, l.Head.Tenant)
	if err != nil {
		return nil, err
	}
	edges := []uint64{l.Head.Expired}
	for _, size := range anchor.Kept {
		// What retention has kept for a checkpoint is lost if the log was restored from the archive.
		if size < l.Head.Expired {
			nodes := chain.Cover(chain.Cover(nil, 0, size), size, l.Head.Expired)
			if _, broken := errors.AsType[*chain.BrokenError](l.Fill(ctx, nodes)); broken {
				continue
			}
		}
		edges = append(edges, size)
	}
	slices.Sort(edges)
	return edges, nil
}

type heldRecord struct {
	sequence uint64
	digest   chain.Hash
	end      int // in lines
}

// plan returns the header of a selection's bundle, and the expunged records in it. Nobody can tell any more whether
// one of those matches a filter. So they are in a bundle of a range of sequences, and in one that they make complete.
func (l *Log) plan(ctx context.Context, s store.Selection) (header bundle.Header, expunged []chain.Expunction, err error) {
	extent, err := l.DB.Extent(ctx, s)
	if err != nil {
		return header, nil, err
	}
	header = bundle.Header{Version: bundle.PlainVersion, Tenant: l.Head.Tenant, First: extent.First, Last: extent.Last, Count: extent.Count}
	first, last, whole := s.Range()
	if !whole {
		first, last = extent.First, extent.Last
	}
	if last < first || extent.Count == last-first+1 {
		return header, nil, nil
	}
	if expunged, err = l.Expunged(ctx, l.Head.Tenant, first, last); err != nil {
		return header, nil, err
	}
	// One whose row is still there has been counted as a record.
	sequences := make([]uint64, len(expunged))
	for i, x := range expunged {
		sequences[i] = x.Sequence
	}
	count := extent.Count + uint64(len(expunged))
	if err := l.DB.AtSequences(ctx, l.Head.Tenant, sequences, func(*event.Event) { count-- }); err != nil {
		return header, nil, err
	}
	if len(expunged) == 0 || !whole && (count != last-first+1 || s.App != "") {
		return header, nil, nil
	}
	header.Version, header.Count, header.Expunged = bundle.Version, count, uint64(len(expunged))
	header.First, header.Last = min(cmp.Or(extent.First, last), sequences[0]), max(extent.Last, sequences[len(sequences)-1])
	return header, expunged, nil
}

// Bundle writes the selected records with their proof. progress may be nil, and does not count expunged records.
func (l *Log) Bundle(ctx context.Context, out io.Writer, s store.Selection, progress func(rows int)) error {
	edges, err := l.edges(ctx)
	if err == nil {
		_, err = (&bundler{Log: l, out: out, edges: edges}).write(ctx, s, l.Head.Boundary, progress)
	}
	return err
}

// AsOf returns the log as it was at an earlier checkpoint, unless all of that has expired.
func (l *Log) AsOf(ctx context.Context, signed string) (*Log, error) {
	c, err := chain.OpenCheckpoint(signed, l.Head.Tenant, l.Verifier)
	if err != nil || c.Size >= l.Head.Size || c.Size < l.Head.Expired {
		return l, err
	}
	earlier := &Log{l.Prover, l.Head}
	earlier.Head.Head, earlier.Head.Note = l.Head.Clone(), signed
	if earlier.Head.Tree, err = l.TreeAt(ctx, c.Size); err == nil && earlier.Head.Root() != c.Root {
		err = &chain.BrokenError{}
	}
	return earlier, err
}

// Segment is Bundle for the archive, which has the boundaries apart.
func (l *Log) Segment(ctx context.Context, out io.Writer, first, last uint64) (bundle.Header, error) {
	return (&bundler{Log: l, out: out}).write(ctx, l.all().And(filter.Sequences(first, last)), "", nil)
}

func (b *bundler) write(ctx context.Context, s store.Selection, boundary string, progress func(rows int)) (bundle.Header, error) {
	l, out := b.Log, b.out
	s = s.And(filter.Sequences(l.Head.Expired+1, l.Head.Size))
	header, expunged, err := l.plan(ctx, s)
	if err != nil {
		return header, err
	}
	header.Boundary, header.Keys = boundary, l.Verifier.SuccessionsFor(l.Head.Note)
	if _, err := out.Write(bundle.AppendHeader(nil, header)); err != nil {
		return header, err
	}
	if err := l.InSequence(ctx, s, header.First, header.Last, expunged, func(e *event.Event) error {
		start := len(b.lines)
		if b.lines = e.AppendLine(b.lines); progress != nil {
			progress(1)
		}
		return b.hold(ctx, e.Sequence, sha256.Sum256(b.lines[start:]))
	}, func(x chain.Expunction) error {
		b.lines = bundle.AppendExpunged(b.lines, x)
		return b.hold(ctx, x.Sequence, x.Digest)
	}); err != nil {
		return header, err
	}
	b.cover(l.Head.Size)
	if err := b.flush(ctx); err != nil {
		return header, err
	}
	if b.count != header.Count || b.tree.Root() != l.Head.Root() {
		return header, &chain.BrokenError{}
	}
	signed, err := l.Checkpoint(ctx)
	if err == nil {
		_, err = out.Write(bundle.AppendCheckpoint(nil, signed))
	}
	return header, err
}

// hold takes the line that has just been added to lines.
func (b *bundler) hold(ctx context.Context, sequence uint64, digest chain.Hash) error {
	if sequence <= b.end {
		return &chain.BrokenError{Sequence: sequence}
	}
	b.cover(sequence - 1)
	b.records = append(b.records, heldRecord{sequence, digest, len(b.lines)})
	b.end = sequence
	b.count++
	if len(b.lines) < 2<<20 && len(b.gaps) < 4096 {
		return nil
	}
	return b.flush(ctx)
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
		b.tree.Add(record.digest, nil)
		text, start = append(append(text, b.lines[start:record.end]...), '\n'), record.end
	}
	bridge(b.Head.Size)
	b.lines, b.records, b.gaps = b.lines[:0], b.records[:0], b.gaps[:0]
	_, err := b.out.Write(text)
	return err
}
