package store

import (
	"context"
	"fmt"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store/filter"
)

// An Order is an order of events. Each is total, because sequences are unique.
type Order string

// The orders.
const (
	Newest     Order = "ts DESC, sequence_id DESC"
	Oldest     Order = "ts, sequence_id"
	BySequence Order = "sequence_id"
)

// A Position is an event's place in the orders by time.
type Position struct {
	TS       int64
	Sequence uint64
}

// After matches the events that follow the position in an order by time.
func (at Position) After(order Order) filter.Node {
	ts := event.Lookup("ts")
	if order == Newest {
		return filter.And{filter.Between{Field: ts, Max: at.TS},
			filter.Or{filter.Between{Field: ts, Max: at.TS - 1}, filter.Not{Node: filter.Sequences(at.Sequence, 1<<63)}}}
	}
	return filter.And{filter.Between{Field: ts, Min: at.TS, Max: event.MaxTime},
		filter.Or{filter.Between{Field: ts, Min: at.TS + 1, Max: event.MaxTime}, filter.Not{Node: filter.Sequences(0, at.Sequence)}}}
}

// streaming returns the settings of a read that takes as long as its client
// does. A block is bounded in rows, so the largest event decides how many.
func (db *DB) streaming(ctx context.Context, s Selection) (settings string, err error) {
	var p Params
	var largest uint64
	size := "toUInt64(max(length(reason) + length(message) + length(resource_name) + length(user_agent) + " +
		"length(before) + length(after) + length(changes) + length(metadata)))"
	bounds := Selection{Tenant: s.Tenant}
	if and, ok := s.Filter.(filter.And); ok {
		for _, n := range and {
			if between, ok := n.(filter.Between); ok {
				bounds = bounds.And(between)
			}
		}
	} else if between, ok := s.Filter.(filter.Between); ok {
		bounds.Filter = between
	}
	err = db.Read(ctx, "SELECT "+size+bounds.from(&p)+" SETTINGS max_execution_time = 0", p, []any{&largest}, nil)
	return fmt.Sprintf(" SETTINGS max_execution_time = 0, send_timeout = %d, max_block_size = %d",
		int((10 * time.Minute).Seconds()), min(4096, max(8, 8<<20/(largest+1)))), err
}

// Scan calls row for every selected event, in constant memory and from one snapshot.
func (db *DB) Scan(ctx context.Context, s Selection, order Order, row func(*event.Event) error) error {
	settings, err := db.streaming(ctx, s)
	if err != nil {
		return err
	}
	var p Params
	var e event.Event
	return db.Read(ctx, selectSQL+s.from(&p)+" ORDER BY "+string(order)+settings, p, destinations(&e), func() error { return row(&e) })
}

// Audit calls row for every selected event in no order, with its "folded" column.
func (db *DB) Audit(ctx context.Context, s Selection, row func(e *event.Event, folded string) error) error {
	var p Params
	from := s.from(&p)
	return db.audit(ctx, from, p, row)
}

// audit need not ask for the largest event first. Unsorted blocks have at most a granule, which is bounded in bytes.
func (db *DB) audit(ctx context.Context, from string, p Params, row func(e *event.Event, folded string) error) error {
	var e event.Event
	var folded string
	query := selectSQL + ", folded" + from + " SETTINGS max_block_size = 1024, max_threads = 1, max_execution_time = 0"
	return db.Read(ctx, query, p, append(destinations(&e), &folded), func() error { return row(&e, folded) })
}

// An Extent sums up a selection. The rest is zero if Count is.
type Extent struct {
	Count       uint64
	First, Last uint64 // sequences
	From, To    int64  // ts
}

// Extent measures a selection.
func (db *DB) Extent(ctx context.Context, s Selection) (x Extent, err error) {
	var p Params
	query := "SELECT count(), min(sequence_id), max(sequence_id), toUnixTimestamp64Nano(min(ts)), toUnixTimestamp64Nano(max(ts))" + s.from(&p)
	err = db.Read(ctx, query, p, []any{&x.Count, &x.First, &x.Last, &x.From, &x.To}, nil)
	return x, err
}

// Count counts a selection.
func (db *DB) Count(ctx context.Context, s Selection) (n uint64, err error) {
	var p Params
	query := "SELECT count()" + s.from(&p)
	err = db.Read(ctx, query, p, []any{&n}, nil)
	return n, err
}

// Unbroken returns how far a tenant's sequences follow after without a gap,
// looking at most span ahead. beyond is the first sequence after a gap, or zero.
func (db *DB) Unbroken(ctx context.Context, tenant string, after, span uint64) (last, beyond uint64, err error) {
	ahead := Selection{Tenant: tenant, Filter: filter.Sequences(after+1, 1<<63)}
	x, err := db.Extent(ctx, ahead.And(filter.Sequences(0, after+span)))
	if err == nil && x.Count == 0 {
		x, err = db.Extent(ctx, ahead)
	}
	switch {
	case err != nil || x.Count == 0:
		return after, 0, err
	case x.First > after+1 && x.First > after+span:
		return after, x.First, nil
	case x.Last-after == x.Count:
		return x.Last, 0, nil
	}
	var p Params
	var sequence uint64
	last = after
	query := "SELECT sequence_id" + ahead.And(filter.Sequences(0, x.Last)).from(&p) + " ORDER BY sequence_id"
	err = db.Read(ctx, query, p, []any{&sequence}, func() error {
		if sequence > last+1 {
			beyond = sequence
			return ErrStop
		}
		last = sequence
		return nil
	})
	return last, beyond, err
}

// InSequence calls row for the selected records from first to last, in that order.
// It sorts window sequences at a time.
func (db *DB) InSequence(ctx context.Context, s Selection, first, last, window uint64, row func(*event.Event) error) error {
	for ; first <= last; first += window {
		if err := db.Scan(ctx, s.And(filter.Sequences(first, min(last, first+window-1))), BySequence, row); err != nil {
			return err
		}
	}
	return nil
}
