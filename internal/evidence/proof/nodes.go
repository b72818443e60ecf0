package proof

import (
	"context"
	"slices"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/store"
	"github.com/dustin/go-humanize/english"
)

// maxWrongNodes bounds what one repair replaces.
const maxWrongNodes = 100_000

// A nodeCheck holds the stored tree nodes against those that sound records give.
type nodeCheck struct {
	// stored has the nodes of the records at hand, by their end.
	stored map[uint64][]chain.Node
	// right has what should be stored in place of the nodes that are wrong or missing.
	right   []chain.Node
	derived []chain.Node
}

func (c *nodeCheck) load(ctx context.Context, l *Log, after, through uint64) error {
	c.stored = map[uint64][]chain.Node{}
	return l.DB.NodesEnding(ctx, l.Head.Tenant, after, through, func(n chain.Node) { c.stored[n.End()] = append(c.stored[n.End()], n) })
}

// add takes the record that follows a tree.
func (c *nodeCheck) add(tree *chain.Tree, line chain.Hash) {
	stored := c.stored[tree.Size+1]
	if len(stored) == 0 && (tree.Size+1)%TileSize != 0 {
		return
	}
	c.derived = tree.Completing(c.derived[:0], line)
	for _, n := range c.derived {
		isMissing := n.Level >= chain.StoredLevel && !slices.Contains(stored, n)
		isWrong := slices.ContainsFunc(stored, func(other chain.Node) bool { return other.Level == n.Level && other != n })
		if (isMissing || isWrong) && len(c.right) < maxWrongNodes {
			c.right = append(c.right, n)
		}
	}
}

func (c *nodeCheck) flaws(l *Log) []store.Flaw {
	if len(c.right) == 0 {
		return nil
	}
	return []store.Flaw{{Sequence: c.right[0].Start() + 1,
		Detail: english.Plural(len(c.right), "row of tree_nodes is", "rows of tree_nodes are") + " missing or not what the records give, so proofs fail",
		Repair: func(ctx context.Context) error { return l.DB.ReplaceNodes(ctx, l.Head.Tenant, c.right) }}}
}

// checkExpiredNodes holds the nodes that have outlived their records against each other. The signed boundary vouches for the top ones.
func (l *Log) checkExpiredNodes(ctx context.Context) (flaws []store.Flaw, err error) {
	// By level, the latest node that is stored or follows from two others.
	var latest [64]*chain.Node
	err = l.DB.NodesEnding(ctx, l.Head.Tenant, 0, l.Head.Expired, func(n chain.Node) {
		if known := latest[n.Level]; known != nil && known.Index == n.Index {
			if known.Hash != n.Hash && flaws == nil {
				flaws = []store.Flaw{{Sequence: n.Start() + 1, Detail: "a row of tree_nodes for expired records was changed, so proofs from old checkpoints fail"}}
			}
			return
		}
		for {
			left := latest[n.Level]
			latest[n.Level] = new(n)
			if n.Index%2 == 0 || left == nil || left.Index != n.Index-1 {
				return
			}
			n = chain.Node{Level: n.Level + 1, Index: n.Index / 2, Hash: chain.NodeHash(left.Hash, n.Hash)}
		}
	})
	return flaws, err
}
