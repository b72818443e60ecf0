package producer

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

// Pseudonym returns the lumi.audit.v1 reference for an identifier: "user-123"
// gives "id:fcdec6df4d44". A pseudonym stays as it is. It has no key, so whoever
// can guess the identifier can confirm the guess.
func Pseudonym(id string) string { return pseudonym.Reference(id) }

type lumi struct {
	mu  sync.Mutex
	out io.Writer
}

// Lumi writes lumi.audit.v1 lines to out, or to standard output if that is nil,
// for `app | annal import -`. No logger is involved, so no log level can silence
// them. Publish then returns once the line is written, which is not yet durable.
//
// The format allows no free text. A line has the time, Tenant, Action, Category,
// Operation, Outcome, ActorType, ActorID, ResourceType, ResourceID and Team, and
// of Metadata the keys that the format names. A user's ActorID becomes its
// [Pseudonym]; do the same to a ResourceID that a customer chose.
func Lumi(out io.Writer) Transport {
	if out == nil {
		out = os.Stdout
	}
	return &lumi{out: out}
}

var lumiMetadata = []string{"actor_is_org_admin", "org_slug", "team_id", "resource_count", "route_template", "request_method", "key_type", "key_prefix"}

func (*lumi) encode(e *Event) ([]byte, error) {
	operation := e.Operation
	if operation == "" {
		operation = e.Action[strings.LastIndex(e.Action, ".")+1:]
	}
	for _, field := range []struct{ name, value, allowed string }{
		{"Category", e.Category, "auth admin api_key export delete"},
		{"Outcome", string(e.Outcome), "success denied not_found conflict failure"},
		{"ActorType", e.ActorType, "oidc_user api_key anonymous system"},
		{"Action", e.Action, ""}, {"Operation", operation, ""}, {"ResourceType", e.ResourceType, ""},
	} {
		if allowed := strings.Fields(field.allowed); len(allowed) > 0 && !slices.Contains(allowed, field.value) {
			return nil, fmt.Errorf("its %s must be one of %s", field.name, strings.Join(allowed, ", "))
		} else if !pseudonym.IsLumiWord(field.value) {
			return nil, fmt.Errorf("its %s must be a name of letters, digits, dots, _ and -", field.name)
		}
	}
	when := e.Time
	if when.IsZero() {
		when = time.Now().UTC()
	}
	fields := map[string]any{"time": when.Format(time.RFC3339Nano), "audit_schema": "lumi.audit.v1", "audit_event": e.Action, "audit_category": e.Category,
		"audit_operation": operation, "audit_outcome": e.Outcome, "actor_type": e.ActorType, "resource_type": e.ResourceType, "org_id": e.Tenant}
	optional := map[string]string{"resource_id": e.ResourceID, "team_slug": e.Team, "actor_user_ref": Pseudonym(e.ActorID)}
	if e.ActorType == "api_key" {
		optional["actor_user_ref"], optional["actor_key_id"] = "", e.ActorID
	}
	for name, value := range optional {
		if value != "" {
			fields[name] = value
		}
	}
	if pseudonym.Is(e.ResourceID) {
		fields["resource_id_pseudonymized"] = true
	}
	for _, name := range lumiMetadata {
		if value, given := e.Metadata[name]; given {
			fields[name] = value
		}
	}
	return line(fields)
}

// send writes line by line, so that a pipe keeps each whole among the program's other output.
func (t *lumi) send(_ context.Context, _ string, lines []byte) (map[int]error, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	refused, position := map[int]error{}, 0
	for line := range strings.Lines(string(lines)) {
		if _, err := io.WriteString(t.out, line); err != nil {
			refused[position] = fmt.Errorf("annal: %w", err)
		}
		position++
	}
	return refused, nil
}
