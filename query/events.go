package query

import (
	"encoding/json"
	"fmt"
	"math"
	"net/http"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/query/internal/paging"
)

func list(r *api.Request) error {
	n, err := api.Filter(r.Query)
	if err != nil {
		return err
	}
	events, next, err := paging.List(r, n)
	if err != nil {
		return err
	}
	cursor, err := json.Marshal(next)
	if err != nil {
		return err
	}
	return sendPage(r, events, `"next_cursor":`+string(cursor), len(events) == 0 && r.Query.Get("cursor") == "")
}

// sendEvents is for events of which there may be more later.
func sendEvents(r *api.Request, events []event.Event, rest string) error {
	return sendPage(r, events, rest, false)
}

func sendPage(r *api.Request, events []event.Event, rest string, foundNothing bool) error {
	if warnings := r.SearchWarnings(foundNothing); warnings != nil {
		list, err := json.Marshal(warnings)
		if err != nil {
			return err
		}
		rest += `,"warnings":` + string(list)
	}
	body := []byte(`{"events":[`)
	for i := range events {
		if i > 0 {
			body = append(body, ',')
		}
		body = events[i].AppendJSON(body)
	}
	return r.Send(http.StatusOK, "application/json", append(body, "],"+rest+"}\n"...))
}

func getEvent(r *api.Request) error {
	v, err := r.Reader()
	if err != nil {
		return err
	}
	e, err := v.Get(r.Context(), r.PathValue("id"))
	if err != nil {
		return api.NotFound(err, "event")
	}
	return r.Send(http.StatusOK, "application/json", append(e.AppendJSON(nil), '\n'))
}

func actions(r *api.Request) error {
	v, err := r.Reader()
	if err != nil {
		return err
	}
	var reply struct {
		Actions   []string `json:"actions"`
		Truncated bool     `json:"truncated,omitempty"`
	}
	if reply.Actions, reply.Truncated, err = v.Actions(r.Context()); err != nil {
		return err
	}
	return r.JSON(http.StatusOK, reply)
}

// rejects lists a tenant's rejects or, for the operator, those whose subject named no tenant.
func (h *handlers) rejects(r *api.Request) error {
	limit, err := api.Int(r.Query, "limit", paging.DefaultLimit, 1, paging.MaxLimit)
	if err != nil {
		return err
	}
	var position, index uint64 = math.MaxUint64, 0
	if cursor := r.Query.Get("cursor"); cursor != "" {
		if _, err := fmt.Sscanf(cursor, "%d-%d", &position, &index); err != nil {
			return api.Errorf(http.StatusBadRequest, "the cursor is not a next_cursor of this list")
		}
	}
	type reject struct {
		ID       string `json:"id"`
		Received string `json:"received_at"`
		Reason   string `json:"reason"`
		Payload  string `json:"payload"`
	}
	reply := struct {
		Rejects []reject `json:"rejects"`
		Next    *string  `json:"next_cursor"`
	}{Rejects: []reject{}}
	if err := r.TakeTurn(); err != nil {
		return err
	}
	size := 0
	if err := h.db.Rejects(r.Context(), r.PathValue("tenant"), position, index, int(limit)+1, func(found stream.Reject) error {
		if len(reply.Rejects) == int(limit) || size > 8<<20 {
			reply.Next = &reply.Rejects[len(reply.Rejects)-1].ID
			return store.ErrStop
		}
		size += len(found.Payload)
		reply.Rejects = append(reply.Rejects, reject{fmt.Sprintf("%d-%d", found.Position, found.Index), event.FormatTime(found.Received), found.Reason, found.Payload})
		return nil
	}); err != nil {
		return err
	}
	return r.JSON(http.StatusOK, reply)
}
