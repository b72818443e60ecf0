// Package policy holds a tenant's part of the redaction rules, as its settings
// give them and the enricher applies them.
package policy

import (
	"strings"
	"unicode"
)

// Mark stands where a secret was.
const Mark = "[redacted]"

// The values of Policy.IP.
const (
	KeepIP         = "keep"
	TruncateIP     = "truncate"
	PseudonymizeIP = "pseudonymize"
)

// A Policy is a tenant's part of the rules. The zero value is the default.
type Policy struct {
	Tenant   string
	Strict   bool
	IP       string
	Keys     map[string]bool // more secret names, as [FoldName] gives them
	Patterns []*Pattern
}

// FoldName removes letter case and separators, so that api_key is apiKey.
func FoldName(key string) string { return strings.Join(NameWords(key), "") }

// NameWords splits at separators and at changes of case: "X-APIKey" is x, api, key.
func NameWords(key string) []string {
	var found []string
	runes, start := []rune(key), 0
	cut := func(end, next int) {
		if end > start {
			found = append(found, strings.ToLower(string(runes[start:end])))
		}
		start = next
	}
	for i, r := range runes {
		switch {
		case !unicode.IsLetter(r) && !unicode.IsDigit(r):
			cut(i, i+1)
		case i > 0 && unicode.IsUpper(r) && (!unicode.IsUpper(runes[i-1]) || i+1 < len(runes) && unicode.IsLower(runes[i+1])):
			cut(i, i)
		}
	}
	cut(len(runes), 0)
	return found
}
