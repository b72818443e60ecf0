package format

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

var loggerTimes = []string{"time", "timestamp", "@timestamp", "ts"}

func readLumi(o *object, e *event.Event) {
	e.Lumi, e.Source = true, "lumi"
	if o.peek("audit_schema") == "" && o.peek("audit_event") == "" {
		if line := auditLineIn(o.members); line != "" {
			// The logger's other fields are not part of the event, and may hold anything.
			e.TS = o.time(loggerTimes...)
			key := o.text("idempotency_key")
			o.members, e.IdempotencyKey = rawjson.Split(o.members[:0], line), key
		}
	}
	if ts := o.time(loggerTimes...); ts != event.NoTime {
		e.TS = ts
	}
	word := func(name string) string {
		value := o.required(name)
		if !pseudonym.IsLumiWord(value) {
			o.fail(fmt.Errorf("%s must be a name of letters, digits, dots, _ and -", name))
		}
		return value
	}
	o.keep("audit_schema", rawjson.Quote(o.oneOf("audit_schema", o.required("audit_schema"), Lumi)))
	e.Action = word("audit_event")
	e.Category = o.oneOf("audit_category", o.required("audit_category"), "auth", "admin", "api_key", "export", "delete")
	e.Operation = word("audit_operation")
	e.Outcome = o.oneOf("audit_outcome", o.required("audit_outcome"), event.Success, event.Denied, event.NotFound, event.Conflict, event.Failure)
	e.ActorType = o.oneOf("actor_type", o.required("actor_type"), "oidc_user", "api_key", "anonymous", "system")
	e.ResourceType, e.ResourceID = word("resource_type"), o.text("resource_id")
	e.ActorID = cmp.Or(o.peekText("actor_user_ref"), o.peekText("actor_key_id"))
	if team := o.peekText("team_slug"); pseudonym.IsLumiWord(team) {
		e.Team = team
	}
	// A prefix such as lumi_pk_live tells the key's type, which decides who may see the event.
	if o.peek("key_type") == "" && strings.Contains(o.peekText("key_prefix"), "_pk_") {
		o.keep("key_type", `"pk"`)
	}
}

// auditLineIn finds an audit event that a JSON logger has wrapped: as an object,
// or as text in its message.
func auditLineIn(members []rawjson.Member) string {
	for _, m := range members {
		if !strings.Contains(m.Value, Lumi) {
			continue
		}
		line := m.Value
		if rawjson.IsString(line) {
			line = AuditLine([]byte(rawjson.Text(line)))
		}
		if rawjson.Get(line, "audit_schema") != "" {
			return line
		}
		if line = auditLineIn(rawjson.Split(nil, line)); line != "" {
			return line
		}
	}
	return ""
}

// AuditLine returns the JSON object in a line of text, such as one that a logger
// has put a time and a level in front of, if it holds a lumi.audit.v1 event.
func AuditLine(line []byte) string {
	text := string(line)
	for tries := 0; tries < 8 && strings.Contains(text, Lumi); tries++ {
		start := strings.Index(text, "{")
		if start < 0 {
			break
		}
		compact, err := rawjson.Compact(nil, []byte(text[start:rawjson.End(text, start)]))
		if err == nil && strings.Contains(string(compact), Lumi) {
			return string(compact)
		}
		text = text[start+1:]
	}
	return ""
}
