package alert

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/internal/stream/kv"
)

const maxRules = 100 // of a tenant

// Routes returns the routes that manage alerts.
func (a *Alerts) Routes() []api.Route {
	const path = api.Tenant + "/alerts"
	manage := func(method, rest string, handle func(*api.Request) error) api.Route {
		return api.Route{Method: method, Path: path + rest, Scope: access.Manage, WholeTenant: true, OwnLogToo: true, Handle: handle}
	}
	return []api.Route{
		manage(http.MethodPost, "", a.create), manage(http.MethodGet, "", a.list),
		manage(http.MethodGet, "/{id}", a.get), manage(http.MethodPatch, "/{id}", a.patch), manage(http.MethodDelete, "/{id}", a.remove),
		{Method: http.MethodGet, Path: path + "/templates", Scope: access.Read, Handle: listTemplates},
		{Method: http.MethodGet, Path: path + "/preview", Scope: access.Read, Params: previewParams, Handle: preview},
	}
}

// changes are the members of a request that create or change a rule. Nil leaves one as it is.
type changes struct {
	Name, Q         *string
	Threshold       *int
	WindowSeconds   *int       `json:"window_seconds"`
	GroupBy         *fieldList `json:"group_by"`
	MaxDelaySeconds *int       `json:"max_delay_seconds"`
	Paused          *bool
}

// A fieldList is names with commas between them, or an array of names.
type fieldList string

func (l *fieldList) UnmarshalJSON(data []byte) error {
	var names []string
	if json.Unmarshal(data, &names) == nil {
		*l = fieldList(strings.Join(names, ","))
	} else if json.Unmarshal(data, (*string)(l)) != nil {
		return errors.New("group_by must be a field's name, or a list of them")
	}
	return nil
}

func set[T any](into, given *T) {
	if given != nil {
		*into = *given
	}
}

// apply changes a rule and checks the result.
func (c changes) apply(r *api.Request, changed *rule) (err error) {
	set(&changed.Name, c.Name)
	set(&changed.Threshold, c.Threshold)
	set(&changed.WindowSeconds, c.WindowSeconds)
	set(&changed.GroupBy, (*string)(c.GroupBy))
	set(&changed.MaxDelaySeconds, c.MaxDelaySeconds)
	set(&changed.Paused, c.Paused)
	if changed.Name, err = api.KeptName(changed.Name); err != nil {
		return err
	}
	if changed.MaxDelaySeconds < 0 || changed.MaxDelaySeconds > maxWindowSeconds {
		return api.Errorf(http.StatusBadRequest, "max_delay_seconds must be from 1 to %d, or 0 for the default", maxWindowSeconds)
	}
	if err := changed.check(); err != nil || c.Q == nil {
		return api.BadRequest(err)
	}
	changed.FindsPeople = r.Who.Has(access.Identities)
	changed.Query, err = r.KeepQuery(*c.Q, changed.Query)
	return err
}

// summary is what the log says about a rule. Its query can hold a secret, so that is left out.
func (r *rule) summary() any {
	if r == nil {
		return nil
	}
	return map[string]any{"alert_name": r.Name, "threshold": r.Threshold, "window_seconds": r.WindowSeconds, "group_by": r.GroupBy,
		"max_delay_seconds": r.maxDelay().Seconds(), "paused": r.Paused, "generation": r.Generation}
}

func record(r *api.Request, operation, id string, before, after *rule) error {
	entry := r.Entry(audit.Admin, "admin.alert."+operation, operation, "alert", id)
	entry.Before, entry.After = before.summary(), after.summary()
	return r.Changed(entry)
}

