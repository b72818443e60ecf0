package chain

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"hash"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/lib/varint"
)

// A Head is the end of one tenant's chain, as the enricher holds it.
type Head struct {
	Tenant string
	Tree
	CreatedAt int64 // of the last record
	// KeyedUntil is the latest ts that is in the id of a record with an
	// idempotency key. An event with a later one cannot be a duplicate.
	KeyedUntil int64
	// Expired is the last sequence that retention may remove, and Boundary the
	// signed note that says so.
	Expired  uint64
	Boundary string
}

// Clone returns a copy that shares no memory that changes.
func (h *Head) Clone() *Head {
	clone := *h
	clone.Frontier = slices.Clone(h.Frontier)
	return &clone
}

// AppendBinary appends the form in which heads cross the streams.
func (h *Head) AppendBinary(dst []byte) []byte {
	dst = varint.AppendString(varint.AppendString(dst, h.Tenant), h.Boundary)
	dst = varint.AppendUints(dst, h.Size, uint64(h.CreatedAt), uint64(h.KeyedUntil), h.Expired, uint64(len(h.Frontier)))
	dst = append(dst, h.Last[:]...)
	for _, node := range h.Frontier {
		dst = append(dst, node[:]...)
	}
	return dst
}

// ReadHead reads what [Head.AppendBinary] wrote. The result shares no memory with r.
func ReadHead(r *varint.Reader) *Head {
	h := &Head{Tenant: strings.Clone(r.String()), Boundary: strings.Clone(r.String())}
	h.Size, h.CreatedAt, h.KeyedUntil, h.Expired = r.Uint(), int64(r.Uint()), int64(r.Uint()), r.Uint()
	h.Frontier = make([]Hash, min(r.Count(), 64))
	r.Fill(h.Last[:])
	for i := range h.Frontier {
		r.Fill(h.Frontier[i][:])
	}
	if !h.Valid() {
		r.Fail()
	}
	return h
}

// A Hasher computes the hashes of records. It is not safe for concurrent use.
type Hasher struct {
	macs []hash.Hash
	line []byte
	sum  Hash
}

// NewHasher takes the record_hash keys of epoch 1 and up.
func NewHasher(keys [][]byte) *Hasher {
	h := &Hasher{}
	for _, key := range keys {
		h.macs = append(h.macs, hmac.New(sha256.New, key))
	}
	return h
}

// Keys reads the record_hash keys of epoch 1 and up.
type Keys func(context.Context) ([][]byte, error)

// Hasher returns a hasher that knows every epoch so far.
func (read Keys) Hasher(ctx context.Context) (*Hasher, error) {
	keys, err := read(ctx)
	if err != nil {
		return nil, err
	}
	return NewHasher(keys), nil
}

// MAC returns the record_hash of a line. It reports false for an unknown epoch.
func (h *Hasher) MAC(line []byte, epoch uint16) (Hash, bool) {
	if epoch == 0 || int(epoch) > len(h.macs) {
		return Hash{}, false
	}
	mac := h.macs[epoch-1]
	mac.Reset()
	mac.Write(line)
	mac.Sum(h.sum[:0])
	return h.sum, true
}

// Seal makes e the next record of head's chain, and appends to stored the tree
// nodes that this completes.
func (h *Hasher) Seal(head *Head, e *event.Event, epoch uint16, now int64, stored []Node) []Node {
	head.CreatedAt = max(head.CreatedAt, now)
	e.SchemaVersion, e.KeyEpoch, e.CreatedAt = event.SchemaVersion, epoch, head.CreatedAt
	e.Sequence, e.PreviousHash = head.Size+1, head.Last
	h.line = e.AppendLine(h.line[:0])
	e.RecordHash, _ = h.MAC(h.line, epoch)
	return head.Add(sha256.Sum256(h.line), stored)
}

// Digest returns the SHA-256 of e's line, and whether e is as it was sealed.
func (h *Hasher) Digest(e *event.Event) (digest Hash, authentic bool) {
	h.line = e.AppendLine(h.line[:0])
	mac, known := h.MAC(h.line, e.KeyEpoch)
	return sha256.Sum256(h.line), known && hmac.Equal(mac[:], e.RecordHash[:]) && separate(e)
}

// separate reports whether each JSON field holds exactly one value. Otherwise
// text could move from one column to the one before and leave the line the same.
func separate(e *event.Event) bool {
	for i, value := range event.Values(e) {
		if event.Strings[i].Kind == event.JSON && rawjson.End(value, 0) != len(value) {
			return false
		}
	}
	return true
}
