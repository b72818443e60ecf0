// Package varint has the primitives of Annal's binary messages: varints and
// length-prefixed strings, read without copying.
package varint

import (
	"encoding/binary"
	"errors"
	"unsafe"
)

// ErrMalformed reports a message that is cut short or is not one of Annal's.
var ErrMalformed = errors.New("malformed internal message")

// AppendString appends s with its length in front.
func AppendString(dst []byte, s string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(s))), s...)
}

// AppendUints appends each value as a varint.
func AppendUints(dst []byte, values ...uint64) []byte {
	for _, v := range values {
		dst = binary.AppendUvarint(dst, v)
	}
	return dst
}

// View returns b as a string without copying. b must not change while the
// string, or any part of it, is in use.
func View(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// Bytes returns s as a slice without copying. Nothing may write to it.
func Bytes(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }

// Reader reads a message. After the first fault every read gives a zero value,
// so callers check [Reader.Err] once at the end.
type Reader struct {
	rest   string
	failed bool
}

// NewReader reads data.
func NewReader(data string) *Reader { return &Reader{rest: data} }

// More reports whether anything is left.
func (r *Reader) More() bool { return r.rest != "" }

// Fail marks the message as malformed.
func (r *Reader) Fail() { r.rest, r.failed = "", true }

// Err is [ErrMalformed] after a fault.
func (r *Reader) Err() error {
	if r.failed {
		return ErrMalformed
	}
	return nil
}

// Take reads n bytes.
func (r *Reader) Take(n uint64) string {
	if n > uint64(len(r.rest)) {
		r.Fail()
		return ""
	}
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken
}

// Fill reads len(dst) bytes into dst.
func (r *Reader) Fill(dst []byte) { copy(dst, r.Take(uint64(len(dst)))) }

// Uint reads a varint.
func (r *Reader) Uint() uint64 {
	v, n := binary.Uvarint(Bytes(r.rest))
	if n <= 0 {
		r.Fail()
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// Count reads the length of a list, which cannot exceed the bytes that are left.
func (r *Reader) Count() int {
	n := r.Uint()
	if n > uint64(len(r.rest)) {
		r.Fail()
		return 0
	}
	return int(n)
}

// Fixed64 reads eight bytes, least significant first.
func (r *Reader) Fixed64() uint64 {
	var b [8]byte
	r.Fill(b[:])
	return binary.LittleEndian.Uint64(b[:])
}

// String reads what [AppendString] wrote.
func (r *Reader) String() string { return r.Take(r.Uint()) }
