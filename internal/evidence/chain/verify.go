package chain

import (
	"fmt"
	"slices"
)

// maxProblems bounds the problems that a verification lists.
const maxProblems = 100

// A Problem is a place where a log is not what was sealed.
type Problem struct {
	// Sequence is zero if it concerns no one record.
	Sequence   uint64 `json:"sequence_id"`
	Detail     string `json:"detail"`
	Repairable bool   `json:"repairable,omitempty"`
}

// A Link is what verification needs of one record.
type Link struct {
	Sequence uint64
	Previous Hash   // its previous_hash
	Digest   Hash   // of its line
	Fault    string // what is wrong with the record by itself, if anything
}

// A Verifier checks records in sequence order, in constant memory.
type Verifier struct {
	// Tree is the state after the last record. Its frontier means nothing once
	// there is a problem.
	Tree     Tree
	Records  uint64
	Problems []Problem
	// More counts the problems beyond maxProblems.
	More int

	lastTrusted bool // Tree.Last is from a record that nothing speaks against
}

// NewVerifier checks the records that follow start.
func NewVerifier(start Tree) *Verifier {
	start.Frontier = slices.Clone(start.Frontier)
	return &Verifier{Tree: start, Problems: []Problem{}, lastTrusted: true}
}

// OK reports whether no problem has been found.
func (v *Verifier) OK() bool { return len(v.Problems) == 0 }

// Report notes a problem.
func (v *Verifier) Report(sequence uint64, format string, args ...any) {
	if len(v.Problems) == maxProblems {
		v.More++
		return
	}
	v.Problems = append(v.Problems, Problem{Sequence: sequence, Detail: fmt.Sprintf(format, args...)})
}

// Add checks the next record.
func (v *Verifier) Add(link Link) {
	v.Records++
	if link.Sequence <= v.Tree.Size {
		v.Report(link.Sequence, "the record is there more than once, or is out of order")
		return
	}
	v.Expect(link.Sequence - 1)
	switch {
	case link.Fault != "":
		v.Report(link.Sequence, "%s", link.Fault)
	case v.lastTrusted && link.Previous != v.Tree.Last && link.Sequence == 1:
		v.Report(1, "the first record's previous_hash is not zero")
	case v.lastTrusted && link.Previous != v.Tree.Last:
		v.Report(link.Sequence-1, "the record does not have the hash that record %d names; one of the two was changed", link.Sequence)
	}
	if v.lastTrusted = link.Fault == ""; v.OK() {
		v.Tree.Add(link.Digest, nil)
	} else {
		v.Tree.Size, v.Tree.Last = link.Sequence, link.Digest
	}
}

// Expect reports the records that are missing up to size.
func (v *Verifier) Expect(size uint64) {
	switch first := v.Tree.Size + 1; {
	case size < first:
		return
	case size == first:
		v.Report(first, "the record is missing")
	default:
		v.Report(first, "records %d to %d are missing", first, size)
	}
	v.Tree.Size, v.lastTrusted = size, false
}

// Reach checks that the records so far are exactly those of a checkpoint.
// frontier, if known, is the checkpoint's, and narrows down a difference.
func (v *Verifier) Reach(c Checkpoint, frontier []Hash) {
	v.Expect(c.Size)
	switch {
	case v.Tree.Size > c.Size:
		v.Report(c.Size+1, "the checkpoint ends at record %d, before the records do", c.Size)
	case v.OK() && v.Tree.Root() != c.Root:
		first := c.Size - v.Records + 1
		last := c.Size
		for i, node := range Cover(nil, 0, c.Size) {
			if i < len(frontier) && frontier[i] != v.Tree.Frontier[i] {
				first, last = max(first, node.Start()+1), node.End()
				break
			}
		}
		v.Report(first, "the records do not have the root that the signed checkpoint has; the log was rewritten from a record between %d and %d", first, last)
	}
}
