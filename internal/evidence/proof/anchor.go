package proof

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream/kv"
)

const (
	// Beyond maxAnchoredTiles an anchor has a sample, which still shows that the table was emptied.
	maxAnchoredTiles = 1024
	maxKept          = 16
)

// AnchorBucket has them by tenant.
const AnchorBucket = "ANCHORS"

// An Anchor is what NATS holds for a tenant so that losses in ClickHouse show, where no record would tell of them.
type Anchor struct {
	// Tiles are those in which a checkpoint ends that has been handed out, in order.
	Tiles []uint64 `json:"tiles,omitempty"`
	// Kept are the sizes of the latest checkpoints that were asked for by themselves. Bundles can be checked against them.
	Kept []uint64 `json:"kept,omitempty"`
	// Adopted says that the anchor covers what format 1 has left.
	Adopted bool `json:"adopted,omitempty"`
	// Untagged is the digest of the vault's entries from format 1.
	Untagged []byte `json:"untagged,omitempty"`
}

func (p *Prover) anchor(ctx context.Context, tenant string) (*Anchor, error) {
	anchor, _, err := p.Anchors.Get(ctx, tenant)
	if errors.Is(err, kv.ErrNotFound) {
		return &Anchor{}, nil
	}
	return anchor, err
}

var errUnchanged = errors.New("unchanged")

// changeAnchor writes only if change reports that it has made one.
func (p *Prover) changeAnchor(ctx context.Context, tenant string, change func(*Anchor) bool) error {
	_, _, err := p.Anchors.Change(ctx, tenant, func(a *Anchor, _ bool) error {
		if !change(a) {
			return errUnchanged
		}
		return nil
	})
	if err != nil && !errors.Is(err, errUnchanged) {
		return fmt.Errorf("writing the anchor of tenant %s: %w", tenant, err)
	}
	return nil
}

func tileOf(size uint64) uint64 { return (size - 1) / TileSize }

// add reports whether the tile in which a checkpoint ends is new.
func (a *Anchor) add(size, expired uint64) bool {
	if _, known := slices.BinarySearch(a.Tiles, tileOf(size)); known || size <= expired {
		return false
	}
	if a.Tiles = slices.DeleteFunc(a.Tiles, func(tile uint64) bool { return tile < expired/TileSize }); len(a.Tiles) == maxAnchoredTiles {
		dropped := rand.IntN(len(a.Tiles))
		a.Tiles = slices.Delete(a.Tiles, dropped, dropped+1)
	}
	at, _ := slices.BinarySearch(a.Tiles, tileOf(size))
	a.Tiles = slices.Insert(a.Tiles, at, tileOf(size))
	return true
}

// AnchorCheckpoint follows the row that says that a head's checkpoint has been handed out.
func (p *Prover) AnchorCheckpoint(ctx context.Context, head *chain.Head) error {
	return p.changeAnchor(ctx, head.Tenant, func(a *Anchor) bool { return a.add(head.Size, head.Expired) })
}

// CheckpointToKeep is [Log.Checkpoint] for somebody who may check a later bundle against it.
func (l *Log) CheckpointToKeep(ctx context.Context) (string, error) {
	if err := l.DB.AddCheckpoint(ctx, l.Head.Tenant, l.Head.Size); err != nil || l.Head.Size == 0 {
		return l.Head.Note, err
	}
	return l.Head.Note, l.changeAnchor(ctx, l.Head.Tenant, func(a *Anchor) bool {
		isNew := !slices.Contains(a.Kept, l.Head.Size)
		if isNew {
			a.Kept = append(a.Kept[max(0, len(a.Kept)+1-maxKept):], l.Head.Size)
		}
		return a.add(l.Head.Size, l.Head.Expired) || isNew
	})
}

func (p *Prover) handedOut(ctx context.Context, tenant string) ([]uint64, error) {
	sizes, err := p.DB.Checkpoints(ctx, store.Stretch{Tenant: tenant, Through: math.MaxInt64})
	return sizes[tenant], err
}

// Adopt anchors what format 1 has left of a tenant, as it is now, unless that has been done.
func (p *Prover) Adopt(ctx context.Context, tenant string) (*Anchor, error) {
	if anchor, err := p.anchor(ctx, tenant); err != nil || anchor.Adopted {
		return anchor, err
	}
	entries, err := p.Vault.Inspect(ctx, tenant)
	if err != nil {
		return nil, err
	}
	sizes, err := p.handedOut(ctx, tenant)
	if err != nil {
		return nil, err
	}
	if err := p.changeAnchor(ctx, tenant, func(a *Anchor) bool {
		if a.Adopted {
			return false
		}
		for _, size := range sizes {
			a.add(size, 0)
		}
		a.Adopted, a.Untagged = true, entries.Untagged()
		return true
	}); err != nil {
		return nil, err
	}
	return p.anchor(ctx, tenant)
}

// checkHandedOut needs an anchor that was read beforehand.
func (l *Log) checkHandedOut(ctx context.Context, anchor *Anchor) ([]store.Flaw, error) {
	sizes, err := l.handedOut(ctx, l.Head.Tenant)
	if err != nil {
		return nil, err
	}
	var lost [][]any
	for _, tile := range anchor.Tiles {
		first, _ := slices.BinarySearch(sizes, tile*TileSize+1)
		if tile >= l.Head.Expired/TileSize && (first == len(sizes) || tileOf(sizes[first]) != tile) {
			// Retention keeps whole tiles, so any size in it will do.
			lost = append(lost, []any{l.Head.Tenant, tile*TileSize + 1})
		}
	}
	if len(lost) == 0 {
		return nil, nil
	}
	return []store.Flaw{{Detail: "the table checkpoints has lost some that were handed out, so retention would end the proofs that start from them",
		Repair: func(ctx context.Context) error {
			return l.DB.Insert(ctx, "INSERT INTO checkpoints (tenant_id, size)", lost)
		}}}, nil
}
