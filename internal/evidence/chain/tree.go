// Package chain is the arithmetic that makes tampering show: the hash chain, the
// record HMAC, the RFC 6962 tree over the chain, signed checkpoints, and their
// verification. It does no I/O. docs/format.md specifies every value.
package chain

import (
	"crypto/sha256"
	"math/bits"

	"github.com/annal-audit/annal/internal/event"
)

// Hash is a SHA-256 digest.
type Hash = event.Hash

// StoredLevel is the lowest level of the tree that is stored as it grows. The
// nodes below it are computed from the records when a proof needs them.
const StoredLevel = 8

// A Node is the root of the 2^Level leaves that start at leaf Index<<Level.
type Node struct {
	Level uint8
	Index uint64
	Hash  Hash
}

// A Tree is the state of a log after Size records: all that is needed to append
// to it, or to verify what follows.
type Tree struct {
	Size uint64
	// Last is the SHA-256 of the last record line.
	Last Hash
	// Frontier holds the roots of the complete subtrees, largest first.
	Frontier []Hash
}

// LeafHash is the tree's leaf for the record whose line has that digest.
func LeafHash(line Hash) Hash {
	var in [1 + sha256.Size]byte
	copy(in[1:], line[:])
	return sha256.Sum256(in[:])
}

// NodeHash is the parent of two nodes.
func NodeHash(left, right Hash) Hash {
	in := [1 + 2*sha256.Size]byte{1}
	copy(in[1:], left[:])
	copy(in[1+sha256.Size:], right[:])
	return sha256.Sum256(in[:])
}

// Add appends the record whose line has that digest, and appends to stored the
// nodes at [StoredLevel] and above that it completes.
func (t *Tree) Add(line Hash, stored []Node) []Node {
	t.Last = line
	return t.AddNode(Node{0, t.Size, LeafHash(line)}, stored)
}

// AddNode appends a whole subtree, which must start where the tree ends.
func (t *Tree) AddNode(n Node, stored []Node) []Node {
	for n.Index%2 == 1 {
		last := len(t.Frontier) - 1
		n, t.Frontier = Node{n.Level + 1, n.Index / 2, NodeHash(t.Frontier[last], n.Hash)}, t.Frontier[:last]
		if n.Level >= StoredLevel {
			stored = append(stored, n)
		}
	}
	t.Size, t.Frontier = n.End(), append(t.Frontier, n.Hash)
	return stored
}

// Completing appends the nodes of every level that end with the next record, whose line has that digest. It changes nothing.
func (t *Tree) Completing(nodes []Node, line Hash) []Node {
	n := Node{0, t.Size, LeafHash(line)}
	for left := len(t.Frontier) - 1; n.Index%2 == 1; left-- {
		nodes = append(nodes, n)
		n = Node{n.Level + 1, n.Index / 2, NodeHash(t.Frontier[left], n.Hash)}
	}
	return append(nodes, n)
}

// Start is the number of leaves before the node.
func (n Node) Start() uint64 { return n.Index << n.Level }

// End is the number of leaves up to the end of the node.
func (n Node) End() uint64 { return (n.Index + 1) << n.Level }

// Root is the tree's root hash.
func (t *Tree) Root() Hash {
	if len(t.Frontier) == 0 {
		return sha256.Sum256(nil)
	}
	root := t.Frontier[len(t.Frontier)-1]
	for i := len(t.Frontier) - 2; i >= 0; i-- {
		root = NodeHash(t.Frontier[i], root)
	}
	return root
}

// Valid reports whether the frontier has the shape that the size demands.
func (t *Tree) Valid() bool { return len(t.Frontier) == bits.OnesCount64(t.Size) }

// Cover appends the fewest nodes, without their hashes, that hold exactly the
// leaves from start up to end. From zero, they are a frontier.
func Cover(nodes []Node, start, end uint64) []Node {
	for start < end {
		level := min(bits.TrailingZeros64(start), bits.Len64(end-start)-1)
		nodes = append(nodes, Node{Level: uint8(level), Index: start >> level})
		start += 1 << level
	}
	return nodes
}
