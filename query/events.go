package query

import (
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"slices"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/filter"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/view"
	"github.com/annal-audit/annal/query/internal/export"
)

const (
	defaultLimit = 50
	maxLimit     = 1000
	maxActions   = 10_000
)

func list(r *api.Request) error {
	n, err := api.Filter(r.Query)
	if err != nil {
		return err
	}
	order, err := export.Order(r.Query, store.Newest)
	if err != nil {
		return err
	}
	limit, err := api.Int(r.Query, "limit", defaultLimit, 1, maxLimit)
	if err != nil {
		return err
	}
	after, err := view.After(r.Query.Get("cursor"), order)
	if err != nil {
		return api.BadRequest(err)
	}
	v, err := r.View()
	if err != nil {
		return err
	}
	events, next, err := v.List(r.Context(), filter.All(after, n), order, int(limit))
	if err != nil {
		return err
	}
	cursor, err := json.Marshal(next)
	if err != nil {
		return err
	}
	return sendEvents(r, events, `"next_cursor":`+string(cursor))
}

func sendEvents(r *api.Request, events []event.Event, rest string) error {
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
	v, err := r.View()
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
	v, err := r.View()
	if err != nil {
		return err
	}
	groups, _, err := v.Count(r.Context(), nil, store.Grouping{By: []filter.Target{filter.Field("action")}, Limit: maxActions + 1})
	if err != nil {
		return err
	}
	reply := struct {
		Actions   []string `json:"actions"`
		Truncated bool     `json:"truncated,omitempty"`
	}{[]string{}, len(groups) > maxActions}
	for _, g := range groups[:min(len(groups), maxActions)] {
		reply.Actions = append(reply.Actions, g.Key[0])
	}
	slices.Sort(reply.Actions)
	return r.JSON(http.StatusOK, reply)
}

// rejects lists a tenant's rejects or, for the operator, those whose subject named no tenant.
func rejects(r *api.Request) error {
	limit, err := api.Int(r.Query, "limit", defaultLimit, 1, maxLimit)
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
	size := 0
	if err := r.Backend.DB.Rejects(r.Context(), r.PathValue("tenant"), position, index, int(limit)+1, func(found stream.Reject) error {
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
