package scrub

import (
	"encoding/base64"
	"html"
	"net/url"
	"os"
	"regexp"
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

const somePseudonym = "id:0123456789abcdef01234567"

func scrubber() *Scrubber {
	return New(nil, func(pseudonym.Identity) string { return somePseudonym })
}

// plantings have a secret or an address where the @@ is, and the word "evidence", which must stay.
var plantings = []string{
	`{"NAME":"@@","n":"evidence"}`, `{"NAME":[{"a":"@@"}],"n":"evidence"}`, `{"type":"NAME","value":"@@","n":"evidence"}`, `[["NAME","@@"],["n","evidence"]]`,
	`{"@@@example.com":"evidence"}`, `to @@@example.com. evidence`, `https://user:@@@host/evidence`, `GET /?NAME=@@&a=evidence`, `NAME: "@@" evidence`,
	`<NAME>@@</NAME><n>evidence</n>`, `<add key="NAME" value="@@"/> evidence`, `run --NAME @@ evidence`, `mysql -p@@ evidence`, "- name: NAME\n  value: @@\nevidence",
	`ALTER USER evidence PASSWORD '@@'`, `Bearer @@@@ evidence`, `ghp_@@@@ evidence`,
	`{"requestObject":{"data":{"evidence":"@@"}},"objectRef":{"resource":"secrets"}}`, `{"objectRef":{"resource":"secrets"},"requestObject":[{"op":"evidence","value":"@@"}]}`,
	`[{"id":"s","type":"secret","metadata":{"value":"@@"}},{"id":"p","type":"project","metadata":{"value":"evidence"}}]`,
	`{"targets":[{"id":"evidence","type":"project"},{"id":"s","type":"secret"}],"metadata":{"value":"@@"}}`,
	`{"action":"evidence","resource_type":"setting","resource_id":"NAME_secret","after":{"value":"@@"}}`, `{"action":"secret.update","after":{"value":"@@"},"n":"evidence"}`,
}

// A wrapper puts text inside something.
var wrappers = []func(string) string{
	func(text string) string { return `{"kept":` + asJSON(text) + `}` },
	func(text string) string { return `[1,` + asJSON(text) + `]` },
	rawjson.Quote,
	func(text string) string { return "next=" + url.QueryEscape(text) },
	func(text string) string { return "failed:\n" + text + "\nat line 7" },
	func(text string) string { return "\x1b[31m" + text + "\x1b[0m" },
	func(text string) string { return "saw " + html.EscapeString(text) },
	func(text string) string { return "body " + base64.StdEncoding.EncodeToString([]byte(text)) + " ." },
}

func asJSON(text string) string {
	if compact, err := rawjson.Compact(nil, []byte(text)); err == nil {
		return string(compact)
	}
	return rawjson.Quote(text)
}

var inBase64 = regexp.MustCompile(`body(?: |\+|%20|%2B|%25\w+?0|%25\w+?B)([\w+/=%]+)`)

// readable returns text together with all that is encoded in it.
func readable(text string) string {
	for range 4 {
		if decoded, err := url.PathUnescape(text); err == nil {
			text = decoded
		}
	}
	for _, match := range inBase64.FindAllStringSubmatch(text, -1) {
		decoded, _ := base64.StdEncoding.DecodeString(match[1])
		text += " " + readable(string(decoded))
	}
	return text
}

func TestASecretOrAnAddressIsFoundHoweverItIsWrapped(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		name := rapid.SampledFrom([]string{"password", "Client-Secret", "API_KEY", "accessToken", "session_id", "dbpass"}).Draw(t, "name")
		secret := "planted" + rapid.StringMatching(`[0-9][a-z0-9]{3,12}`).Draw(t, "secret")
		text := strings.NewReplacer("NAME", name, "@@", secret).Replace(rapid.SampledFrom(plantings).Draw(t, "planting"))
		for _, wrapper := range rapid.SliceOfN(rapid.IntRange(0, len(wrappers)-1), 0, 3).Draw(t, "wrappers") {
			text = wrappers[wrapper](text)
		}
		e := event.Event{Metadata: `{"v":` + asJSON(text) + `}`, Message: text}
		scrubber().Scrub(&e, &policy.Policy{})
		for _, sealed := range []string{e.Metadata, e.Message} {
			if shown := readable(sealed); strings.Contains(shown, "planted") || !strings.Contains(shown, "evidence") {
				t.Fatalf("%q became %q", text, sealed)
			}
		}
	})
}

func TestANameAmongAPersonsDetailsIsThatPersons(t *testing.T) {
	for metadata, want := range map[string]string{
		`{"actor":{"metadata":{"name":"N"}}}`:                                 `{"actor":{"metadata":{"name":"of a"}}}`,
		`{"target":{"id":"t","type":"user","fields":{"name":"N"}}}`:           `{"target":{"id":"t","type":"user","fields":{"name":"of t"}}}`,
		`{"target":{"id":"t","type":"doc","fields":{"name":"N"}}}`:            `{"target":{"id":"t","type":"doc","fields":{"name":"N"}}}`,
		`{"user.name":"N","user_name":"login","actor":{"team":{"name":"N"}}}`: `{"user.name":"of a","user_name":"login","actor":{"team":{"name":"N"}}}`,
	} {
		e := event.Event{ActorID: "a", Metadata: metadata}
		if New(nil, func(id pseudonym.Identity) string { return "of " + id.ID }).Scrub(&e, &policy.Policy{}); e.Metadata != want {
			t.Errorf("%s became %s", metadata, e.Metadata)
		}
	}
}

// What is scrubbed is sealed, so it must still be JSON and UTF-8, and the diff must be able to follow it.
func FuzzScrub(f *testing.F) {
	for _, seed := range []string{`{"password":1,"a@b.co":{"type":"token","value":[]},"c@d.co":"{\"displayName\":\"A\"}"}`, `x://u:p@h?token=a%40b.co 4111 1111 1111 1111 Bearer abcdefghijklmnop1`,
		"-----BEGIN PRIVATE KEY-----\nAA", `{"user":{"name":"A B","email":"é@é.no"},"secret":{"old":1,"new":2}}`} {
		f.Add(seed, false)
	}
	labelled, _ := os.ReadFile("testdata/labelled.txt")
	for line := range strings.SplitSeq(string(labelled), "\n") {
		f.Add(unlabelled.Replace(line), false)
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
		s.Scrub(&e, &policy.Policy{Strict: strict, IP: policy.TruncateIP})
		if s.Faults > 0 {
			s.find(unnamed, text) // which shows where
			t.Fatalf("a rule failed on %q", text)
		}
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
