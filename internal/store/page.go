package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/annal-audit/annal/internal/event"
)

// The driver takes a sorted result in whole, so its size must be bounded in ClickHouse. Nearly every page
// is within usualPage. One that is not is asked for again in a slower way, by few requests at a time.
const (
	usualPage                    = 4 << 20
	allLargePages, maxLargePages = 4, 1
)

// paging spares the planner the projections, which have no rows.
// read_in_order_use_virtual_row would save more, but can put rows out of order where a filter fixes a part of the key.
const paging = "optimize_use_projections = 0"

// A PageSize says which events of an order a page holds.
type PageSize struct {
	Offset, Limit int
	// Bytes ends the page after the event that passes it.
	Bytes int
}

// Page returns some events in an order. more reports that others follow.
func (db *DB) Page(ctx context.Context, s Selection, order Order, size PageSize) (events []event.Event, more bool, err error) {
	var p Params
	var e event.Event
	read := func(query string) error {
		bytes := 0
		events, more = events[:0], false
		return db.Read(ctx, query, p, destinations(&e), func() error {
			if more = len(events) == size.Limit || bytes > size.Bytes; more {
				return ErrStop
			}
			events, bytes = append(events, e), bytes+e.Size()
			return nil
		})
	}
	rows := fmt.Sprintf("%s ORDER BY %s LIMIT %d OFFSET %d", s.from(&p), order, size.Limit+1, size.Offset)
	if err = read(selectSQL + rows + atMost(usualPage) + ", " + paging); !errors.Is(err, ErrTooLarge) {
		return events, more, err
	}
	if !db.largePages.Enter(ctx, s.Tenant, 1) {
		return nil, false, ctx.Err()
	}
	defer db.largePages.Leave(s.Tenant, 1)
	// The last row is the one that shows that there are more.
	err = read(fmt.Sprintf("%s FROM (SELECT *%s) QUALIFY sum(arraySum([%s])) OVER (ORDER BY %s ROWS BETWEEN UNBOUNDED PRECEDING AND 2 PRECEDING) <= %d ORDER BY %[4]s",
		selectSQL, rows, names(event.Strings, "length(", ")"), order, size.Bytes))
	return events, more, err
}

// First returns the first event in an order, or nil.
func (db *DB) First(ctx context.Context, s Selection, order Order) (*event.Event, error) {
	var p Params
	var e event.Event
	var found *event.Event
	err := db.Read(ctx, fmt.Sprintf("%s%s ORDER BY %s LIMIT 1 SETTINGS %s", selectSQL, s.from(&p), order, paging), p, destinations(&e), func() error {
		found = &e
		return nil
	})
	return found, err
}

// atMost ends a query, and makes it fail with [ErrTooLarge] before it has sent more than some bytes. Zero is any number.
func atMost(bytes int) string {
	return fmt.Sprintf(" SETTINGS max_result_bytes = %d, result_overflow_mode = 'throw'", bytes)
}

// FirstTS returns the ts of the first event in an order. It reports false if there is none.
func (db *DB) FirstTS(ctx context.Context, s Selection, order Order) (ts int64, found bool, err error) {
	var p Params
	err = db.Read(ctx, fmt.Sprintf("SELECT toUnixTimestamp64Nano(ts)%s ORDER BY %s LIMIT 1 SETTINGS %s", s.from(&p), order, paging), p, []any{&ts}, func() error {
		found = true
		return nil
	})
	return ts, found, err
}
