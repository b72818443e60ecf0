// Package paging reads the parameters order, limit and cursor, which the native
// list shares with the dialects that page by cursor.
package paging

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/store/reader"
)

// The size of a page.
const (
	DefaultLimit = 50
	MaxLimit     = 1000
)

// Order reads the parameter order.
func Order(query url.Values, fallback store.Order) (store.Order, error) {
	order, known := map[string]store.Order{"": fallback, "desc": store.Newest, "asc": store.Oldest}[strings.ToLower(query.Get("order"))]
	if !known {
		return order, api.Errorf(http.StatusBadRequest, "order must be desc or asc")
	}
	return order, nil
}

// List returns the page that a request asks for, and the cursor of the next.
func List(r *api.Request, n filter.Node) (events []event.Event, next *string, err error) {
	order, err := Order(r.Query, store.Newest)
	if err != nil {
		return nil, nil, err
	}
	limit, err := api.Int(r.Query, "limit", DefaultLimit, 1, MaxLimit)
	if err != nil {
		return nil, nil, err
	}
	after, err := reader.After(r.Query.Get("cursor"), order)
	if err != nil {
		return nil, nil, api.BadRequest(err)
	}
	v, err := r.Reader()
	if err != nil {
		return nil, nil, err
	}
	return v.List(r.Context(), filter.All(after, n), order, int(limit))
}

// Numbered returns the events from an offset, newest first, and how many match in all.
func Numbered(r *api.Request, n filter.Node, offset, limit int) (events []event.Event, total uint64, err error) {
	v, err := r.Reader()
	if err != nil {
		return nil, 0, err
	}
	s, err := v.Select(r.Context(), n)
	if err != nil {
		return nil, 0, err
	}
	extent, err := v.DB.Extent(r.Context(), s)
	if err != nil || uint64(offset) >= extent.Count {
		return nil, extent.Count, err
	}
	// The page and its total are of the same events, while more arrive.
	events, err = v.Numbered(r.Context(), s.And(filter.Sequences(0, extent.Last)), offset, limit)
	return events, extent.Count, err
}
