package proof

import (
	"context"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
)

// A Cut is the place in a log up to which retention is to remove the records.
type Cut struct {
	Head    stream.SignedHead
	Through uint64

	// [Prover.Examine] sets the rest, or Err.

	// Tree is that of the records that go, with the digest of the last.
	Tree chain.Tree
	// CreatedAt is that of the last record that goes. NextCreatedAt is that of the one after it, or zero.
	CreatedAt, NextCreatedAt int64
	// Keep has the nodes below [chain.StoredLevel] without which the remaining records would have no proof.
	Keep []chain.Node
	Err  error

	known     map[chain.Node]chain.Hash
	authentic bool
}

// Examine trusts nothing in ClickHouse. The last record of each cut must be authentic, and the tree
// up to it must be the start of the signed one. It takes two queries for any number of tenants, and
// more for a log in which it meets an expunged record.
func (p *Prover) Examine(ctx context.Context, cuts []*Cut) error {
	byTenant := map[string]*Cut{}
	var tiles []store.Stretch
	var stored []stream.TenantNode
	for _, c := range cuts {
		c.known, byTenant[c.Head.Tenant] = map[chain.Node]chain.Hash{}, c
		start := (c.Through - 1) / TileSize * TileSize
		tiles = append(tiles, store.Stretch{Tenant: c.Head.Tenant, After: max(start, c.Head.Expired), Through: start + TileSize + 1})
		// An earlier cut in the same tile has kept the nodes before it.
		wanted := chain.Cover(nil, start, max(start, c.Head.Expired))
		for _, n := range c.nodes() {
			if n.Level >= chain.StoredLevel {
				wanted = append(wanted, n)
			}
		}
		for _, n := range wanted {
			stored = append(stored, stream.TenantNode{Tenant: c.Head.Tenant, Node: n})
		}
	}
	hasher, err := p.Keys.Hasher(ctx)
	if err != nil {
		return err
	}
	if err := p.DB.TenantNodes(ctx, stored, func(n stream.TenantNode) { byTenant[n.Tenant].known[place(n.Node)] = n.Hash }); err != nil {
		return err
	}
	if err := p.DB.AuditStretches(ctx, tiles, func(e *event.Event, _ string) error {
		byTenant[e.TenantID].add(hasher, e)
		return nil
	}); err != nil {
		return err
	}
	for _, c := range cuts {
		c.Err = c.check(ctx, p)
	}
	return nil
}

// nodes covers the head's tree: first what goes, and then what stays.
func (c *Cut) nodes() []chain.Node {
	return chain.Cover(chain.Cover(nil, 0, c.Through), c.Through, c.Head.Size)
}

func (c *Cut) add(hasher *chain.Hasher, e *event.Event) {
	digest, authentic := hasher.Digest(e)
	c.known[chain.Node{Index: e.Sequence - 1}] = chain.LeafHash(digest)
	switch {
	case authentic && e.Sequence == c.Through:
		c.authentic, c.Tree.Last, c.CreatedAt = true, digest, e.CreatedAt
	case authentic && e.Sequence == c.Through+1:
		c.NextCreatedAt = e.CreatedAt
	}
}

func (c *Cut) check(ctx context.Context, p *Prover) error {
	if !c.authentic || c.Through > c.Head.Size {
		return &chain.BrokenError{Sequence: c.Through}
	}
	// The last nodes of the signed tree need no records.
	for i, n := range chain.Cover(nil, 0, c.Head.Size) {
		if n.Start() >= c.Through {
			c.known[n] = c.Head.Frontier[i]
		}
	}
	nodes := c.nodes()
	if !c.fillFromKnown(nodes) {
		if err := (&Log{p, c.Head}).Fill(ctx, nodes); err != nil {
			return err
		}
	}
	var whole chain.Tree
	for _, n := range nodes {
		if whole.AddNode(n, nil); n.End() > c.Through {
			continue
		}
		if c.Tree.AddNode(n, nil); n.Level < chain.StoredLevel {
			c.Keep = append(c.Keep, n)
		}
	}
	if whole.Root() != c.Head.Root() {
		return &chain.BrokenError{}
	}
	return nil
}

func (c *Cut) fillFromKnown(nodes []chain.Node) (complete bool) {
	for i, n := range nodes {
		hash, found := c.known[place(n)]
		if !found && n.Level < chain.StoredLevel {
			var missing error
			hash, missing = hashOf(place(n), c.known)
			found = missing == nil
		}
		if nodes[i].Hash = hash; !found {
			return false
		}
	}
	return true
}
