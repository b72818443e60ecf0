// Package test checks Annal from outside: through its HTTP API, NATS, SQL and the real binary.
package test

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

var (
	must       = harness.Must
	eventually = harness.Eventually
	pluck      = harness.Pluck
)

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %.1500s\nwant %.1500s", what, fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want))
	}
}

func lacks(t testing.TB, what, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if at := strings.Index(strings.ToLower(text), strings.ToLower(part)); at >= 0 {
			t.Errorf("%s holds %q: …%s…", what, part, text[max(0, at-80):min(len(text), at+80)])
		}
	}
}

func holds(t testing.TB, what, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%s lacks %q: %.1500s", what, part, text)
		}
	}
}

// numbered returns count events, with each # in the template replaced by 0, 1 and so on.
func numbered(count int, template string) []string {
	events := make([]string, count)
	for i := range events {
		events[i] = strings.ReplaceAll(template, "#", fmt.Sprint(i))
	}
	return events
}

// mine leaves out Annal's own events.
const mine = "-source:annal"
