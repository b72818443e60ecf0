package collector

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/glob"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/query/internal/dialect"
)

// A classification gives every event one of this API's few values. The same table
// labels an event and finds the events with a label, so the two always agree.
type classification struct {
	rules    []rule // the first that matches decides
	fallback string
}

type rule struct{ value, field, patterns string }

var logTypes = classification{[]rule{
	{"POLICY_CHANGE", "action", "policy_change"},
	{"AUTHORIZATION_DECISION", "action", "authorization_decision"},
	{"ROLE_ASSIGNMENT", "action", "role_assignment role.* *.role_* *rolebinding*"},
	{"TENANT_MEMBERSHIP", "action", "*member* *invit* user.creat* user.delet* user.remov* user.block*"},
	{"AUTHORIZATION_DECISION", "outcome", "denied"},
	{"POLICY_CHANGE", "category", "admin api_key change delete"},
}, "AUTHORIZATION_DECISION"}

var sourceTypes = classification{[]rule{
	{"POLICY_ENGINE", "source_type", "policy_engine"},
	{"ADMIN_CONSOLE", "source_type", "admin_console frontend"},
	{"ADMIN_CONSOLE", "source", event.OwnSource},
}, "API_GATEWAY"}

func (c classification) of(e *event.Event) string {
	for _, r := range c.rules {
		value := strings.ToLower(event.Lookup(r.field).Text(e))
		if slices.ContainsFunc(strings.Fields(r.patterns), func(pattern string) bool { return glob.Match(pattern, value) }) {
			return r.value
		}
	}
	return c.fallback
}

func (c classification) filter(parameter, value string) (filter.Node, error) {
	if value == "" {
		return nil, nil
	}
	var earlier, matches filter.Or
	allowed := []string{c.fallback}
	for _, r := range c.rules {
		var patterns filter.Or
		for pattern := range strings.FieldsSeq(r.patterns) {
			patterns = append(patterns, filter.Like{Target: filter.Field(r.field), Pattern: filter.Glob(pattern)})
		}
		if r.value == value {
			matches = append(matches, filter.And{patterns, filter.Not{Node: earlier}})
		}
		earlier, allowed = append(earlier, patterns), append(allowed, r.value)
	}
	if value == c.fallback {
		matches = append(matches, filter.Not{Node: earlier})
	}
	if slices.Sort(allowed); matches == nil {
		return nil, api.Errorf(http.StatusBadRequest, "%s must be one of %s", parameter, strings.Join(slices.Compact(allowed), ", "))
	}
	return matches, nil
}

// details says who did what, for an event that was not written in this dialect.
func details(e *event.Event) json.RawMessage {
	var members []rawjson.Member
	decision := map[string]string{event.Success: "allow", event.Denied: "deny"}[e.Outcome]
	for _, pair := range [][2]string{{"subject", cmp.Or(e.ActorID, e.ActorEmail)}, {"resource", e.ResourceID}, {"action", e.Action}, {"decision", decision}, {"outcome", e.Outcome}} {
		if pair[1] != "" {
			members = append(members, rawjson.Member{Name: pair[0], Value: rawjson.Quote(pair[1])})
		}
	}
	return json.RawMessage(rawjson.Object(rawjson.Split(members, dialect.Metadata(e))))
}
