package store

import (
	"context"
	"slices"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/varint"
)

var (
	insertSQL = "INSERT INTO events (" + names(event.Strings, "", "") +
		", folded, previous_hash, record_hash, ts, created_at, sequence_id, schema_version, key_epoch)"
	selectSQL = "SELECT " + names(event.Strings, "", "") +
		", previous_hash, record_hash, toUnixTimestamp64Nano(ts), toUnixTimestamp64Nano(created_at), sequence_id, schema_version, key_epoch"
)

// digest reads a FixedString(32) column.
type digest event.Hash

func (d *digest) UnmarshalBinary(data []byte) error {
	copy(d[:], data)
	return nil
}

// destinations returns where the columns of selectSQL go.
func destinations(e *event.Event) (into []any) {
	for _, f := range event.Strings {
		into = append(into, f.Of(e))
	}
	return append(into, (*digest)(&e.PreviousHash), (*digest)(&e.RecordHash), &e.TS, &e.CreatedAt, &e.Sequence, &e.SchemaVersion, &e.KeyEpoch)
}

// blockSize is how much an Insertion holds before it sends a block.
const blockSize = 3 << 20

// An Insertion is one open INSERT of records. It sends them in blocks as they
// come, and the server joins the blocks into one part.
type Insertion struct {
	batch   driver.Batch
	size    int
	texts   []string
	times   []time.Time
	numbers []uint64
	small   []uint16
}

// BeginInsert returns once the server lists the INSERT under queryID. The server
// gives it up if the client falls silent for idle.
func (db *DB) BeginInsert(ctx context.Context, queryID string, idle time.Duration) (*Insertion, error) {
	ctx = clickhouse.Context(ctx, clickhouse.WithQueryID(queryID), clickhouse.WithSettings(clickhouse.Settings{
		"receive_timeout": int(idle.Seconds()), "min_insert_block_size_bytes": 128 << 20,
	}))
	batch, err := db.write.PrepareBatch(ctx, insertSQL)
	return &Insertion{batch: batch}, conceal(err)
}

func column[T any](buffer *[]T, records []event.Event, value func(*event.Event) T) []T {
	values := slices.Grow((*buffer)[:0], len(records))[:len(records)]
	for i := range records {
		values[i] = value(&records[i])
	}
	*buffer = values
	return values
}

// Add copies records into the insertion, column by column.
func (in *Insertion) Add(records []event.Event) (err error) {
	// A thousand records stay in the processor's cache for all of their columns.
	for chunk := range slices.Chunk(records, 1024) {
		next := 0
		add := func(values any) {
			if err == nil {
				err = in.batch.Column(next).Append(values)
			}
			next++
		}
		for _, f := range event.Strings {
			add(column(&in.texts, chunk, func(e *event.Event) string { return *f.Of(e) }))
			for _, text := range in.texts {
				in.size += len(text) + 16
			}
		}
		add(column(&in.texts, chunk, Folded))
		add(column(&in.texts, chunk, func(e *event.Event) string { return varint.View(e.PreviousHash[:]) }))
		add(column(&in.texts, chunk, func(e *event.Event) string { return varint.View(e.RecordHash[:]) }))
		add(column(&in.times, chunk, func(e *event.Event) time.Time { return time.Unix(0, e.TS) }))
		add(column(&in.times, chunk, func(e *event.Event) time.Time { return time.Unix(0, e.CreatedAt) }))
		add(column(&in.numbers, chunk, func(e *event.Event) uint64 { return e.Sequence }))
		add(column(&in.small, chunk, func(e *event.Event) uint16 { return e.SchemaVersion }))
		add(column(&in.small, chunk, func(e *event.Event) uint16 { return e.KeyEpoch }))
		if err == nil && in.size >= blockSize {
			in.size, err = 0, in.batch.Flush()
		}
		if err != nil {
			return conceal(err)
		}
	}
	return nil
}

// Commit returns once the records are durable and readable. After an error some
// or all of them may be.
func (in *Insertion) Commit() error { return conceal(in.batch.Send()) }

// Abort gives up an insertion that has not been committed.
func (in *Insertion) Abort() {
	if !in.batch.IsSent() {
		_ = in.batch.Abort()
	}
}
