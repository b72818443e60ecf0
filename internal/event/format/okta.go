package format

import (
	"strings"

	"github.com/annal-audit/annal/internal/event"
)

func readOkta(o *object, e *event.Event) {
	e.TS, e.IdempotencyKey, e.Source = o.time("published"), o.text("uuid"), "okta"
	e.Action, e.Message = o.required("eventType"), o.text("displayMessage")
	e.Severity, _ = event.ParseSeverity(o.peekText("severity"))
	// Results such as CHALLENGE and SKIPPED are neither success nor failure, and stay in metadata.
	e.Outcome, e.Reason = outcomeOr(o.peekText("outcome", "result"), event.Unknown), o.peekText("outcome", "reason")
	e.IP, e.UserAgent = o.peekText("client", "ipAddress"), o.peekText("client", "userAgent", "rawUserAgent")
	e.RequestID = o.peekText("transaction", "id")
	o.within("actor", false, func(actor *object) {
		e.ActorID, e.ActorType, e.ActorName = actor.text("id"), actor.text("type"), actor.text("displayName")
		if strings.Contains(actor.peekText("alternateId"), "@") {
			e.ActorEmail = actor.text("alternateId")
		}
	})
	readTargets(o, "target", e)
}
