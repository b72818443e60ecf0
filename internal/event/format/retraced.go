package format

import (
	"cmp"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// Retraced is the name of the format of Retraced's events, and their source.
const Retraced = "retraced"

var crudOperations = map[string]string{"c": "create", "r": "read", "u": "update", "d": "delete"}

// readRetraced reads an event as it is reported, or as a search gives it back.
func readRetraced(o *object, e *event.Event) {
	if readNative(o, e); e.TS == event.NoTime {
		e.TS = o.time("created", "canonical_time", "canonicalTime", "received")
	}
	fill(&e.Source, Retraced)
	o.takeInto(&e.IdempotencyKey, "id")
	o.takeInto(&e.IP, "source_ip")
	o.takeInto(&e.IP, "sourceIp")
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
	flag := func(name string) string {
		return cmp.Or(rawjson.Text(o.peek(name)), rawjson.Text(o.peek(camel(name))), "false")
	}
	if truths[strings.ToLower(flag("is_anonymous"))] {
		fill(&e.ActorType, "anonymous")
	}
	fill(&e.Outcome, outcomeOfFailure(flag("is_failure")))
}

var truths = map[string]bool{"true": true, "t": true, "yes": true, "y": true, "1": true, "false": false, "f": false, "no": false, "n": false, "0": false}

// outcomeOfFailure reads a flag such as is_failure. It returns "" for what is neither true nor false.
func outcomeOfFailure(flag string) string {
	switch failed, known := truths[strings.ToLower(flag)]; {
	case failed:
		return event.Failure
	case known:
		return event.Success
	}
	return ""
}
