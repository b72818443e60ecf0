package deliver

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/ident"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

// Routes returns the routes that manage destinations.
func (d *Destinations) Routes() []api.Route {
	route := func(method, path string, handle func(*api.Request) error) api.Route {
		return api.Route{Method: method, Path: api.Tenant + "/destinations" + path, Scope: access.Destinations, OwnLogToo: true, Handle: handle}
	}
	return []api.Route{
		route(http.MethodPost, "", d.create), route(http.MethodGet, "", d.list),
		route(http.MethodGet, "/{id}", d.get), route(http.MethodPatch, "/{id}", d.patch), route(http.MethodDelete, "/{id}", d.remove),
		route(http.MethodPost, "/{id}/test", d.test), route(http.MethodPost, "/{id}/replay", d.replay),
	}
}

func (d *Destinations) find(r *api.Request) (*destination, error) {
	if err := d.all.Sync(r.Context()); err != nil {
		return nil, err
	}
	if dest := d.all.Get(r.PathValue("id")); visible(r, dest) {
		return dest, nil
	}
	return nil, api.NotFound(kv.ErrNotFound, "destination")
}

// update stores a changed copy of a destination, unless somebody else has changed it since it was read.
func (d *Destinations) update(r *api.Request, changed *destination) (*destination, error) {
	dest, err := d.all.Update(r.Context(), changed.ID, func(dest *destination) error {
		if dest.Revision != changed.Revision {
			return api.Errorf(http.StatusConflict, "the destination was changed at the same moment; try again")
		}
		*dest = *changed
		dest.Revision++
		return nil
	})
	return dest, api.NotFound(err, "destination")
}

func record(r *api.Request, operation string, before, after *destination) error {
	dest := after
	if dest == nil {
		dest = before
	}
	entry := r.Entry(audit.Admin, "admin.destination."+operation, operation, "destination", dest.ID)
	entry.Before, entry.After = before.summary(), after.summary()
	return r.Changed(entry)
}

