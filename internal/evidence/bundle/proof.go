package bundle

import (
	"cmp"
	"fmt"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
)

// A Proof is what a bundle proves.
type Proof struct {
	Header
	Checkpoint chain.Checkpoint
	// Expired is the size of the bundle's signed retention boundary, or zero.
	Expired uint64
	// Before is the first record's previous_hash, and After the hash of the last record.
	Before, After chain.Hash
	Tally         chain.Tally
}

// Absent counts the records under a bundle's checkpoint that it does not have. Nothing accounts for any but the first kind.
type Absent struct {
	Expired uint64 `json:"expired"`
	Before  uint64 `json:"before"`
	Between uint64 `json:"between"`
	After   uint64 `json:"after"`
}

// Absent counts them.
func (p Proof) Absent() Absent {
	if p.Count == 0 {
		return Absent{Expired: p.Expired, After: p.Checkpoint.Size - p.Expired}
	}
	return Absent{p.Expired, p.First - 1 - p.Expired, p.Last - p.First + 1 - p.Count, p.Checkpoint.Size - p.Last}
}

func number(n uint64) string { return humanize.Comma(int64(n)) }

func (a Absent) String() string {
	text := fmt.Sprintf("%s before its first record, %s between its records and %s after its last", number(a.Before), number(a.Between), number(a.After))
	if a.Expired > 0 {
		text += fmt.Sprintf("; and the log's first %s, which expired under a signed boundary", number(a.Expired))
	}
	return text
}

// isWhole reports whether the bundle has all that its checkpoint covers, from its boundary on.
func (p Proof) isWhole() bool { return p.Absent() == Absent{Expired: p.Expired} }

// String says "complete" only of a whole log, since anybody can fold a bundle's first or last records into nodes.
func (p Proof) String() (text string) {
	switch {
	case p.Count == 0:
		return "the bundle has no records of tenant " + p.Tenant
	case p.isWhole():
		text = fmt.Sprintf("the log of tenant %s is complete from sequence %d to %d", p.Tenant, p.First, p.Last)
	case p.Complete():
		text = fmt.Sprintf("the records %d to %d are a part of the log of tenant %s", p.First, p.Last, p.Tenant)
	default:
		return fmt.Sprintf("these %s records are in the log of tenant %s", number(p.Count), p.Tenant)
	}
	if p.Expunged > 0 {
		text += fmt.Sprintf(", but for %s expunged", english.Plural(int(p.Expunged), "record that was", "records that were"))
	}
	return text
}

// Expected is what a bundle was asked for. The zero value is anything.
type Expected struct {
	// First and Last bound a range of which no record may be absent. One that is zero is the bundle's own.
	First, Last uint64
	// Whole is all that the checkpoint covers since the signed boundary.
	Whole bool
}

// covers reports whether a sequence is within the range.
func (want Expected) covers(sequence uint64) bool {
	return want.First <= sequence && (want.Last == 0 || sequence <= want.Last)
}

// meets says why the bundle is not what was expected. held counts its records within the range.
func (p Proof) meets(want Expected, held uint64) error {
	if want.Whole && !p.isWhole() {
		absent := p.Absent()
		absent.Expired = 0
		return fmt.Errorf("records are absent that no signed retention boundary accounts for: %s", absent)
	}
	if want.First == 0 && want.Last == 0 {
		return nil
	}
	first, last := cmp.Or(want.First, min(p.First, want.Last)), cmp.Or(want.Last, max(p.Last, want.First))
	if first > 0 && held == last-first+1 {
		return nil
	}
	return fmt.Errorf("the bundle has only %s of the records %d to %d; absent from it are %s", number(held), first, last, p.Absent())
}
