package event

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

var outcomes = synonyms(map[string]string{
	Success:  "ok succeeded successful succeed allow allowed permit permitted granted pass passed accepted completed true",
	Denied:   "deny forbidden forbid unauthorized unauthorised unauthenticated rejected refused blocked access_denied permission_denied",
	NotFound: "notfound missing",
	Conflict: "already_exists duplicate",
	Failure:  "fail failed error errored unsuccessful exception timeout false",
	Unknown:  "",
})

var severities = synonyms(map[string]string{
	Info:    "information informational notice debug trace low normal",
	Warning: "warn medium moderate",
	Error:   "err high critical crit fatal severe alert emergency emerg panic",
})

func synonyms(table map[string]string) map[string]string {
	meanings := map[string]string{}
	for value, others := range table {
		for _, word := range append(strings.Fields(others), value) {
			meanings[word] = value
		}
	}
	return meanings
}

var separators = strings.NewReplacer(" ", "_", "-", "_")

func meaning(table map[string]string, text string) (string, bool) {
	value, ok := table[text]
	if !ok {
		value, ok = table[separators.Replace(strings.ToLower(strings.TrimSpace(text)))]
	}
	return value, ok
}

// ParseOutcome understands synonyms and any letter case.
func ParseOutcome(text string) (string, error) {
	if value, ok := meaning(outcomes, text); ok {
		return value, nil
	}
	return "", fmt.Errorf("outcome %s is not one of success, denied, not_found, conflict, failure or unknown", rawjson.Excerpt(text))
}

// ParseSeverity understands synonyms and any letter case.
func ParseSeverity(text string) (string, error) {
	if value, ok := meaning(severities, text); ok {
		return value, nil
	}
	return "", fmt.Errorf("severity %s is not one of info, warning or error", rawjson.Excerpt(text))
}

var tenantID = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$`)

// CheckTenantID says why id cannot name a tenant. A valid id is safe in a NATS
// subject, a KV key and a path.
func CheckTenantID(id string) error {
	if !tenantID.MatchString(id) {
		return fmt.Errorf("tenant id %s must be 1 to 64 letters, digits, _ or -, and start with a letter or digit", rawjson.Excerpt(id))
	}
	return nil
}
