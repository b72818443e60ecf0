// Package bundle is the evidence bundle: a JSON-lines file of records, with the
// tree nodes that tie them to a signed checkpoint. Checking one takes only a
// public key. docs/format.md specifies it.
package bundle

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
	"golang.org/x/mod/sumdb/note"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/lib/varint"
)

// Version is that of a bundle with expunged records. Any other is written in PlainVersion, which every release reads.
const (
	Version      = 2
	PlainVersion = 1
)

// maxLine is above any record that enrichment can make.
const maxLine = 64 << 20

// A Header is a bundle's first line.
type Header struct {
	Version int    `json:"annal_bundle"`
	Tenant  string `json:"tenant_id"`
	First   uint64 `json:"first_sequence"`
	Last    uint64 `json:"last_sequence"`
	Count   uint64 `json:"count"`
	// Expunged is how many of Count are only digests.
	Expunged uint64 `json:"expunged,omitempty"`
}

// Complete reports whether no record between the first and the last is left out.
func (h Header) Complete() bool { return h.Count > 0 && h.Count == h.Last-h.First+1 }

// AppendNode appends the line that stands for records which are not in the bundle.
func AppendNode(dst []byte, n chain.Node) []byte {
	return fmt.Appendf(dst, `{"node":{"level":%d,"index":%d,"hash":"%x"}}`+"\n", n.Level, n.Index, n.Hash)
}

// expungedLine is the line that stands for an expunged record. The note vouches for the rest.
type expungedLine struct {
	Expunged struct {
		chain.Named
		Note string `json:"note"`
	} `json:"expunged"`
}

// AppendExpunged appends that line, without a newline.
func AppendExpunged(dst []byte, x chain.Expunction) []byte {
	return fmt.Appendf(dst, `{"expunged":{"sequence_id":%d,"id":%s,"replaced_by":%s,"note":%s}}`, x.Sequence, rawjson.Quote(x.ID), rawjson.Quote(x.ReplacedBy), rawjson.Quote(x.Note))
}

// AppendCheckpoint appends a bundle's last line.
func AppendCheckpoint(dst []byte, signed string) []byte {
	return append(rawjson.AppendQuoted(append(dst, `{"checkpoint":`...), signed), "}\n"...)
}

// A Proof is what a bundle proves.
type Proof struct {
	Header
	Checkpoint chain.Checkpoint
	// Before is the first record's previous_hash, and After the hash of the last record.
	Before, After chain.Hash
	Tally         chain.Tally
}

func (p Proof) String() string {
	if p.Complete() && p.Expunged > 0 {
		return fmt.Sprintf("the log of tenant %s is complete from sequence %d to %d, but for %s expunged", p.Tenant, p.First, p.Last, english.Plural(int(p.Expunged), "record that was", "records that were"))
	}
	if p.Complete() {
		return fmt.Sprintf("the log of tenant %s is complete from sequence %d to %d", p.Tenant, p.First, p.Last)
	}
	return fmt.Sprintf("these %s records are in the log of tenant %s", humanize.Comma(int64(p.Count)), p.Tenant)
}

// A Visitor sees a bundle's content as it is read, before it is known to be authentic.
type Visitor struct {
	// Record gets no line for an expunged record, for which Expunged is called first.
	Record   func(sequence uint64, digest chain.Hash, line []byte) error
	Expunged func(chain.Expunction)
	// Node gets the nodes that the bundle lists, and those at [chain.StoredLevel] and above that it implies.
	Node func(chain.Node)
}

type checker struct {
	Proof
	visit Visitor
	tree  chain.Tree
	seen  Header
	nodes []chain.Node
	// awaited has the notes whose events are still to come, by the sequence of the event.
	awaited map[uint64]string
}

// Verify checks a bundle in constant memory. Its errors name the line.
func Verify(src io.Reader, key note.Verifier, visit Visitor) (Proof, error) {
	lines := bufio.NewScanner(src)
	lines.Buffer(make([]byte, 64<<10), maxLine)
	c := &checker{visit: visit, awaited: map[uint64]string{}}
	ended := false
	number := 1
	for ; lines.Scan(); number++ {
		var err error
		switch line := lines.Bytes(); {
		case number == 1:
			err = c.header(bytes.TrimPrefix(line, []byte("\uFEFF")))
		case len(line) == 0:
		case ended:
			err = errors.New("something follows the checkpoint")
		case bytes.HasPrefix(line, []byte(`{"schema_version":`)):
			err = c.record(line)
		case bytes.HasPrefix(line, []byte(`{"expunged":`)) && c.Version > PlainVersion:
			err = c.expunged(line, key)
		case bytes.HasPrefix(line, []byte(`{"node":`)):
			err = c.node(line)
		case bytes.HasPrefix(line, []byte(`{"checkpoint":`)):
			ended, err = true, c.checkpoint(line, key)
		default:
			err = errors.New("it is not a record, a node or a checkpoint")
		}
		if err != nil {
			return c.Proof, fmt.Errorf("line %d: %w", number, err)
		}
	}
	if err := lines.Err(); err != nil {
		return c.Proof, fmt.Errorf("line %d: %w", number, err)
	}
	if !ended {
		return c.Proof, fmt.Errorf("line %d: the bundle ends without its checkpoint; it has been cut off", number)
	}
	return c.Proof, nil
}

