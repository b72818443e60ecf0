package format

import (
	"github.com/annal-audit/annal/internal/event"
)

// Retraced is the name of the format of Retraced's events, and their source.
const Retraced = "retraced"

var crudOperations = map[string]string{"c": "create", "r": "read", "u": "update", "d": "delete"}

// readRetraced reads an event as it is reported, or as a search gives it back.
func readRetraced(o *object, e *event.Event) {
	if readNative(o, e); e.TS == event.NoTime {
		e.TS = o.time("created", "canonical_time", "received")
	}
	fill(&e.Source, Retraced)
	o.takeInto(&e.IdempotencyKey, "id")
	o.takeInto(&e.IP, "source_ip")
	o.takeInto(&e.Message, "description")
	o.takeInto(&e.Service, "component")
	if operation := crudOperations[o.peekText("crud")]; operation != "" && e.Operation == "" {
		e.Operation = operation
		o.take("crud")
	}
	o.within("actor", false, func(actor *object) { readActor(actor, "fields", e) })
	// The rest of the target stays together, so that its type tells redaction what its fields describe.
	fill(&e.ResourceID, o.peekText("target", "id"))
	fill(&e.ResourceType, o.peekText("target", "type"))
	fill(&e.ResourceName, o.peekText("target", "name"))
	if o.peek("is_anonymous") == "true" {
		fill(&e.ActorType, "anonymous")
	}
	switch o.peek("is_failure") {
	case "true":
		fill(&e.Outcome, event.Failure)
	case "false", "null", "":
		fill(&e.Outcome, event.Success)
	}
}
