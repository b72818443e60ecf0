package tenant

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/policy"
)

// The values of Settings.Privacy.
const (
	standard      = "standard"
	strictProfile = "strict"
)

// Each rule runs on every event, so their number and size are bounded.
const (
	maxRules      = 100
	maxPatterns   = 20
	maxRuleLength = 256
	// maxPatternSize bounds all patterns together, as [policy.Pattern] measures them.
	maxPatternSize = 10_000
)

// Settings say how a tenant's events are enriched. They apply from the moment
// that they are set, and change no record.
type Settings struct {
	Plan    string `json:"plan"`
	Privacy string `json:"privacy"`
	IP      string `json:"ip"`
	// RedactKeys are more names of secrets, and RedactPatterns more shapes.
	RedactKeys     []string `json:"redact_keys"`
	RedactPatterns []string `json:"redact_patterns"`
	Rules          []Rule   `json:"rules"`
}

// A Rule rates the events that it matches, ahead of the built-in rules.
type Rule struct {
	Action   string `json:"action"` // * stands for any text
	Outcome  string `json:"outcome,omitempty"`
	Severity string `json:"severity,omitempty"`
	Category string `json:"category,omitempty"`
}

func defaultSettings() Settings {
	return Settings{Plan: "enterprise", Privacy: standard, IP: policy.KeepIP, RedactKeys: []string{}, RedactPatterns: []string{}, Rules: []Rule{}}
}

// Check says what is wrong with the settings, and spells their values in the usual way.
func (s *Settings) Check() error {
	if err := errors.Join(
		oneOf("plan", &s.Plan, "free", "starter", "business", "enterprise"),
		oneOf("privacy", &s.Privacy, standard, strictProfile),
		oneOf("ip", &s.IP, policy.KeepIP, policy.TruncateIP, policy.PseudonymizeIP),
	); err != nil {
		return err
	}
	if len(s.RedactKeys) > maxRules || len(s.Rules) > maxRules || len(s.RedactPatterns) > maxPatterns {
		return fmt.Errorf("a tenant can have %d redact_keys, %d redact_patterns and %d rules", maxRules, maxPatterns, maxRules)
	}
	s.RedactKeys, s.RedactPatterns = append([]string{}, s.RedactKeys...), append([]string{}, s.RedactPatterns...)
	s.Rules = append([]Rule{}, s.Rules...)
	for i, key := range s.RedactKeys {
		if policy.FoldName(key) == "" || len(key) > maxRuleLength {
			return fmt.Errorf("redact_keys[%d] must be a name of 1 to %d bytes", i, maxRuleLength)
		}
	}
	size := 0
	for i, text := range s.RedactPatterns {
		pattern, err := checkPattern(text)
		if err != nil {
			return fmt.Errorf("redact_patterns[%d]: %w", i, err)
		}
		if size += pattern.Size; size > maxPatternSize {
			return fmt.Errorf("redact_patterns[%d]: with their repetitions written out, the patterns pass the limit of %d steps; use + in place of a large count", i, maxPatternSize)
		}
	}
	for i := range s.Rules {
		if err := s.Rules[i].check(); err != nil {
			return fmt.Errorf("rules[%d]: %w", i, err)
		}
	}
	return nil
}

func oneOf(name string, value *string, allowed ...string) error {
	if *value = strings.ToLower(*value); !slices.Contains(allowed, *value) {
		return fmt.Errorf("%s %s is not one of %s", name, rawjson.Excerpt(*value), strings.Join(allowed, ", "))
	}
	return nil
}

func checkPattern(text string) (*policy.Pattern, error) {
	if len(text) > maxRuleLength {
		return nil, fmt.Errorf("it is longer than %d bytes", maxRuleLength)
	}
	if policy.SlowToCompile(text) {
		return nil, errors.New("its ranges are too wide for (?i); leave that out, or use a class such as \\pL")
	}
	pattern, err := policy.Compile(text)
	if err != nil {
		return nil, err
	}
	if at := pattern.FindStringIndex("a 1"); pattern.MatchString("") || at != nil && at[0] == at[1] {
		return nil, errors.New("it matches empty text")
	}
	return pattern, nil
}

func (r *Rule) check() (err error) {
	switch {
	case r.Action == "" || len(r.Action) > maxRuleLength || len(r.Category) > maxRuleLength:
		return fmt.Errorf("action is required, such as invoice.*, and neither it nor category can pass %d bytes", maxRuleLength)
	case r.Severity == "" && r.Category == "":
		return errors.New("give a severity, a category or both")
	}
	if r.Outcome != "" {
		if r.Outcome, err = event.ParseOutcome(r.Outcome); err != nil {
			return err
		}
	}
	if r.Severity != "" {
		r.Severity, err = event.ParseSeverity(r.Severity)
	}
	return err
}

// Policy compiles the tenant's part of the redaction rules. It takes what it can from earlier patterns.
func (t *Tenant) Policy(earlier []*policy.Pattern) (*policy.Policy, error) {
	rules := &policy.Policy{Tenant: t.ID, Strict: t.Privacy == strictProfile, IP: t.IP, Keys: map[string]bool{}}
	for _, key := range t.RedactKeys {
		rules.Keys[policy.FoldName(key)] = true
	}
	for i, pattern := range t.RedactPatterns {
		if n := slices.IndexFunc(earlier, func(p *policy.Pattern) bool { return p.Text == pattern }); n >= 0 {
			rules.Patterns = append(rules.Patterns, earlier[n])
			continue
		}
		compiled, err := policy.Compile(pattern)
		if err != nil {
			return nil, fmt.Errorf("redact_patterns[%d] of tenant %s does not compile", i, t.ID)
		}
		rules.Patterns = append(rules.Patterns, compiled)
	}
	return rules, nil
}
