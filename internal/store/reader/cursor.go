package reader

import (
	"context"
	"encoding/base64"
	"errors"
	"hash/crc32"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/varint"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

const cursorVersion = 1

// cursorAt names a position. Its checksum catches a cursor that was cut, changed
// or given with the other order.
func cursorAt(at store.Position, order store.Order) string {
	data := varint.AppendUints(nil, cursorVersion, uint64(at.TS), at.Sequence)
	return base64.RawURLEncoding.EncodeToString(varint.AppendUints(data, uint64(crc32.ChecksumIEEE([]byte(string(data)+string(order))))))
}

// After returns the filter for the events that follow a cursor, or nil if it is empty.
func After(cursor string, order store.Order) (filter.Node, error) {
	if cursor == "" {
		return nil, nil
	}
	data, _ := base64.RawURLEncoding.DecodeString(cursor)
	r := varint.NewReader(string(data))
	r.Uint()
	at := store.Position{TS: int64(r.Uint()), Sequence: r.Uint()}
	if cursorAt(at, order) != cursor {
		return nil, errors.New("the cursor is not a next_cursor of this list in this order")
	}
	return at.After(order), nil
}

// List returns a page of the events that match a filter, and the cursor of the
// next page, which is nil at the end.
func (v *Reader) List(ctx context.Context, n filter.Node, order store.Order, limit int) (events []event.Event, next *string, err error) {
	s, err := v.Select(ctx, n)
	if err != nil {
		return nil, nil, err
	}
	events, more, err := v.Page(ctx, s, order, limit)
	if more && err == nil {
		last := &events[len(events)-1]
		next = new(cursorAt(store.Position{TS: last.TS, Sequence: last.Sequence}, order))
	}
	return events, next, err
}
