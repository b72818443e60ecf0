// Package check has the assertions that tests share.
package check

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
)

// Equal fails the test unless got is want.
func Equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %.1500s\nwant %.1500s", what, fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want))
	}
}

// Lacks fails the test if text has one of parts, in any letter case.
func Lacks(t testing.TB, what, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if at := strings.Index(strings.ToLower(text), strings.ToLower(part)); at >= 0 {
			t.Errorf("%s holds %q: …%s…", what, part, text[max(0, at-80):min(len(text), at+80)])
		}
	}
}

// Holds fails the test unless text has each of parts.
func Holds(t testing.TB, what, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%s lacks %q: %.1500s", what, part, text)
		}
	}
}
