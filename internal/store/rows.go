package store

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/varint"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

var (
	insertSQL = "INSERT INTO events (" + names(event.Strings, "", "") +
		", folded, previous_hash, record_hash, ts, created_at, sequence_id, schema_version, key_epoch, kept_days)"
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

// An Insertion is one open INSERT of records on each of their shards. It sends them
// in blocks as they come, and the server joins the blocks into one part.
type Insertion struct {
	InsertConfig
	db      *DB
	byShard map[int]*openInsert
	texts   []string
	times   []time.Time
	numbers []uint64
	small   []uint16
}

type openInsert struct {
	visit
	batch driver.Batch
	size  int
}

// InsertConfig describes an insertion.
type InsertConfig struct {
	// Tenants has those of all its records.
	Tenants []string
	QueryID string
	// Silence is how long the server waits for a client that has stopped sending.
	Silence time.Duration
	// KeptDays gives the column kept_days for a tenant's rows.
	KeptDays func(tenant string) uint16
	Mentions *Mentions
}

// BeginInsert returns once the server lists the INSERT under its id.
func (db *DB) BeginInsert(ctx context.Context, cfg InsertConfig) (*Insertion, error) {
	ctx = clickhouse.Context(ctx, clickhouse.WithQueryID(cfg.QueryID), clickhouse.WithSettings(clickhouse.Settings{
		"receive_timeout": int(cfg.Silence.Seconds()), "min_insert_block_size_bytes": 128 << 20,
	}))
	in := &Insertion{InsertConfig: cfg, db: db, byShard: map[int]*openInsert{}}
	for _, shard := range db.shards(cfg.Tenants...) {
		v, err := shard.visit(ctx)
		if err != nil {
			in.Abort()
			return nil, err
		}
		batch, err := v.write.PrepareBatch(v.ctx, insertSQL)
		if err != nil {
			in.Abort()
			return nil, v.leave(conceal(err), false)
		}
		in.byShard[cmp.Or(shard.only, 1)] = &openInsert{visit: v, batch: batch}
	}
	return in, nil
}

func column[T any](buffer *[]T, records []event.Event, value func(*event.Event) T) []T {
	values := slices.Grow((*buffer)[:0], len(records))[:len(records)]
	for i := range records {
		values[i] = value(&records[i])
	}
	*buffer = values
	return values
}

// Add copies records into the insertion.
func (in *Insertion) Add(records []event.Event) error {
	for len(records) > 0 {
		count := len(records)
		if in.db.IsSharded() {
			count = cmp.Or(max(0, slices.IndexFunc(records, func(e event.Event) bool { return e.TenantID != records[0].TenantID })), count)
		}
		to := in.byShard[in.db.ShardOf(records[0].TenantID)]
		if to == nil {
			return errNoLead
		}
		if err := in.add(to, records[:count]); err != nil {
			return to.leave(err, false)
		}
		records = records[count:]
	}
	return nil
}

// add goes column by column.
func (in *Insertion) add(to *openInsert, records []event.Event) (err error) {
	// So few records stay in the processor's cache for all of their columns.
	for chunk := range slices.Chunk(records, 128) {
		next := 0
		add := func(values any) {
			if err == nil {
				err = to.batch.Column(next).Append(values)
			}
			next++
		}
		for field := range event.Strings {
			add(column(&in.texts, chunk, func(e *event.Event) string { return event.Values(e)[field] }))
			for i, text := range in.texts {
				if to.size += len(text) + 16; len(text) >= pseudonym.Length {
					in.Mentions.note(&chunk[i], text)
				}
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
		add(column(&in.small, chunk, func(e *event.Event) uint16 { return in.KeptDays(e.TenantID) }))
		if err == nil && to.size >= blockSize {
			to.size, err = 0, to.batch.Flush()
		}
		if err != nil {
			return conceal(err)
		}
	}
	return nil
}

// Commit returns once the records are durable and readable. After an error some
// or all of them may be.
func (in *Insertion) Commit(ctx context.Context) error {
	// These go first, because a record that is found to be there is not stored again.
	if err := in.Mentions.store(ctx, in.db); err != nil {
		return err
	}
	var sending errgroup.Group
	for _, open := range in.byShard {
		sending.Go(func() error { return open.leave(conceal(open.batch.Send()), true) })
	}
	return sending.Wait()
}

// Abort gives up an insertion that has not been committed.
func (in *Insertion) Abort() {
	for _, open := range in.byShard {
		if !open.batch.IsSent() {
			_ = open.batch.Abort()
		}
		_ = open.leave(nil, false)
	}
}
