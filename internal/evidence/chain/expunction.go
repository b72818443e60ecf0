package chain

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
)

// ExpungeAction is the action of the event that holds an expunction's note.
const ExpungeAction = "event.expunge"

const expunctionOrigin = "/expunged"

// An Expunction stands in for a record that has been removed. It has what the chain
// needs of that record. An enricher signs it while it seals the event that reports it.
type Expunction struct {
	Tenant   string
	Sequence uint64
	// Digest is the SHA-256 of the record's line, and Previous its previous_hash.
	Digest, Previous Hash
	// ID is the record's id, and ReplacedBy that of its corrected copy.
	ID, ReplacedBy string
	// By is the sequence of the event. The copy comes just before it.
	By uint64
	// Note is the signed form of the rest.
	Note string
}

// Sign sets the note.
func (x *Expunction) Sign(signer note.Signer) (err error) {
	extension := fmt.Sprintf("%x %s %s %d\n", x.Previous, x.ID, x.ReplacedBy, x.By)
	x.Note, err = Checkpoint{x.Tenant, x.Sequence, x.Digest}.sign(signer, expunctionOrigin, extension)
	return err
}

// OpenExpunction checks a note. If tenant is not empty, it must be that tenant's.
func OpenExpunction(signed, tenant string, key *Trust) (Expunction, error) {
	c, extension, err := open(signed, tenant, expunctionOrigin, key)
	if err != nil {
		return Expunction{}, fmt.Errorf("the note of an expunged record %w", err)
	}
	fields := append(strings.Fields(extension), "", "", "", "")
	previous, previousErr := hex.DecodeString(fields[0])
	by, byErr := strconv.ParseUint(fields[3], 10, 62)
	if previousErr != nil || len(previous) != len(Hash{}) || byErr != nil || c.Size == 0 || by <= c.Size {
		return Expunction{}, fmt.Errorf("the note of an expunged record %w", errMalformed)
	}
	return Expunction{c.Tenant, c.Size, c.Root, Hash(previous), fields[1], fields[2], by, signed}, nil
}

// Link is what verification needs of the record.
func (x *Expunction) Link() Link {
	return Link{Sequence: x.Sequence, Previous: x.Previous, Digest: x.Digest}
}

// maxNamed bounds the expunged records that a result names.
const maxNamed = 1000

// A Tally counts expunged records, and names the first of them.
type Tally struct {
	Count uint64  `json:"expunged,omitempty"`
	Named []Named `json:"expunged_records,omitempty"`
}

// Named is an expunged record in a result.
type Named struct {
	Sequence   uint64 `json:"sequence_id"`
	ID         string `json:"id"`
	ReplacedBy string `json:"replaced_by"`
}

// Add counts one more.
func (t *Tally) Add(x Expunction) {
	if t.Count++; len(t.Named) < maxNamed {
		t.Named = append(t.Named, Named{x.Sequence, x.ID, x.ReplacedBy})
	}
}