func (a *Alerts) create(r *api.Request) error {
	var body struct {
		Template string
		changes
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	t, err := findTemplate(body.Template)
	if err != nil {
		return err
	}
	if body.Q == nil {
		body.Q = &t.Q
	}
	created := &rule{Tenant: r.Tenant.ID, Name: t.Name, condition: t.condition}
	if err := body.apply(r, created); err != nil {
		return err
	}
	tooMany := api.Errorf(http.StatusConflict, "the tenant has %d alerts, which is the limit", maxRules)
	if len(a.rules.Of(r.Tenant.ID)) >= maxRules {
		return tooMany
	}
	if err := a.add(r.Context(), created); err != nil {
		return err
	}
	if len(a.rules.Of(r.Tenant.ID)) > maxRules { // others were created at the same moment
		return errors.Join(tooMany, a.rules.Delete(context.WithoutCancel(r.Context()), created.ID))
	}
	if err := record(r, "create", created.ID, nil, created); err != nil {
		return err
	}
	return a.show(r, http.StatusCreated, created)
}

func (a *Alerts) find(r *api.Request) (*rule, error) {
	if err := a.rules.Sync(r.Context()); err != nil {
		return nil, err
	}
	if found := a.rules.Get(r.PathValue("id")); found != nil && found.Tenant == r.Tenant.ID {
		return found, nil
	}
	return nil, api.NotFound(kv.ErrNotFound, "alert")
}

func (a *Alerts) patch(r *api.Request) error {
	var body changes
	if err := r.Decode(&body); err != nil {
		return err
	}
	found, err := a.find(r)
	if err != nil {
		return err
	}
	var before rule
	after, err := a.rules.Update(r.Context(), found.ID, func(changed *rule) error {
		before = *changed
		if err := body.apply(r, changed); err != nil {
			return err
		}
		if changed.Query.Q == before.Query.Q && changed.condition == before.condition && changed.maxDelay() == before.maxDelay() && changed.Paused == before.Paused {
			return nil
		}
		return a.restart(r.Context(), changed)
	})
	if err != nil {
		return api.NotFound(err, "alert")
	}
	if err := record(r, "update", after.ID, &before, after); err != nil {
		return err
	}
	return a.show(r, http.StatusOK, after)
}

func (a *Alerts) remove(r *api.Request) error {
	found, err := a.find(r)
	if err != nil {
		return err
	}
	if err := a.rules.Delete(r.Context(), found.ID); err != nil {
		return err
	}
	if err := record(r, "delete", found.ID, found, nil); err != nil {
		return err
	}
	r.W.WriteHeader(http.StatusNoContent)
	return nil
}

type status struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	api.ShownQuery
	condition
	MaxDelaySeconds int       `json:"max_delay_seconds"`
	Paused          bool      `json:"paused"`
	Status          string    `json:"status"`
	CreatedAt       time.Time `json:"created_at"`
	Outcome
}

func (a *Alerts) statuses(r *api.Request, rules ...*rule) ([]status, error) {
	kept := make([]reader.Kept, len(rules))
	for i, one := range rules {
		kept[i] = one.Query
	}
	queries, err := r.ShowQueries(kept...)
	if err != nil {
		return nil, err
	}
	s, _, err := a.stateOf(r.Context(), r.Tenant.ID)
	if err != nil {
		return nil, err
	}
	list := make([]status, len(rules))
	for i, one := range rules {
		p := s.of(one)
		list[i] = status{one.ID, one.Name, queries[i], one.condition, int(one.maxDelay().Seconds()), one.Paused, "active", one.CreatedAt, p.Outcome}
		if one.Paused {
			list[i].Status = "paused"
		} else if p.Failing {
			list[i].Status = "failing"
		}
	}
	return list, nil
}

func (a *Alerts) show(r *api.Request, code int, one *rule) error {
	list, err := a.statuses(r, one)
	if err != nil {
		return err
	}
	return r.JSON(code, list[0])
}

func (a *Alerts) get(r *api.Request) error {
	found, err := a.find(r)
	if err != nil {
		return err
	}
	return a.show(r, http.StatusOK, found)
}

func (a *Alerts) list(r *api.Request) error {
	if err := a.rules.Sync(r.Context()); err != nil {
		return err
	}
	list, err := a.statuses(r, a.rulesOf(r.Tenant.ID)...)
	if err != nil {
		return err
	}
	return r.JSON(http.StatusOK, map[string]any{"alerts": list})
}
