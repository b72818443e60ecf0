package pseudonym

import (
	"fmt"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
)

func TestAnEntryHoldsAnAddressUnlessItIsSomebodyElses(t *testing.T) {
	for want, values := range map[bool][]string{
		true: {
			"ann@example.com", "login-ann@example.com", "user_ann@example.com", "ann lee <ann@example.com>", "'ann@example.com'",
			"ann@example.com.pdf", "ann@example.com-2026.csv", "ann@example.com.", "ann@example.com2026", "31mann@example.com", "u003cann@example.com",
			"to%3dann@example.com", "joann@example.com,ann@example.com", "ann_example.com#ext#@corp.example",
		},
		false: {
			"", "joann@example.com", "jo.ann@example.com", "o'ann@example.com", "2ann@example.com", "éann@example.com",
			"ann@example.community", "ann@example.com.au", "ann@example.com2.org", "ann@example.com-mail.org", "joann_example.com#ext#@corp.example",
		},
	} {
		for _, value := range values {
			check.Equal(t, value, Holds(value, "ann@example.com"), want)
		}
	}
}

func TestAMailboxIsOneAddressWithOrWithoutAName(t *testing.T) {
	for text, want := range map[string]string{
		" ann@example.com ":                 "|ann@example.com",
		`"Lee, Ann" <ann@example.com>`:      "Lee, Ann|ann@example.com",
		"SMTP:ann@example.com":              "|ann@example.com",
		"Ann <mailto:ann@example.com>":      "Ann|ann@example.com",
		"ann":                               "none",
		"ann@example.com, bo@example.com":   "none",
		"bo@example.com, <ann@example.com>": "none",
	} {
		got := "none"
		if name, address, ok := Mailbox(text); ok {
			got = fmt.Sprint(name, "|", address)
		}
		check.Equal(t, text, got, want)
	}
}
