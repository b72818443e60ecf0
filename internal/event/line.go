package event

import (
	"encoding/hex"
	"strconv"

	"github.com/annal-audit/annal/internal/rawjson"
)

// AppendLine appends the record line: the exact bytes that are hashed, without
// a newline. docs/format.md specifies it.
func (e *Event) AppendLine(dst []byte) []byte {
	dst = strconv.AppendUint(append(dst, `{"schema_version":`...), uint64(e.SchemaVersion), 10)
	dst = strconv.AppendUint(append(dst, `,"sequence_id":`...), e.Sequence, 10)
	dst = AppendTime(append(dst, `,"ts":"`...), e.TS)
	dst = append(dst, '"')
	for _, f := range Strings {
		switch value := *f.Of(e); {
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

// Size is the number of bytes in the event's strings.
func (e *Event) Size() (n int) {
	for _, f := range Strings {
		n += len(*f.Of(e))
	}
	return n
}
