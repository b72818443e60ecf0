package expunge

import (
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
