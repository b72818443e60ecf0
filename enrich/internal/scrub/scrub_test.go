package scrub

import (
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/annal-audit/annal/enrich/internal/diff"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/testkit/property"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

func scrubber() *Scrubber {
	return New(nil, func(pseudonym.Identity) string { return "id:0123456789abcdef01234567" })
}

func TestASecretOrAnAddressIsFoundHoweverItIsWrapped(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		name := rapid.SampledFrom([]string{"password", "Client-Secret", "API_KEY", "accessToken", "session id", "Cookie"}).Draw(t, "name")
		value := rapid.SampledFrom([]string{
			`{"` + name + `":"planted1"}`, `{"` + name + `":[{"a":"planted1"}]}`, `{"type":"` + name + `","value":"planted1"}`, `"to planted1@example.com."`, `{"planted1@example.com":1}`,
			`"https://user:planted1@host/"`, `"GET /?password=planted1&a=b"`, `"Authorization: Bearer planted1planted1"`,
		}).Draw(t, "secret")
		for _, wrap := range rapid.SliceOfN(rapid.IntRange(0, 2), 0, 7).Draw(t, "wrapping") {
			value = []string{`{"kept":` + value + `}`, `[1,` + value + `]`, rawjson.Quote(value)}[wrap]
		}
		e := event.Event{Metadata: `{"key_id":"evidence","v":` + value + `}`, After: value, Message: rawjson.Text(value)}
		scrubber().Scrub(&e, &policy.Policy{})
		if line := e.AppendLine(nil); strings.Contains(string(line), "planted1") || !strings.Contains(e.Metadata, "evidence") {
			t.Fatalf("%s", line)
		}
	})
}

// What is scrubbed is sealed, so it must still be JSON and UTF-8, and the diff must be able to follow it.
func FuzzScrub(f *testing.F) {
	for _, seed := range []string{`{"password":1,"a@b.co":{"type":"token","value":[]},"c@d.co":"{\"displayName\":\"A\"}"}`, `x://u:p@h?token=a%40b.co 4111 1111 1111 1111 Bearer abcdefghijklmnop1`,
		"-----BEGIN PRIVATE KEY-----\nAA", `{"user":{"name":"A B","email":"é@é.no"},"secret":{"old":1,"new":2}}`} {
		f.Add(seed, false)
	}
	s := scrubber()
	f.Fuzz(func(t *testing.T, text string, strict bool) {
		text = strings.ToValidUTF8(text, "")
		document := rawjson.Quote(text)
		if compact, err := rawjson.Compact(nil, []byte(text)); err == nil {
			document = string(compact)
		}
		e := event.Event{Message: text, ActorID: text, ActorName: text, IP: text, After: document}
		if rawjson.IsObject(document) {
			e.Metadata, e.Changes = document, document
		}
		s.Scrub(&e, &policy.Policy{Strict: strict})
		changes := diff.Changes(diff.Snapshot{}, diff.Snapshot{Sent: document, Shown: e.After})
		for _, value := range []string{e.After, e.Metadata, e.Changes, changes} {
			if _, err := rawjson.Compact(nil, []byte(value)); value != "" && err != nil && !strings.Contains(err.Error(), "levels deep") {
				t.Fatalf("%s became %s: %v", document, value, err)
			}
		}
		if !utf8.ValidString(e.Message + " " + e.ActorID + " " + e.IP) {
			t.Fatalf("%q became %q", text, e.Message)
		}
	})
}

func BenchmarkScrub(b *testing.B) {
	events, s, rules := workload.Workload{Events: 1000}.Batch(0), scrubber(), &policy.Policy{}
	var e event.Event
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		e = events[i%len(events)]
		s.Scrub(&e, rules)
	}
}
