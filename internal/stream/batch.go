package stream

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/klauspost/compress/s2"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/lib/varint"
)

// A Batch is one step of a partition: the records that some RAW messages became,
// and the state that they left. It is in SEALED whole or not at all.
type Batch struct {
	// RawPosition is where in RAW everything up to is sealed.
	RawPosition uint64
	// Cursors say how far beyond that some tenants have come.
	Cursors []Cursor
	// Snapshot says that Heads and Cursors have every tenant of the partition, and not only
	// those with records here.
	Snapshot bool
	Heads    []*chain.Head
	Runs     []Run
	Nodes    []TenantNode
	Receipts []Receipt
	Rejects  []Reject
	// Expunctions are the notes of the records that this batch expunges.
	Expunctions []string
	// Keyed says that a record has an idempotency key.
	Keyed bool
	// Pressing says that the enricher will soon wait for this batch to be stored.
	Pressing bool

	// First and Last are the positions of the batch's messages in SEALED.
	First, Last uint64
	// Positions has each of them, in a batch that has been read.
	Positions []uint64

	records string // compressed
}

// A Cursor is the last of a tenant's sections that is sealed.
type Cursor struct {
	Tenant string
	Place
}

// A Run says which of a tenant's records are in a batch.
type Run struct {
	Tenant      string
	First, Last uint64
	CreatedAt   int64 // of all of them
}

// A TenantNode is a node of one tenant's tree.
type TenantNode struct {
	Tenant string
	chain.Node
}

// A Reject is a part of a producer's NATS message that could not be accepted.
type Reject struct {
	Tenant   string // empty if the subject named none
	Position uint64 // of the message in RAW
	Index    uint64 // of the item in the message
	Received int64
	Reason   string
	Payload  string // redacted
}

// Omit takes out what concerns some tenants, and reports whether there was any. Their records stay, without a run.
func (b *Batch) Omit(omitted func(tenant string) bool) bool {
	count := func() int { return len(b.Runs) + len(b.Nodes) + len(b.Rejects) + len(b.Expunctions) + len(b.Receipts) }
	before := count()
	b.Runs = slices.DeleteFunc(b.Runs, func(r Run) bool { return omitted(r.Tenant) })
	b.Nodes = slices.DeleteFunc(b.Nodes, func(n TenantNode) bool { return omitted(n.Tenant) })
	b.Rejects = slices.DeleteFunc(b.Rejects, func(r Reject) bool { return omitted(r.Tenant) })
	b.Expunctions = slices.DeleteFunc(b.Expunctions, func(signed string) bool { return omitted(chain.TenantOf(signed)) })
	b.Receipts = slices.DeleteFunc(b.Receipts, func(r Receipt) bool { return omitted(r.Tenant) })
	return count() < before
}

// SetRecords compresses records in binary form into the batch. It returns
// scratch, which it may have grown, and which is in use until the batch is stored.
func (b *Batch) SetRecords(records, scratch []byte) []byte {
	scratch = s2.Encode(scratch[:cap(scratch)], records)
	b.records = varint.View(scratch)
	return scratch
}

// Count is the number of records.
func (b *Batch) Count() (n int) {
	for _, run := range b.Runs {
		n += int(run.Last - run.First + 1)
	}
	return n
}

// Size is the size of the records in binary form, and of the rejects.
func (b *Batch) Size() int {
	size, _ := s2.DecodedLen(varint.Bytes(b.records))
	for _, reject := range b.Rejects {
		size += len(reject.Payload) + len(reject.Reason)
	}
	return size
}

// Weight stands for the work of storing the batch: its size, and something for each row.
func (b *Batch) Weight() int { return b.Size() + 200*b.Count() }

// maxBatchRecords is what the compression's format allows. An enricher seals far less,
// but one of format 1 had no limit, and what it sealed must be stored.
const maxBatchRecords = math.MaxUint32

// An Unpacker decodes the records of one batch after another in the same memory.
type Unpacker struct {
	buffer  []byte
	records []event.Event
}

// Release frees the memory if a batch has made it unusually large.
func (u *Unpacker) Release() {
	if cap(u.buffer) > 32<<20 || cap(u.records) > 50_000 {
		*u = Unpacker{}
	}
}

// Records returns the batch's records, which are valid until the next call.
func (u *Unpacker) Records(b *Batch) (_ []event.Event, err error) {
	if b.records == "" {
		return nil, nil
	}
	if u.buffer, err = decompress(u.buffer, b.records, maxBatchRecords); err != nil {
		return nil, err
	}
	u.records, err = event.DecodeAll(u.records[:0], varint.View(u.buffer))
	return u.records, err
}

