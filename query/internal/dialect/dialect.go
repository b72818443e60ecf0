// Package dialect has what the dialects share. Each of them only translates.
package dialect

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/api/submit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/stream"
)

// ID is an event's id with a dialect's prefix.
func ID(prefix string, e *event.Event) string {
	return prefix + strings.TrimPrefix(e.ID, event.IDPrefix)
}

// Get returns the event that the path names, by its id in any dialect.
func Get(r *api.Request) (*event.Event, error) {
	v, err := r.Reader()
	if err != nil {
		return nil, err
	}
	id := r.PathValue("id")
	e, err := v.Get(r.Context(), event.IDPrefix+id[strings.IndexByte(id, '_')+1:])
	return e, api.NotFound(err, "event")
}

// Create stores the request's one event, and returns it as it was sealed, with the
// status 201. If it is durable and not yet readable, the status is 202 and the
// event has only its id.
func Create(gateway *submit.Gateway, r *api.Request, format string) (*event.Event, int, error) {
	accepted, err := gateway.One(r, format)
	if err != nil && !errors.Is(err, stream.ErrNotYetReadable) {
		return nil, 0, err
	}
	// From here on an error would make the client send the event again.
	if v, viewErr := r.Reader(); err == nil && viewErr == nil {
		if sealed, err := v.Get(r.Context(), accepted.ID); err == nil {
			return sealed, http.StatusCreated, nil
		}
	}
	return &event.Event{ID: accepted.ID}, http.StatusAccepted, nil
}

// Either returns the first of a parameter's names that has a value.
func Either(query url.Values, names ...string) (value string) {
	for _, name := range names {
		value = cmp.Or(value, query.Get(name))
	}
	return value
}

// Filter matches a period, and each native field exactly where its value is not empty.
func Filter(from, to string, fields map[string]string) (filter.Node, error) {
	period, err := filter.Period(from, to, time.UTC)
	nodes := []filter.Node{period}
	for _, f := range event.Fields {
		if value := fields[f.Name]; value != "" && err == nil {
			var n filter.Node
			n, err = filter.Parameter(f, value, time.UTC)
			nodes = append(nodes, n)
		}
	}
	return filter.All(nodes...), api.BadRequest(err)
}

// Text is a string that is null in JSON when it is empty.
type Text string

// MarshalJSON writes null for an absent value.
func (t Text) MarshalJSON() ([]byte, error) {
	if t == "" {
		return []byte("null"), nil
	}
	return rawjson.AppendQuoted(nil, string(t)), nil
}

// Object is a JSON object without some members, or {} for anything else.
func Object(value string, without ...string) json.RawMessage {
	return json.RawMessage(rawjson.Object(slices.DeleteFunc(rawjson.Split(nil, value), func(m rawjson.Member) bool { return slices.Contains(without, m.Name) })))
}

// Entries translates events. The result is never null in JSON.
func Entries[T any](events []event.Event, entry func(*event.Event) T) []T {
	entries := make([]T, len(events))
	for i := range events {
		entries[i] = entry(&events[i])
	}
	return entries
}

// Appender makes an entry function into what a JSON export takes.
func Appender[T any](entry func(*event.Event) T) func(*event.Event, []byte) []byte {
	return func(e *event.Event, dst []byte) []byte {
		var text strings.Builder
		encoder := json.NewEncoder(&text)
		encoder.SetEscapeHTML(false)
		if encoder.Encode(entry(e)) != nil {
			return append(dst, `{"error":"this record's JSON has been damaged; run annal verify"}`...)
		}
		return append(dst, strings.TrimSuffix(text.String(), "\n")...)
	}
}
