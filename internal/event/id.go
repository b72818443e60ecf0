package event

import (
	"cmp"
	"crypto/hmac"
	crand "crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/oklog/ulid/v2"

	"github.com/annal-audit/annal/internal/lib/varint"
)

const (
	// IDPrefix starts every id.
	IDPrefix = "evt_"
	// IDLength is the length of every id.
	IDLength = len(IDPrefix) + ulid.EncodedSize
	// UntimedPrefix starts the ids whose time part is zero, which says nothing
	// about the event's ts.
	UntimedPrefix = IDPrefix + "0000000000"
)

// An Alias is what format 1 made of a keyed input that is now read differently. If that is in the log, the input is a repeat.
type Alias struct {
	Key, ID string
	TS      int64
}

// A Stamper gives events their id and default time. It is not safe for concurrent use.
type Stamper struct {
	mac     hash.Hash
	random  *rand.ChaCha8
	scratch []byte

	// last is the random part of the last id, which went to a tenant's event from a request received at some time.
	last     [10]byte
	tenant   string
	received int64
}

// NewStamper derives the ids of keyed events from key.
func NewStamper(key []byte) *Stamper {
	var seed [32]byte
	_, _ = crand.Read(seed[:]) // it never fails
	return &Stamper{mac: hmac.New(sha256.New, key), random: rand.NewChaCha8(seed)}
}

// Stamp sets e.ID, and e.TS if it has none. sent is the event as it arrived, in
// compact form. An event with an idempotency key gets the same id every time.
func (s *Stamper) Stamp(e *Event, sent string, received int64) {
	if e.Alias != nil {
		former := Event{TenantID: e.TenantID, AppID: e.AppID, IdempotencyKey: e.Alias.Key, TS: e.Alias.TS}
		s.Stamp(&former, sent, received)
		e.Alias = &Alias{ID: former.ID, TS: former.TS}
	}
	var id ulid.ULID
	sent, e.Identity = cmp.Or(e.Identity, sent), ""
	keyed := e.IdempotencyKey != ""
	if e.TS != NoTime || !keyed {
		if e.TS == NoTime {
			e.TS = received
		}
		_ = id.SetTime(uint64(e.TS / int64(time.Millisecond))) // in range until the year 10889
	} else {
		e.TS = received
	}

	if keyed {
		s.scratch = varint.AppendString(varint.AppendString(varint.AppendString(s.scratch[:0], e.TenantID), e.AppID), e.IdempotencyKey)
		s.mac.Reset()
		s.mac.Write(s.scratch)
		s.mac.Write(varint.Bytes(sent))
		s.scratch = s.mac.Sum(s.scratch[:0])
		copy(id[6:], s.scratch)
	} else {
		copy(id[6:], s.nextRandom(e.TenantID, received))
	}
	var text [IDLength]byte
	_ = id.MarshalTextTo(text[copy(text[:], IDPrefix):])
	e.ID = string(text[:])
}

// nextRandom counts on from a random number within one request, because such ids compress.
// It starts anew for each tenant, which so learns nothing of the others' events.
func (s *Stamper) nextRandom(tenant string, received int64) []byte {
	count := binary.BigEndian.Uint16(s.last[8:]) + 1
	if count == 0 || tenant != s.tenant || received != s.received || s.last == [10]byte{} {
		s.tenant, s.received = strings.Clone(tenant), received
		_, _ = s.random.Read(s.last[:])
	} else {
		binary.BigEndian.PutUint16(s.last[8:], count)
	}
	return s.last[:]
}

// NewID returns a random id for an event at some time.
func NewID(ts int64) string {
	return IDPrefix + ulid.MustNew(uint64(ts/int64(time.Millisecond)), crand.Reader).String() // in range until the year 10889
}

// IDTime returns the millisecond that id encodes, in nanoseconds. It reports
// false if id is not an event id.
func IDTime(id string) (ns int64, ok bool) {
	text, ok := strings.CutPrefix(id, IDPrefix)
	parsed, err := ulid.ParseStrict(text)
	if !ok || err != nil || parsed.Time() > uint64(MaxTime/time.Millisecond) {
		return 0, false
	}
	return int64(parsed.Time()) * int64(time.Millisecond), true
}

// KeyedTime is the time in a keyed event's id. That of an untimed event is zero.
func (e *Event) KeyedTime() int64 {
	if strings.HasPrefix(e.ID, UntimedPrefix) {
		return 0
	}
	return e.TS - e.TS%int64(time.Millisecond)
}
