package event

import (
	"encoding/binary"

	"github.com/annal-audit/annal/internal/lib/varint"
)

// The flags of the binary form. The bits above them say which of [Strings] follow.
const (
	flagSealed = 1 << iota
	flagLumi
	flagFirstString

	flagAlias = 1 << 63
)

// AppendBinary appends the form in which events cross the streams.
func (e *Event) AppendBinary(dst []byte) []byte {
	at, flags := len(dst), uint64(0)
	dst = binary.LittleEndian.AppendUint64(dst, 0)
	dst = binary.LittleEndian.AppendUint64(dst, uint64(e.TS))
	for i, value := range Values(e) {
		if value != "" {
			flags |= flagFirstString << i
			dst = varint.AppendString(dst, value)
		}
	}
	if e.Lumi {
		flags |= flagLumi
	}
	if e.Alias != nil && e.Sequence == 0 {
		flags |= flagAlias
		dst = varint.AppendString(binary.LittleEndian.AppendUint64(dst, uint64(e.Alias.TS)), e.Alias.ID)
	}
	if e.Sequence != 0 {
		flags |= flagSealed
		dst = binary.LittleEndian.AppendUint64(dst, uint64(e.CreatedAt))
		dst = varint.AppendUints(dst, e.Sequence, uint64(e.SchemaVersion), uint64(e.KeyEpoch))
		dst = append(append(dst, e.PreviousHash[:]...), e.RecordHash[:]...)
	}
	binary.LittleEndian.PutUint64(dst[at:], flags)
	return dst
}

// readBinary replaces e by the next event in r. Its strings share r's memory.
func (e *Event) readBinary(r *varint.Reader) {
	flags := r.Fixed64()
	*e = Event{TS: int64(r.Fixed64()), Lumi: flags&flagLumi != 0}
	if flags&^flagAlias >= flagFirstString<<len(Strings) {
		r.Fail() // a field of a later release, which must not be dropped
	}
	values := Values(e)
	for i := range values {
		if flags&(flagFirstString<<i) != 0 {
			values[i] = r.String()
		}
	}
	if flags&flagAlias != 0 {
		if e.Alias = (&Alias{TS: int64(r.Fixed64()), ID: r.String()}); len(e.Alias.ID) != IDLength {
			r.Fail()
		}
	}
	if flags&flagSealed != 0 {
		e.CreatedAt = int64(r.Fixed64())
		e.Sequence, e.SchemaVersion, e.KeyEpoch = r.Uint(), uint16(r.Uint()), uint16(r.Uint())
		r.Fill(e.PreviousHash[:])
		r.Fill(e.RecordHash[:])
	}
}

// DecodeAll appends to dst the events that follow each other in data.
func DecodeAll(dst []Event, data string) ([]Event, error) {
	r := varint.NewReader(data)
	for r.More() {
		dst = append(dst, Event{})
		dst[len(dst)-1].readBinary(r)
	}
	return dst, r.Err()
}
