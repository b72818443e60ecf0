package rawjson

import (
	"bytes"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/annal-audit/annal/internal/testkit/property"
)

// The walkers trust their input, so all that Compact lets through must come apart
// as encoding/json reads it.
func FuzzCompact(f *testing.F) {
	for _, seed := range []string{`{"a": [1.10, {"b\"": "\\"}, null], "é": "\u0000\ud83d\ude00"}`, `[[],{},"]",-0e1]`, `{"a":1,"a":2}`, `"\ud800"`, `9007199254740993`, `{"a":`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		compact, err := Compact(nil, text)
		sameAsTheLibrary(t, text)
		if err != nil {
			return
		}
		if !json.Valid(text) || !reflect.DeepEqual(decoded(text), decoded(compact)) {
			t.Fatalf("%q became %q", text, compact)
		}
		agree(t, string(compact))
	})
}

func sameAsTheLibrary(t interface{ Fatalf(string, ...any) }, text []byte) {
	if got, ok := appendUsual(nil, string(text)); ok {
		if want, err := compactAny(nil, text); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("%q became %q; the library gives %q and %v", text, got, want, err)
		}
	}
}

func TestUsualJSONIsReadAsTheLibraryReadsIt(t *testing.T) {
	const event = ` { "a": [1.10, -0e+1, true, {"b\"": "x\\\n"}, null], "é\t": "the quick brown fox", "b":{"a":{}}, "c":[]}` + "\r\n"
	if _, ok := appendUsual(nil, event); !ok {
		t.Fatal("it gave up on usual JSON")
	}
	pieces := strings.Fields(`" \ { } [ ] , : 0 1 - . e E + "a": ,"a":1 \u0061 \/ null é ` + "\xff \xed\xa0\x80 \x00 \x1f \x7f \ufffd")
	property.Check(t, func(t *rapid.T) {
		piece := rapid.SampledFrom(pieces).Draw(t, "piece")
		for at := range len(event) {
			sameAsTheLibrary(t, []byte(event[:at]+piece+event[at:]))
			sameAsTheLibrary(t, []byte(event[:at]+piece+event[at+1:]))
			sameAsTheLibrary(t, []byte(event[:at]))
		}
	})
}

// decoded keeps number literals as they are.
func decoded(text []byte) (value any) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	_ = decoder.Decode(&value)
	return value
}

func agree(t *testing.T, value string) {
	if end := End(value+",1", 0); end != len(value) {
		t.Fatalf("%q ends at %d", value, end)
	}
	var members map[string]json.RawMessage
	var elements []json.RawMessage
	var text string
	switch {
	case IsObject(value):
		if json.Unmarshal([]byte(value), &members) != nil || len(Split(nil, value)) != len(members) {
			t.Fatalf("%q has the members %q", value, Split(nil, value))
		}
		for name, inner := range Members(value) {
			if agree(t, inner); inner != string(members[name]) || Get(value, name) != inner {
				t.Fatalf("%q has %q at %q", value, inner, name)
			}
		}
	case IsArray(value):
		got := slices.Collect(Elements(value))
		if json.Unmarshal([]byte(value), &elements) != nil || !slices.EqualFunc(got, elements, func(a string, b json.RawMessage) bool { agree(t, a); return a == string(b) }) {
			t.Fatalf("%q has the elements %q", value, got)
		}
	case IsString(value):
		if json.Unmarshal([]byte(value), &text) != nil || Text(value) != text {
			t.Fatalf("%q has the text %q", value, Text(value))
		}
	}
}

func TestQuotedTextComesBack(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		text := rapid.String().Draw(t, "text")
		var read string
		if quoted := Quote(text); json.Unmarshal([]byte(quoted), &read) != nil || read != text || Text(quoted) != text {
			t.Fatalf("%q became %s", text, quoted)
		}
	})
}

func TestWhatHasNoSingleMeaningIsRefused(t *testing.T) {
	nested := func(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }
	for _, text := range []string{`{"a":1,"\u0061":2}`, `"\ud800"`, "\"\xff\"", `01`, `{} {}`, ``, nested(MaxDepth + 1), nested(100_000)} {
		if _, err := Compact(nil, []byte(text)); err == nil {
			t.Errorf("%.40q passed", text)
		}
	}
	if _, err := Compact(nil, []byte(nested(MaxDepth))); err != nil {
		t.Error(err)
	}
}
