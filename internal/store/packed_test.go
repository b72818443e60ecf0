package store

import (
	"encoding/binary"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/varint"
	"github.com/annal-audit/annal/internal/testkit/check"
)

func rowBinary(e *event.Event) string {
	var row []byte
	for _, text := range event.Values(e) {
		row = varint.AppendString(row, text)
	}
	row, _ = binary.Append(row, binary.LittleEndian, struct {
		Previous, Record        event.Hash
		TS, CreatedAt, Sequence int64
		Version, Epoch          uint16
	}{e.PreviousHash, e.RecordHash, e.TS, e.CreatedAt, int64(e.Sequence), e.SchemaVersion, e.KeyEpoch})
	return string(row)
}

var packedSample = event.Event{ID: "evt_1", Message: strings.Repeat("é\x00", 100), Metadata: "{}", TS: 1 << 60, CreatedAt: 2, Sequence: 3,
	SchemaVersion: 1, KeyEpoch: 300, PreviousHash: event.Hash{4}, RecordHash: event.Hash{31: 5}}

func TestAPackedRowIsReadOnlyIfItIsWhole(t *testing.T) {
	row := rowBinary(&packedSample)
	read := event.Event{Action: "of the row before"}
	check.Equal(t, "the error", (*packed)(&read).Scan(row), nil)
	check.Equal(t, "the record", read, packedSample)
	for end := range len(row) {
		check.Equal(t, "a short row", (*packed)(&read).Scan(row[:end]), errColumns)
	}
	check.Equal(t, "a long row", (*packed)(&read).Scan(row+"\x00"), errColumns)
}

func FuzzPackedRow(f *testing.F) {
	f.Add(rowBinary(&packedSample))
	f.Fuzz(func(t *testing.T, row string) {
		var first, second event.Event
		if (*packed)(&first).Scan(row) == nil {
			check.Equal(t, "the error", (*packed)(&second).Scan(rowBinary(&first)), nil)
			check.Equal(t, "the record", second, first)
		}
	})
}
