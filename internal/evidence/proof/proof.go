// Package proof holds what ClickHouse has against the enricher's signed head. It
// verifies a tenant's log, and builds proofs and bundles from it.
package proof

import (
	"cmp"
	"context"
	"crypto/sha256"
	"maps"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/privacy/vault"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/stream/kv"
)

// TileSize is the leaves in a tile: all that is below one node of [chain.StoredLevel].
const TileSize = 1 << chain.StoredLevel

const tilesAtATime = 64

// A Prover opens and verifies logs. It can check a signature, and cannot make one.
type Prover struct {
	DB       *store.DB
	Streams  *stream.Streams
	Keys     chain.Keys
	Verifier *chain.Trust
	// Window is how many records are put in order at a time.
	Window uint64
	// IndexGroups is the most groups into which a check of an index deals its tokens.
	IndexGroups int
	// IndexTokens is the most tokens that it deals.
	IndexTokens int
	Vault       *vault.Vault
	Anchors     *kv.Bucket[Anchor]
	// IsTenant reports whether an id is that of a tenant which may have rows.
	IsTenant func(context.Context, string) (bool, error)
	// Archive is nil in a process that has none.
	Archive Archive
}

// An Archive knows where records truly are.
type Archive interface {
	// CheckSegments returns an error that wraps [archive.ErrUnreachable] if the archive cannot be listed.
	CheckSegments(ctx context.Context, head *chain.Head) ([]store.Flaw, error)
}

// A Log is one tenant's log up to a signed head.
type Log struct {
	*Prover
	Head stream.SignedHead
}

// Open returns once every record up to the tenant's current head is readable.
func (p *Prover) Open(ctx context.Context, tenant string) (*Log, error) {
	head, err := p.Streams.StoredHead(ctx, tenant)
	return &Log{p, head}, err
}

func (l *Log) all() store.Selection { return store.Selection{Tenant: l.Head.Tenant} }

// Checkpoint returns the signed checkpoint, and notes that somebody now has it.
func (l *Log) Checkpoint(ctx context.Context) (string, error) {
	if err := l.DB.AddCheckpoint(ctx, l.Head.Tenant, l.Head.Size); err != nil {
		return "", err
	}
	return l.Head.Note, l.AnchorCheckpoint(ctx, l.Head.Head)
}

