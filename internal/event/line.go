package event

import (
	"encoding/hex"
	"strconv"
	"time"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// AppendLine appends the record line: the exact bytes that are hashed, without
// a newline. docs/format.md specifies it.
func (e *Event) AppendLine(dst []byte) []byte {
	dst = strconv.AppendUint(append(dst, `{"schema_version":`...), uint64(e.SchemaVersion), 10)
	dst = strconv.AppendUint(append(dst, `,"sequence_id":`...), e.Sequence, 10)
	dst = AppendTime(append(dst, `,"ts":"`...), e.TS)
	dst = append(dst, '"')
	for i, value := range Values(e) {
		switch f := Strings[i]; {
		case value == "":
		case f.Kind == JSON:
			dst = append(append(dst, f.prefix...), value...)
		default:
			dst = rawjson.AppendQuoted(append(dst, f.prefix...), value)
		}
	}
	dst = AppendTime(append(dst, `,"created_at":"`...), e.CreatedAt)
	dst = strconv.AppendUint(append(dst, `","key_epoch":`...), uint64(e.KeyEpoch), 10)
	dst = hex.AppendEncode(append(dst, `,"previous_hash":"`...), e.PreviousHash[:])
	return append(dst, `"}`...)
}

// AppendJSON appends the event as the API serves it: the record line with the
// two fields that are outside it.
func (e *Event) AppendJSON(dst []byte) []byte {
	dst = e.AppendLine(dst)
	dst = hex.AppendEncode(append(dst[:len(dst)-1], `,"record_hash":"`...), e.RecordHash[:])
	if e.WormRef == "" {
		return append(dst, `","worm_ref":null}`...)
	}
	return append(rawjson.AppendQuoted(append(dst, `","worm_ref":`...), e.WormRef), '}')
}

// AsSent returns the fields that a producer sets, as a native event.
func (e *Event) AsSent() string {
	var members []rawjson.Member
	for _, f := range Fields {
		switch text := f.Text(e); {
		case f.Own || text == "" || f.Name == "ts" && e.TS == NoTime:
		case f.Kind == JSON:
			members = append(members, rawjson.Member{Name: f.Name, Value: text})
		default:
			members = append(members, rawjson.Member{Name: f.Name, Value: rawjson.Quote(text)})
		}
	}
	return rawjson.Object(members)
}

// ParseLine reads a record line, and reports whether [Event.AppendLine] gives the
// same bytes again. The event's strings share the line's memory.
func ParseLine(line string) (e Event, ok bool) {
	number := func(text string) uint64 {
		n, _ := strconv.ParseUint(text, 10, 64)
		return n
	}
	for name, value := range rawjson.Members(line) {
		switch f, text := Lookup(name), rawjson.Text(value); {
		case f == nil:
		case f.Kind == JSON:
			*f.Of(&e) = value
		case f.Of != nil:
			*f.Of(&e) = text
		case name == "ts":
			e.TS, _ = ParseTime(text, time.UTC)
		case name == "created_at":
			e.CreatedAt, _ = ParseTime(text, time.UTC)
		case name == "sequence_id":
			e.Sequence = number(text)
		case name == "schema_version":
			e.SchemaVersion = uint16(number(text))
		case name == "key_epoch":
			e.KeyEpoch = uint16(number(text))
		case name == "previous_hash":
			hash, _ := hex.DecodeString(text)
			copy(e.PreviousHash[:], hash)
		}
	}
	return e, string(e.AppendLine(make([]byte, 0, len(line)))) == line
}

// Size is the number of bytes in the event's strings.
func (e *Event) Size() (n int) {
	for _, value := range Values(e) {
		n += len(value)
	}
	return n
}
