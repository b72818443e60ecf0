package format

import (
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// WorkOS is the name of the format of WorkOS's audit log events, and their source.
const WorkOS = "workos"

// readWorkOS reads an event, or the request that creates one.
func readWorkOS(o *object, e *event.Event) {
	if o.peek("action") == "" && o.peek("event", "action") != "" {
		o.within("event", true, func(sent *object) { readWorkOS(sent, e) })
		return
	}
	if readNative(o, e); e.TS == event.NoTime {
		e.TS = o.time("occurred_at", "occurredAt")
	}
	fill(&e.Source, WorkOS)
	o.takeInto(&e.IdempotencyKey, "id")
	o.within("actor", false, func(actor *object) { readActor(actor, "metadata", e) })
	o.within("context", true, func(context *object) {
		// It can also be a place, or "unknown".
		if address, _ := clientAddress(context.peekText("location")); address != "" {
			context.takeInto(&e.IP, "location")
		}
		context.takeInto(&e.UserAgent, "user_agent")
		context.takeInto(&e.UserAgent, "userAgent")
	})
	readTargets(o, "targets", e)
	makeWay(o, e, "actor", "targets", "location", "version")
	if first := rawjson.First(o.peek("targets")); scalar(rawjson.Get(first, "id")) == e.ResourceID {
		fill(&e.ResourceName, scalar(rawjson.Get(first, "name")))
	}
}

// readActor reads an object with an id, a type and a name, and perhaps an address among its details.
func readActor(actor *object, details string, e *event.Event) {
	actor.takeInto(&e.ActorID, "id")
	actor.takeInto(&e.ActorType, "type")
	actor.takeInto(&e.ActorName, "name")
	actor.takeInto(&e.ActorEmail, "email")
	if address := actor.peekText(details, "email"); strings.Contains(address, "@") {
		fill(&e.ActorEmail, address)
	}
}

// The metadata in which a search finds any of an event's targets.
const (
	TargetIDs   = "target_ids"
	TargetTypes = "target_types"
)

// readTargets makes the first of a list the event's resource, and lists the ids and the types of all.
func readTargets(o *object, name string, e *event.Event) {
	var ids, types []string
	for target := range rawjson.Elements(o.peek(name)) {
		id, kind := scalar(rawjson.Get(target, "id")), scalar(rawjson.Get(target, "type"))
		if e.ResourceID == "" && e.ResourceType == "" {
			e.ResourceID, e.ResourceType = id, kind
		}
		if id != "" {
			ids = append(ids, rawjson.Quote(id))
		}
		if kind != "" {
			types = append(types, rawjson.Quote(kind))
		}
	}
	if ids != nil || types != nil {
		slices.Sort(types)
		o.keep(TargetIDs, "["+strings.Join(ids, ",")+"]")
		o.keep(TargetTypes, "["+strings.Join(slices.Compact(types), ",")+"]")
		makeWay(o, e, TargetIDs, TargetTypes)
	}
}

// makeWay puts an underscore before the names in the sender's metadata that the format keeps too, since searches and exports rely on those.
func makeWay(o *object, e *event.Event, names ...string) {
	members, renamed := rawjson.Split(nil, e.Metadata), false
	for i, m := range members {
		if slices.Contains(names, m.Name) && (o.peek(m.Name) != "" || slices.ContainsFunc(o.kept, func(kept rawjson.Member) bool { return kept.Name == m.Name })) {
			members[i].Name, renamed = "_"+m.Name, true
		}
	}
	if renamed {
		e.Metadata = rawjson.Object(members)
	}
}
