package retention

import (
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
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

// All returns the last record that has expired, for each tenant whose enricher answers.
func (b *Boundaries) All(ctx context.Context) map[string]uint64 {
	all := map[string]uint64{}
	for partition := range b.Streams.Partitions {
		// A failure shows in the result of each tenant that it concerns.
		_ = b.Streams.FeedHeads(partition, nil).Poll(ctx, func(head stream.SignedHead) { all[head.Tenant] = head.Expired })
	}
	return all
}

// Move expires a tenant's records up to a sequence, which must have been sealed before cutoff.
func (b *Boundaries) Move(ctx context.Context, tenant string, through uint64, cutoff int64, dryRun bool) error {
	log, err := b.Prover.Open(ctx, tenant)
	if err != nil {
		return err
	}
	if through <= log.Head.Expired {
		return declined("another job has passed the boundary")
	}
	expiry, err := b.boundary(ctx, log, through, cutoff)
	if err != nil {
		return fmt.Errorf("checking record %d: %w", through, err)
	}
	if dryRun {
		return nil
	}
	return b.seal(ctx, log, expiry)
}

// boundary trusts nothing in ClickHouse. The last record to go must be authentic
// and old, and the tree up to it must be the start of the signed one.
func (b *Boundaries) boundary(ctx context.Context, log *proof.Log, through uint64, cutoff int64) (expiry stream.Expiry, err error) {
	hasher, err := b.Prover.Keys.Hasher(ctx)
	if err != nil {
		return expiry, err
	}
	e, err := b.Prover.DB.First(ctx, store.Selection{Tenant: log.Head.Tenant, Filter: filter.Sequences(through, through)}, store.BySequence)
	if err != nil {
		return expiry, err
	}
	authentic := false
	if e != nil {
		expiry.Last, authentic = hasher.Digest(e)
		expiry.CreatedAt = e.CreatedAt
	}
	if !authentic || expiry.CreatedAt >= cutoff || through > log.Head.Size {
		return expiry, &chain.BrokenError{Sequence: through}
	}
	tree, err := log.TreeAt(ctx, through)
	if err != nil {
		return expiry, err
	}
	expiry.Checkpoint = chain.Checkpoint{Tenant: log.Head.Tenant, Size: through, Root: tree.Root()}
	hashes, err := log.Consistency(ctx, through, log.Head.Size)
	if err == nil && tlog.CheckTree(hashes, int64(log.Head.Size), log.Head.Root(), int64(through), expiry.Root) != nil {
		err = &chain.BrokenError{}
	}
	return expiry, err
}

// keepLeaves saves what proofs will need of the records that go: the leaves of
// the tile at the boundary, and of those in which a handed-out checkpoint ends.
func (b *Boundaries) keepLeaves(ctx context.Context, log *proof.Log, through uint64) error {
	const tileSize = proof.TileSize
	sizes, err := b.Prover.DB.Checkpoints(ctx, log.Head.Tenant, log.Head.Expired/tileSize*tileSize, through)
	if err != nil {
		return err
	}
	var tiles []uint64
	for _, size := range append(sizes, through) {
		tiles = append(tiles, (size-1)/tileSize)
	}
	for some := range slices.Chunk(slices.Compact(tiles), 64) {
		known, err := log.Tiles(ctx, some)
		if err != nil {
			return err
		}
		var nodes []stream.TenantNode
		for n, hash := range known {
			n.Hash = hash
			if n.End() > log.Head.Expired && n.End() <= through {
				nodes = append(nodes, stream.TenantNode{Tenant: log.Head.Tenant, Node: n})
			}
		}
		if err := b.Prover.DB.AddNodes(ctx, nodes); err != nil {
			return err
		}
	}
	return nil
}

// seal has the enricher sign the boundary and chain its event, in one step.
func (b *Boundaries) seal(ctx context.Context, log *proof.Log, expiry stream.Expiry) error {
	if err := b.keepLeaves(ctx, log, expiry.Size); err != nil {
		return fmt.Errorf("keeping the leaves up to record %d: %w", expiry.Size, err)
	}
	entry := audit.Entry{Tenant: expiry.Tenant, Action: "retention.expire", Category: audit.Delete, Operation: "expire", ResourceType: "events",
		Details: map[string]any{"resource_count": expiry.Size - log.Head.Expired, "through_sequence": expiry.Size, "through_created_at": event.FormatTime(expiry.CreatedAt)}}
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
