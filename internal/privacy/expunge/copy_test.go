package expunge

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/property"
)

func TestOnlyTheNamedTextsGo(t *testing.T) {
	original := event.Event{Action: "a", Message: "xabcdex abab", Metadata: `{"abc":1.10,"n":91234,"s":"\nabc","j":"{\"p\":\"a\\\"z\"}"}`}
	copied, err := Copy(&original, []string{"abc", "cde", "123", `a"z`, "nabc"})
	check.Equal(t, "the error", err, nil)
	check.Equal(t, "the message", copied.Message, "x[redacted]x abab")
	check.Equal(t, "the metadata", copied.Metadata, `{"[redacted]":1.10,"n":"9[redacted]4","s":"\n[redacted]","j":"{\"p\":\"[redacted]\"}"}`)
}

func TestACopyIsJSONAndLacksTheText(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		piece := rapid.StringOfN(rapid.RuneFrom([]rune("xyz\"\\\né{")), 0, 6, -1)
		text := "xy" + piece.Draw(t, "text") + "z"
		value := piece.Draw(t, "before") + text + piece.Draw(t, "after") + text
		copied, err := Copy(&event.Event{Reason: value, After: `{` + rawjson.Quote(value) + `:[` + rawjson.Quote(value) + `]}`}, []string{text})
		var after map[string][]string
		if err := errors.Join(err, json.Unmarshal([]byte(copied.After), &after)); err != nil {
			t.Fatal(err)
		}
		for name, values := range after {
			if strings.Contains(copied.Reason+" "+name+" "+values[0], text) {
				t.Fatalf("%q is in %s", text, copied.After)
			}
		}
	})
}

func TestATextGoesHoweverItIsEncoded(t *testing.T) {
	const text = "Größe 42/x"
	for written, want := range map[string]string{
		`{"n": "Gr\u00f6\u00dfe 42/x"}`:                           `{"n": "[redacted]"}`,
		"?q=Gr%C3%B6%C3%9Fe+42%2Fx&a":                             "?q=[redacted]&a",
		"Gro\u0308ße 42/x.":                                       "[redacted].",
		base64.StdEncoding.EncodeToString([]byte(text + " and")):  "[redacted]IGFuZA==",
		base64.StdEncoding.EncodeToString([]byte("a" + text)):     "YU[redacted]A==",
		base64.StdEncoding.EncodeToString([]byte("abcde" + text)): "YWJjZGV[redacted]g=",
	} {
		copied, _ := Copy(&event.Event{Message: written}, []string{text})
		check.Equal(t, written, copied.Message, want)
	}
}

func TestAChangeKeepsItsSidesAndATextThatIsNowhereIsNamed(t *testing.T) {
	original, texts := event.Event{Changes: `{"role":{"old":"old hand","new":"admin"}}`}, []string{"old", "ann@example.com", "new"}
	copied, _ := Copy(&original, texts)
	check.Equal(t, "the changes", copied.Changes, `{"role":{"old":"[redacted] hand","new":"admin"}}`)
	check.Equal(t, "unmatched", Unmatched([]event.Event{original}, texts), []int{2, 3})
}
