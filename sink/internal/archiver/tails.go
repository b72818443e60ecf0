package archiver

import (
	"context"
	"crypto/sha256"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/archive"
	"github.com/annal-audit/annal/internal/evidence/bundle"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/store"
)

// A tail is the few records from a tenant's cursor to its head. Most tenants have no more
// between two rounds, so the tails of a step share their queries and inserts.

// maxTailBytes bounds the lines of all tails of a step.
const maxTailBytes = 32 << 20

func (a *Archiver) tailRecords() uint64 { return min(1000, a.SegmentRecords) }

// tree returns the tree at the cursor, if the cursor has it.
func (c *cursor) tree() (tree chain.Tree, known bool) {
	tree.Size = c.Through
	for _, data := range c.Frontier {
		var hash chain.Hash
		copy(hash[:], data)
		tree.Frontier = append(tree.Frontier, hash)
	}
	return tree, tree.Valid()
}

func (j *Job) isTail(t *task) bool {
	_, known := t.tree()
	return known && t.Pending == 0 && t.Boundary >= t.head.Expired && t.Through < t.head.Size && t.head.Size-t.Through <= j.tailRecords()
}

// archiveTails does the tasks that are tails, and returns the others.
func (j *Job) archiveTails(ctx context.Context, tasks []*task) (others []*task) {
	var tails []*task
	for _, t := range tasks {
		switch {
		case t.err != nil:
		case j.isTail(t):
			tails = append(tails, t)
		default:
			others = append(others, t)
		}
	}
	together(tails, func(tails []*task) error { return j.readTails(ctx, tails) })
	tails = slices.DeleteFunc(tails, func(t *task) bool {
		if t.err == nil && !t.leadsToHead() {
			others = append(others, t) // which finds out whether it is too large, or has been changed
			return true
		}
		return false
	})
	together(tails, func(tails []*task) error {
		sizes := map[string]uint64{}
		for _, t := range tails {
			sizes[t.tenant] = t.head.Size
		}
		return j.DB.AddCheckpoints(ctx, sizes)
	})
	each(tails, func(t *task) error {
		if err := j.Prover.AnchorCheckpoint(ctx, t.head.Head); err != nil {
			return err
		}
		t.part = archive.Part{First: t.Through + 1, Last: t.head.Size}
		data, err := t.segment(j.Prover.Verifier.SuccessionsFor(t.head.Note))
		if err != nil {
			return err
		}
		return j.upload(ctx, t.position, &t.part, data)
	})
	together(tails, func(tails []*task) error {
		var segments []store.Segment
		for _, t := range tails {
			segments = append(segments, j.segmentOf(t.tenant, t.part))
		}
		return j.DB.AddSegments(ctx, segments...)
	})
	each(tails, func(t *task) error {
		if err := j.markArchived(ctx, t.tenant); err != nil {
			return err
		}
		return j.advance(ctx, t.position, t.part, t.head.Head)
	})
	return others
}

// together does one step for all the tasks that have not failed.
func together(tasks []*task, step func([]*task) error) {
	tasks = slices.DeleteFunc(slices.Clone(tasks), func(t *task) bool { return t.err != nil })
	if len(tasks) == 0 {
		return
	}
	err := step(tasks)
	for _, t := range tasks {
		t.err = err
	}
}

// readTails leaves out the lines beyond maxTailBytes.
func (j *Job) readTails(ctx context.Context, tails []*task) error {
	byTenant := map[string]*task{}
	var stretches []store.Stretch
	for _, t := range tails {
		byTenant[t.tenant] = t
		t.lines = make([][]byte, t.head.Size-t.Through)
		stretches = append(stretches, store.Stretch{Tenant: t.tenant, After: t.Through, Through: t.head.Size})
	}
	size := 0
	return j.DB.AuditStretches(ctx, stretches, func(e *event.Event, _ string) error {
		if size += e.Size(); size > maxTailBytes {
			return store.ErrStop
		}
		t := byTenant[e.TenantID]
		t.lines[e.Sequence-t.Through-1] = e.AppendLine(nil)
		return nil
	})
}

// leadsToHead reports whether the lines have the signed root. Nothing else may be locked into the archive.
func (t *task) leadsToHead() bool {
	tree, _ := t.tree()
	for _, line := range t.lines {
		tree.Add(sha256.Sum256(line), nil)
	}
	return tree.Root() == t.head.Root()
}

var compressor = sync.OnceValues(func() (*zstd.Encoder, error) { return zstd.NewWriter(nil, zstd.WithWindowSize(1<<20)) })

// segment returns the tail as a compressed bundle.
func (t *task) segment(successions []string) ([]byte, error) {
	text := bundle.AppendHeader(nil, bundle.Header{Version: bundle.PlainVersion, Tenant: t.tenant, First: t.part.First, Last: t.part.Last, Count: uint64(len(t.lines)), Keys: successions})
	tree, _ := t.tree()
	for i, node := range chain.Cover(nil, 0, tree.Size) {
		node.Hash = tree.Frontier[i]
		text = bundle.AppendNode(text, node)
	}
	for _, line := range t.lines {
		text = append(append(text, line...), '\n')
	}
	encoder, err := compressor()
	if err != nil {
		return nil, err
	}
	return encoder.EncodeAll(bundle.AppendCheckpoint(text, t.head.Note), nil), nil
}
