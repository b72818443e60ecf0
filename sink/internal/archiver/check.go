package archiver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/annal-audit/annal/internal/evidence/archive"
	"github.com/annal-audit/annal/internal/evidence/bundle"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/store"
)

// CheckSegments holds the table that gives each record its worm_ref against the archive's own listing.
func (a *Archiver) CheckSegments(ctx context.Context, head *chain.Head) ([]store.Flaw, error) {
	// A segment is written first, then its row, and then the cursor. So they are read the other way round.
	through, err := a.Through(ctx, head.Tenant)
	if err != nil {
		return nil, err
	}
	rows, err := a.DB.Segments(ctx, head.Tenant, head.Expired+1, math.MaxInt64)
	if err != nil || len(rows) == 0 && through <= head.Expired {
		return nil, err
	}
	shelves, err := archive.Shelves(ctx, a.Store, head.Tenant)
	if err != nil {
		return nil, errors.Join(archive.ErrUnreachable, err)
	}
	listed := map[store.Segment]archive.Part{}
	for _, shelf := range shelves {
		for _, part := range shelf.Segments {
			listed[a.segmentOf(head.Tenant, part)] = part
		}
	}

	var flaws []store.Flaw
	var wrong []int64
	covered := head.Expired
	for _, row := range rows {
		if _, found := listed[row]; !found {
			wrong = append(wrong, int64(row.First))
		}
		if row.First <= covered+1 {
			covered = max(covered, row.Last)
		}
	}
	repair := func(ctx context.Context) error { return a.relocate(ctx, head, wrong, listed) }
	if len(listed) == 0 && through > head.Expired {
		repair = nil
	}
	if len(wrong) > 0 {
		flaws = append(flaws, store.Flaw{Sequence: max(uint64(wrong[0]), head.Expired+1), Repair: repair,
			Detail: "the record's worm_ref, from the table segments, names an object that the archive does not have"})
	}
	if covered < through {
		flaws = append(flaws, store.Flaw{Sequence: covered + 1, Repair: repair, Detail: "the record has been archived, and the table segments has lost its worm_ref"})
	}
	return flaws, nil
}

// relocate removes some rows, and adds one for each listed segment that lacks one and verifies.
func (a *Archiver) relocate(ctx context.Context, head *chain.Head, wrong []int64, listed map[store.Segment]archive.Part) error {
	if len(wrong) > 0 {
		if err := a.DB.RemoveSegments(ctx, head.Tenant, wrong); err != nil {
			return err
		}
	}
	rows, err := a.DB.Segments(ctx, head.Tenant, 0, math.MaxInt64)
	if err != nil {
		return err
	}
	var found []store.Segment
	for segment, part := range listed {
		_, known := slices.BinarySearchFunc(rows, part.First, func(row store.Segment, first uint64) int { return cmp.Compare(row.First, first) })
		if known || part.Last <= head.Expired {
			continue
		}
		data, err := a.Store.Read(ctx, part.Object)
		if err != nil {
			return fmt.Errorf("reading %s: %w", part.Key, err)
		}
		if _, err := archive.CheckSegment(head.Tenant, part, data, a.Prover.Verifier, bundle.Visitor{}); err == nil {
			found = append(found, segment)
		}
	}
	return a.DB.AddSegments(ctx, found...)
}
