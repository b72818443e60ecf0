package store

import (
	"errors"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/varint"
)

// selectSQL gives each record as one string. For forty columns, the driver would take longer than hashing the record does.
var selectSQL = "SELECT formatRowNoNewline('RowBinary', " + names(event.Strings, "", "") + ", previous_hash, record_hash, " +
	"toUnixTimestamp64Nano(ts), toUnixTimestamp64Nano(created_at), sequence_id, schema_version, key_epoch)"

// destinations returns where the result of selectSQL goes.
func destinations(e *event.Event) []any { return []any{(*packed)(e)} }

// A packed record is read from ClickHouse's format RowBinary. Its strings share the row's memory.
type packed event.Event

var errColumns = errors.New("the columns of the table events do not have the types that Annal gave them")

// Scan is called by the driver.
func (p *packed) Scan(value any) error {
	row, _ := value.(string)
	r, e := varint.NewReader(row), (*event.Event)(p)
	texts := event.Values(e)
	for i := range texts {
		texts[i] = r.String()
	}
	r.Fill(e.PreviousHash[:])
	r.Fill(e.RecordHash[:])
	e.TS, e.CreatedAt, e.Sequence = int64(r.Fixed64()), int64(r.Fixed64()), r.Fixed64()
	e.SchemaVersion, e.KeyEpoch = r.Fixed16(), r.Fixed16()
	if r.Err() != nil || r.More() {
		return errColumns
	}
	return nil
}
