package bundle

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/lib/varint"
)

// A Visitor sees a bundle's content as it is read, before it is known to be authentic, and can ask more of it.
type Visitor struct {
	// Record gets no line for an expunged record, for which Expunged is called first.
	Record   func(sequence uint64, digest chain.Hash, line []byte) error
	Expunged func(chain.Expunction)
	// Node gets the nodes that the bundle lists, and those at [chain.StoredLevel] and above that it implies.
	Node func(chain.Node)
	// Kept, if set, is an earlier checkpoint with whose records the log must start.
	Kept     *chain.Checkpoint
	Expected Expected
}

type checker struct {
	Proof
	visit Visitor
	tree  chain.Tree
	seen  Header
	nodes []chain.Node
	// awaited has the notes whose events are still to come, by the sequence of the event.
	awaited  map[uint64]string
	boundary chain.Boundary
	// held counts the records within the expected range.
	held uint64
	// roots has the tree's root at the sizes of the boundary and of the kept checkpoint, if it has passed through them.
	roots map[uint64]chain.Hash
}

// Verify checks a bundle in constant memory. Its errors name the line.
func Verify(src io.Reader, key *chain.Trust, visit Visitor) (Proof, error) {
	lines := bufio.NewScanner(src)
	lines.Buffer(make([]byte, 64<<10), maxLine)
	c := &checker{visit: visit, awaited: map[uint64]string{}, roots: map[uint64]chain.Hash{0: sha256.Sum256(nil)}}
	ended := false
	number := 1
	for ; lines.Scan(); number++ {
		var err error
		switch line := lines.Bytes(); {
		case number == 1:
			key, err = c.header(bytes.TrimPrefix(line, []byte("\uFEFF")), key)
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
	return c.Proof, cmp.Or(c.holdAgainst(visit.Kept), c.meets(visit.Expected, c.held))
}

func strictly(line []byte, into any) error {
	decoder := json.NewDecoder(bytes.NewReader(line))
	decoder.DisallowUnknownFields()
	if _, err := rawjson.Compact(nil, line); err != nil || decoder.Decode(into) != nil {
		return errors.New("it is malformed, or has something that no hash or signature covers")
	}
	return nil
}

// onlyAsWritten refuses a line with anything more than what has been read from it. No hash covers that, so it could say anything.
func onlyAsWritten(line, written []byte) error {
	if !bytes.Equal(line, bytes.TrimSuffix(written, []byte("\n"))) {
		return errors.New("it has something that no hash or signature covers")
	}
	return nil
}

// alone refuses a note with further signature lines, which nobody checks.
func alone(signed string) error {
	if _, signatures, _ := strings.Cut(signed, "\n\n"); strings.Count(signatures, "\n") > 1 {
		return errors.New("its note has lines that no hash or signature covers")
	}
	return nil
}

// header returns the trust with the keys that the bundle has.
func (c *checker) header(line []byte, key *chain.Trust) (_ *chain.Trust, err error) {
	switch err := strictly(line, &c.Header); {
	case c.Version > Version:
		return nil, errors.New("the bundle is from a later release of Annal")
	case c.Version < 1 || c.Tenant == "":
		return nil, errors.New("it is not the header of an evidence bundle")
	case err != nil:
		return nil, errors.New("the header is malformed, or has something that no hash or signature covers")
	}
	if err := cmp.Or(onlyAsWritten(line, AppendHeader(nil, c.Header)), alone(c.Boundary)); err != nil {
		return nil, err
	}
	if key, err = key.With(c.Keys); err != nil || c.Boundary == "" {
		return key, err
	}
	c.boundary, err = chain.OpenBoundary(c.Boundary, c.Tenant, key)
	c.Expired = c.boundary.Size
	return key, err
}

// Successions returns those in the header of a bundle, which is not checked.
func Successions(src io.Reader) []string {
	var header Header
	line, _ := bufio.NewReader(io.LimitReader(src, MaxHeader)).ReadBytes('\n')
	_ = json.Unmarshal(bytes.TrimPrefix(line, []byte("\uFEFF")), &header) // Verify says what is wrong
	return header.Keys
}

// MaxHeader has room for a thousand successions.
const MaxHeader = 1 << 20

func (c *checker) add(n chain.Node) {
	c.nodes = c.tree.AddNode(n, c.nodes[:0])
	if c.tree.Size == c.Expired || c.visit.Kept != nil && c.tree.Size == c.visit.Kept.Size {
		c.roots[c.tree.Size] = c.tree.Root()
	}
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
	if rawjson.Text(rawjson.Get(text, "tenant_id")) != c.Tenant {
		return fmt.Errorf("record %d is not of the header's tenant; one of the two was changed", sequence)
	}
	if signed, awaited := c.awaited[sequence]; awaited && rawjson.Text(rawjson.Get(text, "metadata", "note")) != signed {
		return fmt.Errorf("record %d is not the event that an expunged record names", sequence)
	}
	delete(c.awaited, sequence)
	return c.link(chain.Link{Sequence: sequence, Previous: previous, Digest: sha256.Sum256(line)}, line)
}

func (c *checker) expunged(line []byte, key *chain.Trust) error {
	var parsed expungedLine
	if err := strictly(line, &parsed); err != nil {
		return err
	}
	x, err := chain.OpenExpunction(parsed.Expunged.Note, c.Tenant, key)
	if err != nil {
		return err
	}
	if err := alone(x.Note); err != nil {
		return err
	}
	if !bytes.Equal(line, AppendExpunged(nil, x)) {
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
	case sequence == c.Expired+1 && previous != c.boundary.Last:
		return fmt.Errorf("record %d does not have the previous_hash with which the log starts", sequence)
	case c.seen.Count == 0:
		c.seen.First, c.Before = sequence, previous
	case sequence == c.seen.Last+1 && previous != c.After:
		return fmt.Errorf("record %d does not have the hash that record %d names; one of the two was changed", sequence-1, sequence)
	}
	c.seen.Last, c.After = sequence, link.Digest
	if c.seen.Count++; c.visit.Expected.covers(sequence) {
		c.held++
	}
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
	n.Hash = chain.Hash(hash)
	if err := onlyAsWritten(line, AppendNode(nil, n)); err != nil {
		return err
	}
	if c.visit.Node != nil {
		c.visit.Node(n)
	}
	c.add(n)
	return nil
}

func (c *checker) checkpoint(line []byte, key *chain.Trust) (err error) {
	var parsed struct{ Checkpoint string }
	if err := cmp.Or(strictly(line, &parsed), onlyAsWritten(line, AppendCheckpoint(nil, parsed.Checkpoint)), alone(parsed.Checkpoint)); err != nil {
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
	case c.Expired > 0 && (c.roots[c.Expired] != c.boundary.Root || c.Count > 0 && c.First <= c.Expired):
		return fmt.Errorf("the bundle does not start with the %d records of its retention boundary", c.Expired)
	}
	return nil
}

func (c *checker) holdAgainst(kept *chain.Checkpoint) error {
	if kept == nil {
		return nil
	}
	switch root, passed := c.roots[kept.Size]; {
	case kept.Tenant != c.Tenant:
		return fmt.Errorf("the bundle is of tenant %q, and the kept checkpoint of %q", c.Tenant, kept.Tenant)
	case kept.Size > c.tree.Size:
		return fmt.Errorf("the kept checkpoint has %d records, and the bundle's only %d; the bundle is the older one, or the log was rolled back", kept.Size, c.tree.Size)
	case !passed:
		return fmt.Errorf("the bundle cannot be held against the kept checkpoint, because one of its nodes spans that one's end; ask for a bundle that has record %d", kept.Size+1)
	case root != kept.Root:
		return fmt.Errorf("the first %d records are not those of the kept checkpoint; the log was rewritten", kept.Size)
	}
	return nil
}
