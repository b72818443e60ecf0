package filter

import (
	"iter"

	"github.com/annal-audit/annal/internal/lib/fold"
)

// A clue is text that a value must have to match, in some letter case, unless it has an escape.
type clue struct {
	text string
	// holdsIfOpaque says that the text cannot hide in a pseudonym, or behind Unicode's folding.
	holdsIfOpaque bool
}

// longestClue takes the longest of some texts that a match must all have.
func longestClue(texts []string, holdsIfOpaque bool) clue {
	found := clue{holdsIfOpaque: holdsIfOpaque}
	for _, text := range texts {
		if len(text) > len(found.text) && fold.Plain(text) {
			found.text = text
		}
	}
	return found
}

const (
	pieceLength, pieceBits = 4, 16
	// With fewer than leastForPieces values, a look at each is as quick.
	leastForPieces = 32
)

// pieces has a bit for the hash of every run of pieceLength bytes in some texts.
type pieces [1 << pieceBits / 64]uint64

// piecesOf yields those hashes. They are the same in any letter case.
func piecesOf(text string) iter.Seq[uint32] {
	const lowerCase, multiplier = 0x20, 0x9e3779b1
	return func(yield func(uint32) bool) {
		var piece uint32
		for i := range len(text) {
			if piece = piece<<8 | uint32(text[i]|lowerCase); i >= pieceLength-1 && !yield(piece*multiplier>>(32-pieceBits)) {
				return
			}
		}
	}
}

// lacks reports whether no value of the column can have a clue. The first call reads the values, and the others cost next to nothing.
func (c *column) lacks(wanted clue) bool {
	if len(wanted.text) < pieceLength || len(c.varied) < leastForPieces || c.hasEscape || c.hasOpaque && !wanted.holdsIfOpaque {
		return false
	}
	if !c.hasPieces {
		c.notePieces()
	}
	for hash := range piecesOf(wanted.text) {
		if c.pieces[hash/64]&(1<<(hash%64)) == 0 {
			return true
		}
	}
	return false
}

func (c *column) notePieces() {
	if c.pieces == nil {
		c.pieces = new(pieces)
	}
	found := c.pieces
	*found, c.hasPieces = pieces{}, true
	for _, v := range c.varied {
		for hash := range piecesOf(v.text) {
			found[hash/64] |= 1 << (hash % 64)
		}
	}
}
