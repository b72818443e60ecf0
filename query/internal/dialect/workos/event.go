package workos

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/api/submit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

func (h *handlers) createEvent(r *api.Request) error {
	key, err := submit.Key(r)
	if err != nil {
		return err
	}
	body, err := submit.JSONBody(r)
	if err != nil {
		return err
	}
	sent := rawjson.Get(body, "event")
	if len(sent) > event.MaxSize {
		return submit.TooLarge(format.ErrTooLarge)
	}
	if faults := checkRequest(body); faults != nil {
		return faults.send(r)
	}
	var e event.Event
	decoder, _ := format.NewDecoder(format.Options{Format: format.WorkOS}) // only other options can be wrong
	if err := decoder.Decode(sent, &e); err != nil {
		return api.BadRequest(err)
	}
	if err := r.Choose(rawjson.Text(rawjson.Get(body, "organization_id"))); err != nil {
		return err
	}
	if mismatches, err := h.schemas.check(r, e.Action, sent); err != nil {
		return err
	} else if mismatches != nil {
		return r.JSON(http.StatusBadRequest, failure{"the event does not match its action's schema: " + mismatches[0].InstancePath + " " + mismatches[0].Message,
			"invalid_audit_log_event", mismatches})
	}

	spread := h.Gateway.Spread(r)
	// The SDK makes a key for each call, and repeats only the same bytes with it. An id with its time is cheaper to look up.
	if key.Apply(&e, 0); key == "" || strings.HasPrefix(string(key), "workos-") {
		err = spread.Add(r.Tenant.ID, &e, sent)
	} else {
		err = spread.AddTimeless(r.Tenant.ID, &e, onItsDay(sent, e.TS))
	}
	if err != nil {
		return submit.TooLarge(err)
	}
	if err := spread.PublishAll(); err != nil {
		return err
	}
	return r.JSON(http.StatusOK, map[string]bool{"success": true})
}

// onItsDay is an event with only the date of its time. A program that chooses its own key often takes the time anew
// when it tries again, and may use the key for another event a day later.
func onItsDay(sent string, ts int64) string {
	members := slices.DeleteFunc(rawjson.Split(nil, sent), func(m rawjson.Member) bool { return m.Name == "occurred_at" })
	return rawjson.Object(members) + time.Unix(0, ts).UTC().Format(time.DateOnly)
}

// checkRequest finds what WorkOS requires and a request lacks.
func checkRequest(body string) (faults fieldFaults) {
	need := func(field, value, kind string, isKind bool) bool {
		switch {
		case value == "" || value == "null" || strings.Trim(value, `" `) == "":
			faults.add(field, "is required")
		case !isKind:
			faults.add(field, "must be "+kind)
		default:
			return true
		}
		return false
	}
	text := func(field, value string) bool { return need(field, value, "a string", rawjson.IsString(value)) }
	object := func(field, value string) bool { return need(field, value, "an object", rawjson.IsObject(value)) }
	metadata := func(field, owner string) {
		if value := rawjson.Get(owner, "metadata"); value != "" && value != "null" {
			object(field+".metadata", value)
		}
	}
	entity := func(field, value string) {
		if object(field, value) {
			text(field+".id", rawjson.Get(value, "id"))
			text(field+".type", rawjson.Get(value, "type"))
			metadata(field, value)
		}
	}

	text("organization_id", rawjson.Get(body, "organization_id"))
	sent := rawjson.Get(body, "event")
	if !object("event", sent) {
		return faults
	}
	text("event.action", rawjson.Get(sent, "action"))
	text("event.occurred_at", rawjson.Get(sent, "occurred_at"))
	entity("event.actor", rawjson.Get(sent, "actor"))
	if targets := rawjson.Get(sent, "targets"); need("event.targets", targets, "an array", rawjson.IsArray(targets)) {
		i := 0
		for target := range rawjson.Elements(targets) {
			entity(fmt.Sprint("event.targets.", i), target)
			i++
		}
	}
	if context := rawjson.Get(sent, "context"); object("event.context", context) {
		// A program with no client to name often sends an empty one.
		if location := rawjson.Get(context, "location"); location != `""` {
			text("event.context.location", location)
		}
	}
	if version := rawjson.Text(rawjson.Get(sent, "version")); version != "" {
		n, err := strconv.Atoi(version)
		need("event.version", version, "a whole number from 1", err == nil && n >= 1)
	}
	metadata("event", sent)
	return faults
}
