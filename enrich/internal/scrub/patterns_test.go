package scrub

import (
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/testkit/check"
)

func TestPatternsReadTheTextAsItCame(t *testing.T) {
	for _, c := range []struct{ patterns, text, want string }{
		{". . .", strings.Repeat("word ", 1000), "[redacted]"},
		{"a d", "a-d-x", "[redacted]-[redacted]-x"},
		{"abc cde", "1abcde2", "1[redacted]2"},
		{"x*", "axxb", "a[redacted]b"},
		{"^a", "aaa", "[redacted]aa"},
	} {
		rules := &policy.Policy{}
		for text := range strings.FieldsSeq(c.patterns) {
			pattern, err := policy.Compile(text)
			if err != nil {
				t.Fatal(err)
			}
			rules.Patterns = append(rules.Patterns, pattern)
		}
		e := event.Event{Message: c.text}
		scrubber().Scrub(&e, rules)
		check.Equal(t, c.patterns, e.Message, c.want)
	}
}