const (
	flagSnapshot = 1 << iota
	flagKeyed
	flagPressing
)

// encode returns the version, the state, a MAC of the state, and the records,
// which have MACs of their own. Checkpoints are signed from the state, so it
// must not be possible to plant one.
func (b *Batch) encode(dst, key []byte) []byte {
	flags := uint64(0)
	if b.Snapshot {
		flags |= flagSnapshot
	}
	if b.Keyed {
		flags |= flagKeyed
	}
	if b.Pressing {
		flags |= flagPressing
	}
	state := varint.AppendUints(nil, flags, b.RawPosition, uint64(len(b.Heads)))
	for _, head := range b.Heads {
		state = head.AppendBinary(state)
	}
	state = varint.AppendUints(state, uint64(len(b.Runs)))
	for _, run := range b.Runs {
		state = varint.AppendUints(varint.AppendString(state, run.Tenant), run.First, run.Last, uint64(run.CreatedAt))
	}
	state = varint.AppendUints(state, uint64(len(b.Nodes)))
	for _, node := range b.Nodes {
		state = append(varint.AppendUints(varint.AppendString(state, node.Tenant), uint64(node.Level), node.Index), node.Hash[:]...)
	}
	state = varint.AppendUints(state, uint64(len(b.Receipts)))
	for _, r := range b.Receipts {
		state = varint.AppendString(varint.AppendUints(varint.AppendString(state, r.Process), r.Number, r.Duplicates), r.Result)
		state = varint.AppendString(state, r.Tenant)
	}
	state = varint.AppendUints(state, uint64(len(b.Rejects)))
	for _, r := range b.Rejects {
		state = varint.AppendUints(varint.AppendString(state, r.Tenant), r.Position, r.Index, uint64(r.Received))
		state = varint.AppendString(varint.AppendString(state, r.Reason), r.Payload)
	}
	state = varint.AppendUints(state, uint64(len(b.Cursors)))
	for _, c := range b.Cursors {
		state = varint.AppendUints(varint.AppendString(state, c.Tenant), c.Position, uint64(c.Index))
	}
	for _, signed := range b.Expunctions {
		state = varint.AppendString(state, signed)
	}
	dst = varint.AppendString(append(dst, batchVersion), varint.View(state))
	return varint.AppendString(append(dst, sign(key, "batch", varint.View(state))...), b.records)
}

func sign(key []byte, purpose, content string) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(varint.AppendString(nil, purpose))
	mac.Write(varint.Bytes(content))
	return mac.Sum(nil)
}

var errForged = errors.New("a message in NATS was not written by this installation; someone else can publish to Annal's subjects")

func decodeBatch(data, key []byte) (*Batch, error) {
	outer := varint.NewReader(varint.View(data))
	if err := readVersion(outer, batchVersion); err != nil {
		return nil, err
	}
	state, mac, records := outer.String(), outer.Take(sha256.Size), outer.String()
	if err := outer.Err(); err != nil {
		return nil, err
	}
	if !hmac.Equal(varint.Bytes(mac), sign(key, "batch", state)) {
		return nil, errForged
	}
	r := varint.NewReader(state)
	flags := r.Uint()
	b := &Batch{Snapshot: flags&flagSnapshot != 0, Keyed: flags&flagKeyed != 0, Pressing: flags&flagPressing != 0, RawPosition: r.Uint(), records: records}
	for range r.Count() {
		b.Heads = append(b.Heads, chain.ReadHead(r))
	}
	for range r.Count() {
		b.Runs = append(b.Runs, Run{r.String(), r.Uint(), r.Uint(), int64(r.Uint())})
	}
	for range r.Count() {
		node := TenantNode{r.String(), chain.Node{Level: uint8(r.Uint()), Index: r.Uint()}}
		r.Fill(node.Hash[:])
		b.Nodes = append(b.Nodes, node)
	}
	for range r.Count() {
		receipt := Receipt{Address: Address{r.String(), r.Uint()}, Duplicates: r.Uint(), Result: r.String()}
		if data[0] > 1 {
			receipt.Tenant = r.String()
		}
		b.Receipts = append(b.Receipts, receipt)
	}
	for range r.Count() {
		b.Rejects = append(b.Rejects, Reject{r.String(), r.Uint(), r.Uint(), int64(r.Uint()), r.String(), r.String()})
	}
	if data[0] > 1 {
		for range r.Count() {
			b.Cursors = append(b.Cursors, Cursor{strings.Clone(r.String()), Place{r.Uint(), int(r.Uint())}})
		}
	}
	for r.More() {
		b.Expunctions = append(b.Expunctions, r.String())
	}
	return b, r.Err()
}
