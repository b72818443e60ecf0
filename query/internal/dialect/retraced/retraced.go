// Package retraced takes events, and makes viewer tokens, in the form of Retraced's Publisher API. A group is a tenant.
package retraced

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/api/submit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

const maxBulk = 1000

// Routes returns the three routes. Any project will do, since an installation is one project.
func Routes(gateway *submit.Gateway) []api.Route {
	route := func(method, path string, scope access.Scope, handle func(*api.Request) error, params ...string) api.Route {
		return api.Route{Method: method, Path: "/publisher/v1/project/{project}" + path, Scope: scope, NamesTenant: true, Params: params, Envelope: failure, Handle: handle}
	}
	w := writer{gateway}
	return []api.Route{
		route(http.MethodPost, "/event", access.Write, w.one),
		route(http.MethodPost, "/event/bulk", access.Write, w.bulk),
		route(http.MethodGet, "/viewertoken", access.Read, viewerToken, "group_id", "team_id", "actor_id", "is_admin", "target_id", "view_log_action"),
	}
}

func failure(problem *api.Problem) any {
	return struct {
		Error   string          `json:"error"`
		Invalid []api.ItemError `json:"invalid,omitempty"`
	}{problem.Detail, problem.Errors}
}

type writer struct{ gateway *submit.Gateway }

type receipt struct {
	ID   string `json:"id"`
	Hash string `json:"hash"`
}

func (w writer) one(r *api.Request) error {
	body, err := submit.JSONBody(r)
	if err != nil {
		return err
	}
	receipts, err := w.store(r, []string{body})
	if err != nil {
		return err
	}
	return r.JSON(http.StatusCreated, receipts[0])
}

func (w writer) bulk(r *api.Request) error {
	body, err := submit.JSONBody(r)
	if err != nil {
		return err
	}
	list := rawjson.Get(body, "events")
	if !rawjson.IsArray(list) {
		return api.Errorf(http.StatusBadRequest, "events must be an array")
	}
	var events []string
	for sent := range rawjson.Elements(list) {
		if events = append(events, sent); len(events) > maxBulk {
			return api.Errorf(http.StatusBadRequest, "a request can have %d events; nothing was stored", maxBulk)
		}
	}
	receipts, err := w.store(r, events)
	if err != nil {
		return err
	}
	return r.JSON(http.StatusCreated, receipts)
}

// store stores all of the events or none.
func (w writer) store(r *api.Request, events []string) ([]receipt, error) {
	key, err := submit.Key(r)
	if err != nil {
		return nil, err
	}
	decoder, _ := format.NewDecoder(format.Options{Format: format.Retraced}) // only other options can be wrong
	spread, receipts := w.gateway.Spread(r), make([]receipt, len(events))
	var refusal submit.Refusal
	for i, sent := range events {
		var e event.Event
		group, err := check(r, sent)
		if err == nil {
			err = decoder.Decode(sent, &e)
		}
		if err == nil {
			key.Apply(&e, i)
			err = spread.Add(group, &e, sent)
		}
		if _, isFatal := errors.AsType[*api.Problem](err); isFatal {
			return nil, err
		} else if err != nil {
			refusal.Add(i, err)
			continue
		}
		receipts[i] = receipt{e.ID, hashOf(e.ID, sent)}
	}
	if err := refusal.Problem(); err != nil {
		return nil, err
	}
	return receipts, spread.PublishAll()
}

// check refuses what Retraced would, and returns the event's group. Its client throws on most of that only after the event has been sent.
func check(r *api.Request, sent string) (group string, err error) {
	if len(sent) > event.MaxSize {
		return "", format.ErrTooLarge
	}
	for name, value := range rawjson.Members(sent) {
		switch {
		case value == "null":
		case name == "group" || name == "actor" || name == "target":
			if id := rawjson.Get(value, "id"); value != "{}" && (!rawjson.IsString(id) || id == `""`) {
				return "", fmt.Errorf("%s.id is required, as a string, when there is a %[1]s", name)
			}
		case name == "fields" && !rawjson.IsObject(value):
			return "", errors.New("fields must be an object")
		case (name == "is_failure" || name == "is_anonymous") && value != "true" && value != "false":
			return "", fmt.Errorf("%s must be true or false", name)
		case name == "crud" && value != `"c"` && value != `"r"` && value != `"u"` && value != `"d"`:
			return "", errors.New("crud must be one of c, r, u, d")
		}
	}
	if group = rawjson.Text(rawjson.Get(sent, "group", "id")); group == "" && r.DefaultTenant() == "" {
		return "", errors.New("group.id is required, because the credential belongs to no tenant")
	} else if group != "" && group != event.OwnTenant {
		return group, event.CheckTenantID(group) // before any other group's tenant is created
	}
	return group, nil
}
