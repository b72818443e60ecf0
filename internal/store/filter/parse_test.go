package filter

import (
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/testkit/property"
)

func FuzzParse(f *testing.F) {
	for _, seed := range []string{`action:a.* -outcome:(denied OR failure) "two words"`, `ip:10.0.0.0/8 ts:[2026-01-01 TO *] NOT metadata."a.b".0:>=1e3`, `(a AND (b`, `id:abcdefabcdef http://x`,
		`a or not outcome!=denied && metadata.n >= 5`, `action in ('a', b) ip:1,2 | x=y`, `ts:now-1d/d..now actor:u1 !(b)`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, query string) {
		reading, err := Read(query, time.UTC)
		n := reading.Node
		for _, w := range append(reading.Warnings, reading.Guesses...) {
			if w.Position < 1 || w.Position > utf8.RuneCountInString(query)+1 || !utf8.ValidString(w.Suggestion) {
				t.Fatalf("%q has the warning %+v", query, w)
			}
		}
		var spread Spread
		spread.Reset([]event.Event{{Action: "a", Metadata: `{"a":1}`}, {Action: "b"}})
		if s := NewScreen(n); !s.MayMatchAny(&spread) && (s.MayMatch(&spread, 0) || s.MayMatch(&spread, 1)) {
			t.Fatalf("the screen of %q rules out two records together, and not each", query)
		}
		if mistake, ok := errors.AsType[*SyntaxError](err); ok && (mistake.Position < 1 || mistake.Position > utf8.RuneCountInString(query)+1) {
			t.Fatalf("the mistake in %q is at %d", query, mistake.Position)
		}
		// A term that was lost would match every event.
		var complete func(Node) bool
		complete = func(n Node) bool {
			var parts []Node
			switch n := n.(type) {
			case nil:
				return false
			case And:
				parts = n
			case Or:
				parts = n
			case Not:
				parts = []Node{n.Node}
			case Words:
				n.Phrase()
			}
			for _, part := range parts {
				if !complete(part) {
					return false
				}
			}
			return true
		}
		if err == nil && strings.TrimSpace(query) != "" && !complete(n) {
			t.Fatalf("%q gives %#v", query, n)
		}
	})
}

func TestAnyQuotedTextIsOneTerm(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		text := "x" + rapid.StringOf(rapid.RuneFrom([]rune(`"\()*:- ORa é`))).Draw(t, "text")
		if n, err := Parse(`"`+strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(text)+`"`, time.UTC); err != nil || !reflect.DeepEqual(n, Words{Pattern: Pattern{text}}) {
			t.Fatalf("got %#v, %v", n, err)
		}
	})
}