func strictly(line []byte, into any) error {
	decoder := json.NewDecoder(bytes.NewReader(line))
	decoder.DisallowUnknownFields()
	if _, err := rawjson.Compact(nil, line); err != nil || decoder.Decode(into) != nil {
		return errors.New("it is malformed")
	}
	return nil
}

func (c *checker) header(line []byte) error {
	switch err := strictly(line, &c.Header); {
	case c.Version > Version:
		return errors.New("the bundle is from a later release of Annal")
	case err != nil || c.Version < 1 || c.Tenant == "":
		return errors.New("it is not the header of an evidence bundle")
	}
	return nil
}

func (c *checker) add(n chain.Node) {
	c.nodes = c.tree.AddNode(n, c.nodes[:0])
	for _, implied := range c.nodes {
		if c.visit.Node != nil {
			c.visit.Node(implied)
		}
	}
}

func (c *checker) record(line []byte) error {
	text := varint.View(line)
	sequence, _ := strconv.ParseUint(rawjson.Get(text, "sequence_id"), 10, 64)
	// The line ends with "previous_hash":"…"}.
	var previous chain.Hash
	if _, err := hex.Decode(previous[:], line[max(0, len(line)-66):len(line)-2]); err != nil {
		return fmt.Errorf("record %d is malformed", sequence)
	}
	if signed, awaited := c.awaited[sequence]; awaited && rawjson.Text(rawjson.Get(text, "metadata", "note")) != signed {
		return fmt.Errorf("record %d is not the event that an expunged record names", sequence)
	}
	delete(c.awaited, sequence)
	return c.link(chain.Link{Sequence: sequence, Previous: previous, Digest: sha256.Sum256(line)}, line)
}

func (c *checker) expunged(line []byte, key note.Verifier) error {
	var parsed expungedLine
	if err := strictly(line, &parsed); err != nil {
		return err
	}
	x, err := chain.OpenExpunction(parsed.Expunged.Note, c.Tenant, key)
	if err != nil {
		return err
	}
	if !bytes.Equal(bytes.TrimSpace(line), AppendExpunged(nil, x)) {
		return fmt.Errorf("the line of expunged record %d does not say what its note says", x.Sequence)
	}
	c.awaited[x.By] = x.Note
	c.Tally.Add(x)
	if c.visit.Expunged != nil {
		c.visit.Expunged(x)
	}
	return c.link(x.Link(), nil)
}

// link adds a record, or what stands for it.
func (c *checker) link(link chain.Link, line []byte) error {
	sequence, previous := link.Sequence, link.Previous
	switch {
	case sequence != c.tree.Size+1:
		return fmt.Errorf("record %d stands where record %d belongs; records were removed, added or reordered", sequence, c.tree.Size+1)
	case c.seen.Count == 0:
		c.seen.First, c.Before = sequence, previous
	case sequence == c.seen.Last+1 && previous != c.After:
		return fmt.Errorf("record %d does not have the hash that record %d names; one of the two was changed", sequence-1, sequence)
	}
	c.seen.Last, c.After = sequence, link.Digest
	c.seen.Count++
	c.add(chain.Node{Index: c.tree.Size, Hash: chain.LeafHash(c.After)})
	if c.visit.Record != nil {
		return c.visit.Record(sequence, c.After, line)
	}
	return nil
}

func (c *checker) node(line []byte) error {
	var parsed struct {
		Node struct {
			Level uint8
			Index uint64
			Hash  string
		}
	}
	if err := strictly(line, &parsed); err != nil {
		return err
	}
	hash, err := hex.DecodeString(parsed.Node.Hash)
	n := chain.Node{Level: parsed.Node.Level, Index: parsed.Node.Index}
	if err != nil || len(hash) != len(n.Hash) || n.Level > 60 || n.Index >= 1<<(61-n.Level) {
		return errors.New("it is malformed")
	}
	if n.Start() != c.tree.Size {
		return fmt.Errorf("the node does not start after record %d; records were removed, added or reordered", c.tree.Size)
	}
	if n.Hash = chain.Hash(hash); c.visit.Node != nil {
		c.visit.Node(n)
	}
	c.add(n)
	return nil
}

func (c *checker) checkpoint(line []byte, key note.Verifier) (err error) {
	var parsed struct{ Checkpoint string }
	if err := strictly(line, &parsed); err != nil {
		return err
	}
	if c.Checkpoint, err = chain.OpenCheckpoint(parsed.Checkpoint, c.Tenant, key); err != nil {
		return err
	}
	switch {
	case c.tree.Size != c.Checkpoint.Size:
		return fmt.Errorf("the bundle accounts for %d records, and its checkpoint for %d", c.tree.Size, c.Checkpoint.Size)
	case c.tree.Root() != c.Checkpoint.Root && c.seen.Complete():
		return fmt.Errorf("the bundle does not have the root that the checkpoint has; record %d, the records up to it or a node was changed", c.seen.Last)
	case c.tree.Root() != c.Checkpoint.Root:
		return fmt.Errorf("the bundle does not have the root that the checkpoint has; a node or a record from %d to %d was changed", c.seen.First, c.seen.Last)
	case c.seen.Count != c.Count || c.seen.First != c.First || c.seen.Last != c.Last:
		return fmt.Errorf("the header promises %d records from %d to %d, and the bundle has %d from %d to %d", c.Count, c.First, c.Last, c.seen.Count, c.seen.First, c.seen.Last)
	case c.Tally.Count != c.Expunged:
		return fmt.Errorf("the header promises %d expunged records, and the bundle has %d", c.Expunged, c.Tally.Count)
	}
	return nil
}
