package retention

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/tenant"
)

const sealLimit = time.Minute

// declined is an enricher's reason for not signing a boundary.
type declined string

func (d declined) Error() string { return string(d) }

// expire moves a tenant's boundary as far as it may go, and notes the result.
func (p *pass) expire(ctx context.Context, id string, age store.Age, cutoff int64) {
	e := &Expiry{id, tenant.Run{At: p.Now().UTC().Truncate(time.Millisecond), Result: ok}}
	err := p.advance(ctx, e, age.Old, cutoff)
	if reason, isDeclined := errors.AsType[declined](err); isDeclined {
		e.Result = string(reason)
	} else if err != nil {
		if ctx.Err() == nil { // or a stop would be reported once for each tenant
			p.Log.Warn("retention failed for a tenant", "tenant", id, "error", err)
		}
		e.Result = api.Explain(err)
	}
	// A pass notes its run last, so one that was interrupted shows here, and is completed.
	unfinished := false
	if e.Through > 0 {
		last, _, err := p.Runs.Get(ctx, id)
		unfinished = err != nil || last.Through < e.Through || strings.HasPrefix(last.Result, notRemoved)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if unfinished || e.Through >= max(age.First, 1) {
		p.doomed[id] = int64(e.Through)
	}
	if cutoff > 0 || e.Through > 0 || err != nil {
		p.expiries[id] = e
	}
}

func (p *pass) advance(ctx context.Context, e *Expiry, through uint64, cutoff int64) error {
	log, err := proof.Open(ctx, p.Backend, e.Tenant)
	if err != nil {
		return err
	}
	if e.Through = log.Head.Expired; p.Archive != nil && through > e.Through {
		archived, err := p.Archive.Through(ctx, e.Tenant)
		if err != nil {
			return err
		}
		if through > archived {
			through, e.Result = archived, "some expired records are kept until they are archived"
		}
	}
	if through <= e.Through {
		return nil
	}
	expiry, err := p.boundary(ctx, log, through, cutoff)
	if err == nil && !p.dryRun {
		err = p.seal(ctx, log, expiry)
	}
	if err == nil {
		e.Removed, e.Through = through-e.Through, through
	}
	return err
}

// boundary trusts nothing in ClickHouse. The last record to go must be authentic
// and old, and the tree up to it must be the start of the signed one.
func (p *pass) boundary(ctx context.Context, log *proof.Log, through uint64, cutoff int64) (expiry stream.Expiry, err error) {
	keys, err := p.Keyring.RecordKeys(ctx)
	if err != nil {
		return expiry, err
	}
	authentic := false
	if err := p.DB.Page(ctx, store.Selection{Tenant: log.Head.Tenant, Filter: filter.Sequences(through, through)}, store.BySequence, 0, 1, func(e *event.Event) error {
		expiry.Last, authentic = chain.NewHasher(keys).Digest(e)
		expiry.CreatedAt = e.CreatedAt
		return nil
	}); err != nil {
		return expiry, err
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
func (p *pass) keepLeaves(ctx context.Context, log *proof.Log, through uint64) error {
	const tileSize = proof.TileSize
	sizes, err := p.DB.Checkpoints(ctx, log.Head.Tenant, log.Head.Expired/tileSize*tileSize, through)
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
			if n.Hash = hash; n.End() > log.Head.Expired && n.End() <= through {
				nodes = append(nodes, stream.TenantNode{Tenant: log.Head.Tenant, Node: n})
			}
		}
		if err := p.DB.AddNodes(ctx, nodes); err != nil {
			return err
		}
	}
	return nil
}

// seal has the enricher sign the boundary and chain its event, in one step.
func (p *pass) seal(ctx context.Context, log *proof.Log, expiry stream.Expiry) error {
	if err := p.keepLeaves(ctx, log, expiry.Size); err != nil {
		return err
	}
	entry := audit.Entry{Tenant: expiry.Tenant, Action: "retention.expire", Category: audit.Delete, Operation: "expire", ResourceType: "events",
		Details: map[string]any{"resource_count": expiry.Size - log.Head.Expired, "through_sequence": expiry.Size, "through_created_at": event.FormatTime(expiry.CreatedAt)}}
	sections, err := p.Recorder.Sections(entry)
	if err != nil {
		return err
	}
	sections[0].Command = p.Streams.Expire(expiry)
	receipt, err := p.Publisher.PublishAndWait(ctx, sections, sealLimit)
	if err != nil {
		return err
	} else if receipt.Result != "" {
		return declined(receipt.Result)
	}
	p.Recorder.Print(entry)
	return nil
}
