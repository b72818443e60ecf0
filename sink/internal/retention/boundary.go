package retention

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
)

const sealLimit = time.Minute

// declined is an enricher's reason for not signing a boundary.
type declined string

func (d declined) Error() string { return string(d) }

// Boundaries has enrichers sign retention boundaries.
type Boundaries struct {
	Prover    *proof.Prover
	Streams   *stream.Streams
	Publisher *stream.Publisher
	Recorder  *audit.Recorder
}

// Heads returns that of each tenant whose enricher answers, and the failure of each partition whose enricher does not.
func (b *Boundaries) Heads(ctx context.Context) (heads map[string]stream.SignedHead, failure func(tenant string) error) {
	heads = map[string]stream.SignedHead{}
	failures := make([]error, b.Streams.Partitions)
	for partition := range failures {
		failures[partition] = b.Streams.FeedHeads(partition, nil).Poll(ctx, func(head stream.SignedHead) { heads[head.Tenant] = head })
	}
	return heads, func(tenant string) error { return failures[b.Streams.Partition(tenant)] }
}

// Move expires the records up to some cuts, which must have been sealed before cutoff. It sets the Err of those that fail.
func (b *Boundaries) Move(ctx context.Context, cuts []*proof.Cut, cutoff int64, dryRun bool) error {
	if err := b.Prover.Examine(ctx, cuts); err != nil {
		return fmt.Errorf("checking the last records to go: %w", err)
	}
	var sound []*proof.Cut
	for _, c := range cuts {
		if c.Err == nil && c.CreatedAt >= cutoff {
			c.Err = &chain.BrokenError{Sequence: c.Through}
		}
		if c.Err == nil {
			sound = append(sound, c)
		}
	}
	if dryRun || len(sound) == 0 {
		return nil
	}
	if err := b.keepNodes(ctx, sound); err != nil {
		return fmt.Errorf("keeping what proofs need: %w", err)
	}
	return each(sound, func(c *proof.Cut) error {
		c.Err = b.seal(ctx, c)
		return nil
	})
}

// keepNodes saves what proofs will need of the records that go: the nodes before
// each boundary, and the leaves of the tiles in which a handed-out checkpoint ends.
func (b *Boundaries) keepNodes(ctx context.Context, cuts []*proof.Cut) error {
	var stretches []store.Stretch
	for _, c := range cuts {
		stretches = append(stretches, store.Stretch{Tenant: c.Head.Tenant, After: c.Head.Expired / proof.TileSize * proof.TileSize, Through: c.Through})
	}
	handedOut, err := b.Prover.DB.Checkpoints(ctx, stretches...)
	if err != nil {
		return err
	}
	var nodes []stream.TenantNode
	for _, c := range cuts {
		if err := b.keepLeaves(ctx, c, handedOut[c.Head.Tenant]); err != nil {
			return fmt.Errorf("tenant %s: %w", c.Head.Tenant, err)
		}
		for _, n := range c.Keep {
			nodes = append(nodes, stream.TenantNode{Tenant: c.Head.Tenant, Node: n})
		}
	}
	return b.Prover.DB.AddNodes(ctx, nodes)
}

func (b *Boundaries) keepLeaves(ctx context.Context, c *proof.Cut, sizes []uint64) error {
	var tiles []uint64
	for _, size := range sizes {
		tiles = append(tiles, (size-1)/proof.TileSize)
	}
	log := &proof.Log{Prover: b.Prover, Head: c.Head}
	for some := range slices.Chunk(slices.Compact(tiles), 64) {
		known, err := log.Tiles(ctx, some)
		if err != nil {
			return err
		}
		var nodes []stream.TenantNode
		for n, hash := range known {
			n.Hash = hash
			if n.End() > c.Head.Expired && n.End() <= c.Through {
				nodes = append(nodes, stream.TenantNode{Tenant: c.Head.Tenant, Node: n})
			}
		}
		if err := b.Prover.DB.AddNodes(ctx, nodes); err != nil {
			return err
		}
	}
	return nil
}

// seal has the enricher sign the boundary and chain its event, in one step.
func (b *Boundaries) seal(ctx context.Context, c *proof.Cut) error {
	expiry := stream.Expiry{CreatedAt: c.CreatedAt}
	expiry.Checkpoint, expiry.Last = chain.Checkpoint{Tenant: c.Head.Tenant, Size: c.Through, Root: c.Tree.Root()}, c.Tree.Last
	entry := audit.Entry{Tenant: expiry.Tenant, Action: "retention.expire", Category: audit.Delete, Operation: "expire", ResourceType: "events",
		Details: map[string]any{"resource_count": expiry.Size - c.Head.Expired, "through_sequence": expiry.Size, "through_created_at": event.FormatTime(expiry.CreatedAt)}}
	sections, err := b.Recorder.Sections(entry)
	if err != nil {
		return err
	}
	sections[0].Command = b.Streams.Expire(expiry)
	receipt, err := b.Publisher.PublishAndWait(ctx, sections, sealLimit)
	if err != nil {
		return err
	} else if receipt.Result != "" {
		return declined(receipt.Result)
	}
	b.Recorder.Print(entry)
	return nil
}
