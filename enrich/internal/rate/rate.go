// Package rate gives an event its severity, category and operation.
package rate

import (
	"cmp"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/glob"
	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/tenant"
)

// A wordRule applies to an action that has any of its words, or pairs of words.
// Letter case, separators and a plural s do not matter.
type wordRule struct{ words, result string }

// categories is in order: the first rule that applies decides.
var categories = []wordRule{
	{"api_key apikey access_key", "api_key"},
	{"auth authn authz authentication authorization authenticate login logout logon signin signout sign_in sign_out sso saml oidc oauth " +
		"mfa password token session consent assume_role", "auth"},
	{"admin role permission policy membership invite invited invitation setting retention hold destination tenant org organization " +
		"team group workspace blocked client user rolebinding clusterrole clusterrolebinding", "admin"},
	{"export exported download downloaded", "export"},
	{"delete deleted deletecollection remove removed destroy destroyed purge purged erase erased terminate", "delete"},
	{"view viewed read get list describe watch query search access accessed lookup", "access"},
	{"create created update updated change changed edit edited patch put set add added modify write connect connected", "change"},
}

const otherCategory = "other"

// severities raises the actions that deserve a second look even when they succeed.
var severities = []wordRule{
	{"stop_logging delete_trail tamper tampered breach", event.Error},
	{"alert_fire super_admin impersonate impersonated impersonation failed failure denied blocked locked lockout suspended " +
		"delete deleted deletecollection remove removed destroy destroyed purge purged erase erased terminate revoke revoked " +
		"disable disabled export exported role_assigned role_assignment role_change role_changed policy_change", event.Warning},
}

// attempts are the actions that people fail at every day.
var attempts = []wordRule{{"login logon signin sign_in password mfa", event.Warning}}

func firstRule(rules []wordRule, words []string) string {
	for _, rule := range rules {
		for word := range strings.FieldsSeq(rule.words) {
			if slices.Contains(words, word) {
				return rule.result
			}
		}
	}
	return ""
}

// A rating is what an action says by itself.
type rating struct{ category, operation, severity, onFailure string }

func rateAction(action string) rating {
	var words []string
	previous := ""
	for _, word := range policy.NameWords(action[:min(len(action), 256)]) {
		singular := strings.TrimSuffix(word, "s")
		words, previous = append(words, word, singular, previous+"_"+singular), word
	}
	return rating{
		category:  cmp.Or(firstRule(categories, words), otherCategory),
		operation: action[strings.LastIndexByte(action, '.')+1:],
		severity:  cmp.Or(firstRule(severities, words), event.Info),
		onFailure: cmp.Or(firstRule(attempts, words), event.Error),
	}
}

// A Rule is a tenant's rule, ready for use.
type Rule struct {
	tenant.Rule
	parts []string
}

// Compile prepares a tenant's rules.
func Compile(rules []tenant.Rule) (compiled []Rule) {
	for _, rule := range rules {
		compiled = append(compiled, Rule{rule, strings.Split(strings.ToLower(rule.Action), "*")})
	}
	return compiled
}

const maxRatings = 4096

// A Rater remembers the actions that it has seen. It is not safe for concurrent use.
type Rater struct {
	// Spend, if set, is told of the steps that a tenant's rules take. After a false, the event is of no use.
	Spend func(steps int) bool
	known map[string]rating
}

func (r *Rater) lookUp(action string) rating {
	if rated, known := r.known[action]; known {
		return rated
	}
	action = strings.Clone(action)
	rated := rateAction(action)
	if r.known == nil || len(r.known) >= maxRatings {
		r.known = map[string]rating{}
	}
	if len(action) <= 256 {
		r.known[action] = rated
	}
	return rated
}

// Rate sets severity, and category and operation where the producer did not.
func (r *Rater) Rate(e *event.Event, rules []Rule) {
	rated := r.lookUp(e.Action)
	switch e.Outcome {
	case event.Denied:
		rated.severity = higher(rated.severity, event.Warning)
	case event.Failure:
		rated.severity = higher(rated.severity, rated.onFailure)
	}
	var severity, category string
	if len(rules) > 0 {
		action := strings.ToLower(e.Action)
		for _, rule := range rules {
			if r.Spend != nil && !r.Spend(len(action)) {
				return
			}
			if (rule.Outcome == "" || rule.Outcome == e.Outcome) && glob.Parts(rule.parts, action) {
				severity, category = cmp.Or(severity, rule.Severity), cmp.Or(category, rule.Category)
			}
		}
	}
	if e.Source == event.OwnSource { // a tenant cannot play down what Annal says of it
		severity = higher(severity, rated.severity)
	}
	e.Severity = higher(e.Severity, cmp.Or(severity, rated.severity))
	e.Category, e.Operation = cmp.Or(e.Category, category, rated.category), cmp.Or(e.Operation, rated.operation)
}

func higher(a, b string) string {
	if slices.Index(event.Severities, a) > slices.Index(event.Severities, b) {
		return a
	}
	return b
}