func (d *Destinations) create(r *api.Request) error {
	var body struct {
		Type         string
		FromSequence *uint64 `json:"from_sequence"`
		changes
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	if _, known := types[body.Type]; !known {
		return api.Errorf(http.StatusBadRequest, "type must be one of %s", typeNames())
	}
	if err := d.checkRoom(r); err != nil {
		return err
	}
	dest := &destination{ID: ident.New(), Type: body.Type, CreatedAt: now(), Generation: 1}
	dest.confine(r)
	body.RotateSecret = body.Type == "webhook"
	secret, err := d.apply(r, dest, secrets{}, body.changes)
	if err != nil {
		return err
	}
	if body.FromSequence != nil {
		dest.After = min(max(*body.FromSequence, 1)-1, 1<<62)
	} else if dest.After, err = d.end(r); err != nil {
		return err
	}
	if err := d.all.Create(r.Context(), dest.ID, dest); err != nil {
		return err
	}
	if err := record(r, "create", nil, dest); err != nil {
		// Events must not flow to a place that the log does not name.
		return errors.Join(err, d.all.Delete(context.WithoutCancel(r.Context()), dest.ID))
	}
	return d.show(r, http.StatusCreated, dest, secret)
}

func (d *Destinations) end(r *api.Request) (uint64, error) {
	head, err := d.Streams.Head(r.Context(), r.Tenant.ID)
	if err != nil {
		return 0, err
	}
	return head.Size, nil
}

func (d *Destinations) patch(r *api.Request) error {
	var body changes
	if err := r.Decode(&body); err != nil {
		return err
	}
	before, err := d.find(r)
	if err != nil {
		return err
	}
	stored, err := d.secretsOf(before)
	if err != nil {
		return err
	}
	after := new(*before)
	secret, err := d.apply(r, after, stored, body)
	if err != nil {
		return err
	}
	if after, err = d.update(r, after); err != nil {
		return err
	}
	if err := record(r, "update", before, after); err != nil {
		return err
	}
	return d.show(r, http.StatusOK, after, secret)
}

func (d *Destinations) remove(r *api.Request) error {
	dest, err := d.find(r)
	if err != nil {
		return err
	}
	if err := errors.Join(d.all.Delete(r.Context(), dest.ID), d.progress.Delete(r.Context(), dest.ID)); err != nil {
		return err
	}
	if err := record(r, "delete", dest, nil); err != nil {
		return err
	}
	r.W.WriteHeader(http.StatusNoContent)
	return nil
}

func (d *Destinations) replay(r *api.Request) error {
	var body struct {
		FromSequence *uint64 `json:"from_sequence"`
		From         string
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	before, err := d.find(r)
	if err != nil {
		return err
	}
	if (body.FromSequence == nil) == (body.From == "") {
		return api.Errorf(http.StatusBadRequest, "give either from_sequence or from, a time")
	}
	if before.Grant.Reveal && !r.Who.Has(access.Identities) {
		return r.Deny("auth.scope.denied", needsIdentities)
	}
	after := new(*before)
	if after.After, err = d.end(r); err != nil {
		return err
	}
	if body.FromSequence == nil {
		first, err := firstSince(r, body.From)
		if err != nil {
			return err
		}
		body.FromSequence = &first
	}
	after.After, after.Generation = min(after.After, max(*body.FromSequence, 1)-1), after.Generation+1
	if after, err = d.update(r, after); err != nil {
		return err
	}
	if err := record(r, "replay", before, after); err != nil {
		return err
	}
	return d.show(r, http.StatusOK, after, "")
}

// firstSince returns the first sequence among the caller's events that are at or after a time.
func firstSince(r *api.Request, from string) (uint64, error) {
	period, err := filter.Period(from, "", time.UTC)
	if err != nil {
		return 0, api.BadRequest(err)
	}
	v, err := r.Reader()
	if err != nil {
		return 0, err
	}
	selection, err := v.Select(r.Context(), period)
	if err != nil {
		return 0, err
	}
	extent, err := v.DB.Extent(r.Context(), selection)
	if err == nil && extent.Count == 0 {
		err = api.Errorf(http.StatusBadRequest, "no event is at or after that time")
	}
	return extent.First, err
}

// test sends one event that is not in the log, and says what came of it.
func (d *Destinations) test(r *api.Request) error {
	dest, err := d.find(r)
	if err != nil {
		return err
	}
	if err := r.BeginStream(); err != nil {
		return err
	}
	if err := r.Record(r.Entry(audit.Admin, "admin.destination.test", "test", "destination", dest.ID)); err != nil {
		return err
	}
	if err := d.sendTestEvent(r.Context(), dest); err != nil {
		return r.JSON(http.StatusOK, map[string]any{"ok": false, "error": err.Error()})
	}
	return r.JSON(http.StatusOK, map[string]any{"ok": true})
}

func (d *Destinations) sendTestEvent(ctx context.Context, dest *destination) error {
	sender, disconnect, err := d.connect(dest)
	if err != nil {
		return err
	}
	defer disconnect()
	e := event.Event{TS: event.NoTime, CreatedAt: time.Now().UnixNano(), SchemaVersion: event.SchemaVersion, TenantID: dest.Grant.Tenant, Source: event.OwnSource,
		Action: "destination.test", Outcome: event.Success, Severity: event.Info, Message: "A test from Annal. It is not in the log."}
	event.NewStamper(nil).Stamp(&e, "", e.CreatedAt)
	ctx, cancel := context.WithTimeout(ctx, target.Timeout)
	defer cancel()
	err = sender.Send(ctx, target.Batch{ID: e.ID, Events: []event.Event{e}, Entries: [][]byte{sender.Entry(nil, &e)}})
	if errors.Is(err, context.DeadlineExceeded) {
		return target.Unreachable(err)
	}
	return err
}
