package format

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

func readKubernetes(o *object, e *event.Event) {
	e.TS = o.time("requestReceivedTimestamp", "timestamp", "stageTimestamp")
	// The stages of one request share an id. Their content differs, so each is kept.
	e.RequestID = o.required("auditID")
	e.IdempotencyKey = e.RequestID
	e.Source = "kubernetes"
	e.Operation, e.UserAgent = o.required("verb"), o.text("userAgent")
	// The last is the peer of the connection. The others come from headers, which the client chooses.
	for address := range rawjson.Elements(o.peek("sourceIPs")) {
		e.IP = scalar(address)
	}

	e.ActorID = o.peekText("user", "username")
	e.ImpersonatedUserID = o.peekText("impersonatedUser", "username")
	switch {
	case strings.HasPrefix(e.ActorID, "system:serviceaccount:"):
		e.ActorType = "service_account"
	case e.ActorID == "" || e.ActorID == "system:anonymous":
		e.ActorType = "anonymous"
	case strings.HasPrefix(e.ActorID, "system:"):
		e.ActorType = "system"
	default:
		e.ActorType = "user"
	}

	if e.ResourceType = o.peekText("objectRef", "resource"); e.ResourceType != "" {
		e.ResourceName = o.peekText("objectRef", "name")
		e.ResourceID = join("/", o.peekText("objectRef", "namespace"), e.ResourceName)
	} else {
		e.ResourceType = "url"
		e.ResourceID, _, _ = strings.Cut(o.peekText("requestURI"), "?")
	}
	if e.Operation != "" {
		e.Action = join(".", e.ResourceType, o.peekText("objectRef", "subresource"), e.Operation)
	}

	code, _ := strconv.ParseFloat(o.peekText("responseStatus", "code"), 64) // some tools write 403 as 403.0
	if e.Outcome = outcomeOfStatus(int(code)); e.Outcome != event.Success {
		e.Reason = cmp.Or(o.peekText("responseStatus", "message"), o.peekText("responseStatus", "reason"))
	}
}

func outcomeOfStatus(code int) string {
	switch {
	case code == 0:
		return event.Unknown
	case code < http.StatusBadRequest:
		return event.Success
	case code == http.StatusUnauthorized || code == http.StatusForbidden:
		return event.Denied
	case code == http.StatusNotFound:
		return event.NotFound
	case code == http.StatusConflict:
		return event.Conflict
	}
	return event.Failure
}

// join joins the parts that are not empty.
func join(separator string, parts ...string) (joined string) {
	for _, part := range parts {
		if joined != "" && part != "" {
			joined += separator
		}
		joined += part
	}
	return joined
}