// Fill sets the hashes of nodes. They come from ClickHouse, so the caller must
// check its result against a signed root.
func (l *Log) Fill(ctx context.Context, nodes []chain.Node) error {
	var upper []chain.Node
	lower := map[uint64][]*chain.Node{} // by tile
	for i, n := range nodes {
		if n.Level >= chain.StoredLevel {
			upper = append(upper, n)
		} else {
			lower[n.Start()/TileSize] = append(lower[n.Start()/TileSize], &nodes[i])
		}
	}
	known := map[chain.Node]chain.Hash{}
	if err := l.DB.Nodes(ctx, l.Head.Tenant, upper, func(n chain.Node) { known[place(n)] = n.Hash }); err != nil {
		return err
	}
	for i, n := range nodes {
		var found bool
		if nodes[i].Hash, found = known[place(n)]; !found && n.Level >= chain.StoredLevel {
			return &chain.BrokenError{Sequence: n.Start() + 1}
		}
	}
	for tiles := range slices.Chunk(slices.Sorted(maps.Keys(lower)), tilesAtATime) {
		known, err := l.Tiles(ctx, tiles)
		if err != nil {
			return err
		}
		for _, tile := range tiles {
			for _, n := range lower[tile] {
				if n.Hash, err = hashOf(place(*n), known); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func hashOf(n chain.Node, known map[chain.Node]chain.Hash) (chain.Hash, error) {
	if hash, found := known[n]; found {
		return hash, nil
	} else if n.Level == 0 {
		return hash, &chain.BrokenError{Sequence: n.End()}
	}
	left, leftErr := hashOf(chain.Node{Level: n.Level - 1, Index: 2 * n.Index}, known)
	right, rightErr := hashOf(chain.Node{Level: n.Level - 1, Index: 2*n.Index + 1}, known)
	return chain.NodeHash(left, right), cmp.Or(leftErr, rightErr)
}

func place(n chain.Node) chain.Node { return chain.Node{Level: n.Level, Index: n.Index} }

// Tiles returns what is known of the nodes within some tiles, by place: the leaves
// of the records, and whatever was kept of records that have expired.
func (l *Log) Tiles(ctx context.Context, tiles []uint64) (map[chain.Node]chain.Hash, error) {
	known := make(map[chain.Node]chain.Hash, len(tiles)*TileSize)
	var ranges filter.Or
	for _, tile := range tiles {
		ranges = append(ranges, filter.Sequences(tile*TileSize+1, (tile+1)*TileSize))
	}
	var line []byte
	s := l.all().And(filter.Sequences(slices.Min(tiles)*TileSize+1, (slices.Max(tiles)+1)*TileSize)).And(ranges)
	if err := l.DB.Audit(ctx, s, func(e *event.Event, _ string) error {
		line = e.AppendLine(line[:0])
		known[chain.Node{Index: e.Sequence - 1}] = chain.LeafHash(sha256.Sum256(line))
		return nil
	}); err != nil {
		return nil, err
	}
	if err := l.addExpunged(ctx, known, tiles); err != nil {
		return nil, err
	}
	// Retention removes a prefix, so only a tile that starts within it has anything kept.
	var kept []chain.Node
	for _, tile := range tiles {
		if _, whole := known[chain.Node{Index: tile * TileSize}]; whole && tile*TileSize >= l.Head.Expired {
			continue
		}
		for level := range uint8(chain.StoredLevel) {
			for index := tile * TileSize >> level; index < (tile+1)*TileSize>>level; index++ {
				kept = append(kept, chain.Node{Level: level, Index: index})
			}
		}
	}
	return known, l.DB.Nodes(ctx, l.Head.Tenant, kept, func(n chain.Node) { known[place(n)] = n.Hash })
}

// addExpunged adds the leaves of the expunged records in some tiles, if any leaf is missing.
func (l *Log) addExpunged(ctx context.Context, known map[chain.Node]chain.Hash, tiles []uint64) error {
	var missing []uint64
	for _, tile := range tiles {
		for index := max(tile*TileSize, l.Head.Expired); index < min((tile+1)*TileSize, l.Head.Size); index++ {
			if _, found := known[chain.Node{Index: index}]; !found {
				missing = append(missing, index+1)
			}
		}
	}
	if len(missing) == 0 {
		return nil
	}
	expunctions, err := l.Expunged(ctx, l.Head.Tenant, slices.Min(missing), slices.Max(missing))
	for _, x := range expunctions {
		if slices.Contains(tiles, (x.Sequence-1)/TileSize) {
			known[chain.Node{Index: x.Sequence - 1}] = chain.LeafHash(x.Digest)
		}
	}
	return err
}

// TreeAt returns the tree after size records, without its Last.
func (l *Log) TreeAt(ctx context.Context, size uint64) (tree chain.Tree, err error) {
	nodes := chain.Cover(nil, 0, size)
	err = l.Fill(ctx, nodes)
	for _, n := range nodes {
		tree.AddNode(n, nil)
	}
	return tree, err
}

func (l *Log) hashes(ctx context.Context) tlog.HashReader {
	return tlog.HashReaderFunc(func(indexes []int64) ([]tlog.Hash, error) {
		nodes := make([]chain.Node, len(indexes))
		for i, index := range indexes {
			level, n := tlog.SplitStoredHashIndex(index)
			nodes[i] = chain.Node{Level: uint8(level), Index: uint64(n)}
		}
		err := l.Fill(ctx, nodes)
		hashes := make([]tlog.Hash, len(nodes))
		for i, n := range nodes {
			hashes[i] = n.Hash
		}
		return hashes, err
	})
}

// Inclusion proves that a record line has its sequence in the head's tree.
func (l *Log) Inclusion(ctx context.Context, sequence uint64, line []byte) ([]tlog.Hash, error) {
	size, index := int64(l.Head.Size), int64(sequence)-1
	if index < 0 || index >= size {
		return nil, &chain.BrokenError{Sequence: sequence}
	}
	proof, err := tlog.ProveRecord(size, index, l.hashes(ctx))
	if err == nil && tlog.CheckRecord(proof, size, l.Head.Root(), index, chain.LeafHash(sha256.Sum256(line))) != nil {
		err = &chain.BrokenError{Sequence: sequence}
	}
	return append([]tlog.Hash{}, proof...), err
}

// Consistency proves that the tree of size to starts with the tree of size from.
func (l *Log) Consistency(ctx context.Context, from, to uint64) ([]tlog.Hash, error) {
	if from == 0 {
		return []tlog.Hash{}, nil
	}
	proof, err := tlog.ProveTree(int64(to), int64(from), l.hashes(ctx))
	return append([]tlog.Hash{}, proof...), err
}
