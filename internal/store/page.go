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

// spareCandidates covers the rows whose ids have a word's tokens by chance, which are a few in a million.
const spareCandidates = 4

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
	page := &page{db: db, selection: s, order: order, PageSize: size}
	err = db.withinMemory(ctx, s.Tenant, page.fill)
	return page.events, page.more, err
}

type page struct {
	db        *DB
	selection Selection
	order     Order
	PageSize

	events []event.Event
	more   bool
}

// fill tries the quickest way first.
func (pg *page) fill(ctx context.Context) error {
	err := pg.readCandidates(ctx)
	if errors.Is(err, errUndecided) {
		err = pg.readUsual(ctx)
	}
	if errors.Is(err, ErrTooLarge) {
		err = inTurn(ctx, pg.db.largePages, pg.selection.Tenant, pg.readLarge)
	}
	return err
}

var errUndecided = errors.New("the indexes alone do not decide the page")

// readCandidates takes the first rows that the indexes allow, and tests only those. Otherwise the exact
// test of a word reads every text and id column, in all the granules that have a candidate.
func (pg *page) readCandidates(ctx context.Context) error {
	var p Params
	var loosened bool
	from := pg.selection.compile(compiler{p: &p, loosened: &loosened})
	if !loosened || pg.Offset > 0 {
		return errUndecided
	}
	limit := pg.Limit + 1 + spareCandidates + pg.Limit/16
	matches := compiler{p: &p, unindexed: true}.node(pg.selection.Filter)
	rows, err := pg.read(ctx, matches, fmt.Sprintf("%s ORDER BY %s LIMIT %d%s, %s", from, pg.order, limit, atMost(usualPage), paging), p)
	if err == nil && !pg.more && rows == limit {
		return errUndecided
	}
	return err
}

func (pg *page) readUsual(ctx context.Context) error {
	var p Params
	rows := pg.rows(&p)
	_, err := pg.read(ctx, "true", rows+atMost(usualPage)+", "+paging, p)
	return err
}

func (pg *page) readLarge(ctx context.Context) error {
	var p Params
	rows := pg.rows(&p)
	// The last row is the one that shows that there are more.
	_, err := pg.read(ctx, "true", fmt.Sprintf(" FROM (SELECT *%s) QUALIFY sum(arraySum([%s])) OVER (ORDER BY %s ROWS BETWEEN UNBOUNDED PRECEDING AND 2 PRECEDING) <= %d ORDER BY %[3]s",
		rows, names(event.Strings, "length(", ")"), pg.order, pg.Bytes), p)
	return err
}

func (pg *page) rows(p *Params) string {
	return fmt.Sprintf("%s ORDER BY %s LIMIT %d OFFSET %d", pg.selection.from(p), pg.order, pg.Limit+1, pg.Offset)
}

// read makes the page of those rows of a query for which a condition holds. It returns how many it has looked at.
func (pg *page) read(ctx context.Context, condition, from string, p Params) (rows int, err error) {
	var e event.Event
	var holds bool
	bytes := 0
	pg.events, pg.more = pg.events[:0], false
	err = pg.db.Read(ctx, selectSQL+", toBool("+condition+")"+from, p, append(destinations(&e), &holds), func() error {
		if rows++; !holds {
			return nil
		}
		if pg.more = len(pg.events) == pg.Limit || bytes > pg.Bytes; pg.more {
			return ErrStop
		}
		pg.events, bytes = append(pg.events, e), bytes+e.Size()
		return nil
	})
	return rows, err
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
