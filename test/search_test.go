package test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/big"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

// The check in this file knows the language from docs/search.md, and shares no code with the product.

var vocabulary = []string{"sales", "Sales", "report", "REPORTS", "q1", "10.0.0.7", "7.0.0.10", "100%", "a_b", "axb", "what?", "{a:b}", "it's", `say"so`, `back\slash`,
	"Ünï", "ÜNÏ", "привет", "ПРИВЕТ", "東京都", "京都", "naïve", "😀", "%", "_", "x-y", "(z)", "42"}

type sample struct {
	id       string
	ts       time.Time
	sequence int
	fields   map[string]string
	metadata map[string]any
}

type dice struct{ *rand.Rand }

func pick[T any](d dice, values ...T) T { return values[d.IntN(len(values))] }

func (d dice) words(most int) string {
	text := pick(d, vocabulary...)
	for range d.IntN(most) {
		text += pick(d, " ", " ", "  ", "\n", ", ") + pick(d, vocabulary...)
	}
	return text
}

var (
	epoch   = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	actions = []string{"doc.view", "doc.edit", "Doc.Edit", "doc_edit", "user.login", "док.вид"}
	actors  = []string{"u1", "U1", "u10", "sales", "a_b", "axb", "Ünï", "100%", `back\slash`, ""}
	ips     = []string{"10.0.0.7", "7.0.0.10", "10.0.1.7", "203.0.113.255", "2001:db8::1", "2001:db9::1", ""}
	numbers = []string{"0", "7", "10", "-3", "2.5", "1.10", "1e2", "9007199254740992", "9007199254740993", "123456789012345678901234567890"}
)

func (d dice) sample(sequence int) sample {
	s := sample{sequence: sequence, ts: epoch.Add(time.Duration(d.IntN(72))*time.Hour - time.Duration(d.IntN(2))), metadata: map[string]any{},
		fields: map[string]string{"action": pick(d, actions...), "actor_id": pick(d, actors...), "ip": pick(d, ips...), "outcome": pick(d, "success", "denied"),
			"category": "c", "operation": "o", "severity": "error", "message": pick(d, "", d.words(4), d.words(4)), "resource_name": pick(d, "", d.words(2))}}
	for name, value := range map[string]any{"n": json.Number(pick(d, numbers...)), "note": d.words(3), "tags": []any{pick(d, vocabulary...), pick(d, vocabulary...)},
		"deep": map[string]any{"k.dot": pick(d, vocabulary...), "from": pick(d, ips...)}, "flag": pick[any](d, true, nil)} {
		if d.IntN(3) > 0 {
			s.metadata[name] = value
		}
	}
	return s
}

func marshal(value any) string {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value)
	return strings.TrimSpace(out.String())
}

func (s sample) json() string {
	all := map[string]any{"ts": s.ts.Format(time.RFC3339Nano), "metadata": s.metadata}
	for name, value := range s.fields {
		all[name] = value
	}
	return marshal(all)
}

func (s sample) event() *event.Event {
	e := &event.Event{Metadata: marshal(s.metadata)}
	for name, value := range s.fields {
		*event.Lookup(name).Of(e) = value
	}
	return e
}

// values returns the texts at a field or a path.
func (s sample) values(name string) (texts []string) {
	path, inside := strings.CutPrefix(name, "metadata.")
	if !inside {
		return []string{s.fields[name]}
	}
	value, found := s.metadata[path]
	if inner, nested := strings.CutPrefix(path, "deep."); nested && s.metadata["deep"] != nil {
		value, found = s.metadata["deep"].(map[string]any)[inner]
	}
	if list, isList := value.([]any); isList && found {
		return []string{list[0].(string), list[1].(string)}
	} else if found && value != nil {
		return []string{fmt.Sprint(value)}
	}
	return nil
}

func (s sample) texts() (texts []string) {
	for _, name := range []string{"action", "outcome", "category", "operation", "severity", "message", "resource_name"} {
		texts = append(texts, s.fields[name])
	}
	for _, name := range []string{"n", "note", "tags", "deep.k.dot", "deep.from"} {
		texts = append(texts, s.values("metadata."+name)...)
	}
	return texts
}

func inWord(r rune) bool {
	return (unicode.IsLetter(r) || unicode.IsDigit(r)) && !unicode.Is(unicode.Han, r)
}

// hasPhrase is a plain scan for whole words. With open, the last word may go on.
func hasPhrase(text, phrase string, open bool) bool {
	tidy := func(s string) []rune { return []rune(strings.Join(strings.Fields(strings.ToLower(s)), " ")) }
	t, p := tidy(text), tidy(phrase)
	for at := 0; at+len(p) <= len(t); at++ {
		end := at + len(p)
		if slices.Equal(t[at:end], p) && (at == 0 || !inWord(p[0]) || !inWord(t[at-1])) && (open || end == len(t) || !inWord(p[len(p)-1]) || !inWord(t[end])) {
			return true
		}
	}
	return false
}

// A probe is a query together with what it should match.
type probe struct {
	q       string
	matches func(sample) bool
}

func quoted(text string) string {
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(text) + `"`
}

func anyOf(name string, test func(string) bool) func(sample) bool {
	return func(s sample) bool { return slices.ContainsFunc(s.values(name), test) }
}

func ordered(op string, comparison int) bool {
	return comparison < 0 && op[0] == '<' || comparison > 0 && op[0] == '>' || comparison == 0 && len(op) == 2
}

func (d dice) term() probe {
	op := pick(d, "<", "<=", ">", ">=")
	switch d.IntN(12) {
	case 0, 1:
		text := d.words(2)
		q := quoted(text)
		if !strings.ContainsAny(text, " \n(") && d.IntN(2) == 0 {
			q = text
		}
		return probe{q, func(s sample) bool {
			return slices.ContainsFunc(s.texts(), func(t string) bool { return hasPhrase(t, text, false) }) || strings.EqualFold(s.fields["actor_id"], text) || s.fields["ip"] == text
		}}
	case 2:
		start := pick(d, "sal", "REPORT", "прив", "ün", "10.0")
		return probe{start + "*", func(s sample) bool {
			return slices.ContainsFunc(s.texts(), func(t string) bool { return hasPhrase(t, start, true) }) ||
				strings.HasPrefix(strings.ToLower(s.fields["actor_id"]), strings.ToLower(start)) || strings.HasPrefix(s.fields["ip"], start)
		}}
	case 3:
		name, text := pick(d, "message", "resource_name"), d.words(2)
		return probe{name + ":" + quoted(text), anyOf(name, func(v string) bool { return hasPhrase(v, text, false) })}
	case 4:
		name := pick(d, "action", "actor_id", "metadata.tags", "metadata.note", "metadata.deep.k.dot")
		value := pick(d, slices.Concat(actions, actors[:len(actors)-1], vocabulary)...)
		if d.IntN(2) == 0 {
			return probe{name + ":=" + quoted(value), anyOf(name, func(v string) bool { return v == value })}
		}
		return probe{name + ":" + quoted(value), anyOf(name, func(v string) bool { return strings.EqualFold(v, value) })}
	case 5:
		name, pattern := pick(d, "action", "actor_id", "metadata.tags"), pick(d, "doc.*", "*EDIT", "doc_*", "u*0", "a_*", "*%", `*\*`, "ДОК*", "*.*.*")
		expression := regexp.MustCompile("(?is)^" + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*") + "$")
		if pattern == `*\*` {
			expression = regexp.MustCompile(`\\`)
		}
		return probe{name + ":" + pattern, anyOf(name, expression.MatchString)}
	case 6:
		name, network := pick(d, "ip", "metadata.deep.from"), netip.MustParsePrefix(pick(d, "10.0.0.0/24", "10.0.0.0/23", "0.0.0.0/0", "203.0.113.128/25", "2001:db8::/32"))
		return probe{name + ":" + network.String(), anyOf(name, func(v string) bool {
			addr, err := netip.ParseAddr(v)
			return err == nil && network.Contains(addr)
		})}
	case 7:
		text := pick(d, numbers...)
		compare := func(v string) int {
			a, _ := new(big.Rat).SetString(v)
			b, _ := new(big.Rat).SetString(text)
			return a.Cmp(b)
		}
		if d.IntN(3) == 0 {
			return probe{"metadata.n:" + text, anyOf("metadata.n", func(v string) bool { return compare(v) == 0 })}
		}
		return probe{"metadata.n:" + op + text, anyOf("metadata.n", func(v string) bool { return ordered(op, compare(v)) })}
	case 8:
		day := epoch.AddDate(0, 0, d.IntN(3)).Format(time.DateOnly)
		return probe{"ts:" + op + day, func(s sample) bool { return ordered(op, strings.Compare(s.ts.Format(time.DateOnly), day)) }}
	case 9:
		low, high := d.IntN(300), 100+d.IntN(500)
		return probe{fmt.Sprintf(pick(d, "sequence_id:%d..%d", "sequence_id:[%d TO %d]"), low, high), func(s sample) bool { return low <= s.sequence && s.sequence <= high }}
	case 10:
		name := pick(d, "ip", "message", "metadata.flag", "metadata.n")
		return probe{name + ":*", anyOf(name, func(v string) bool { return v != "" })}
	}
	return probe{"outcome:(Forbidden OR not_found)", anyOf("outcome", func(v string) bool { return v == "denied" })}
}

func (d dice) probe(depth int) probe {
	if depth == 0 {
		return d.term()
	}
	a, b := d.probe(d.IntN(depth)), d.probe(d.IntN(depth))
	switch d.IntN(4) {
	case 0:
		return probe{pick(d, "-", "NOT ") + "(" + a.q + ")", func(s sample) bool { return !a.matches(s) }}
	case 1:
		return probe{"(" + a.q + pick(d, " ", " AND ") + b.q + ")", func(s sample) bool { return a.matches(s) && b.matches(s) }}
	case 2:
		return probe{"(" + a.q + " -" + b.q + ")", func(s sample) bool { return a.matches(s) && !b.matches(s) }}
	}
	return probe{"(" + a.q + " OR " + b.q + ")", func(s sample) bool { return a.matches(s) || b.matches(s) }}
}

func TestRandomFiltersFindWhatAPlainScanFinds(t *testing.T) {
	t.Parallel()
	admin, d := harness.Tenant(t), dice{rand.New(rand.NewPCG(1, 2))}
	var samples []sample
	for range 4 { // several parts, so that indexes have something to skip
		var lines []string
		for range 120 {
			samples = append(samples, d.sample(len(samples)+1))
			lines = append(lines, samples[len(samples)-1].json())
		}
		for i, id := range admin.Write(lines...) {
			samples[len(samples)-len(lines)+i].id = id
		}
	}
	telling, screened := 0, 0
	for round := range 120 {
		p := d.probe(round % 3)
		var want []string
		for _, s := range samples {
			if p.matches(s) {
				want = append(want, strconv.Itoa(s.sequence))
			}
		}
		// Counting and listing are planned differently, so both are checked.
		var got []string
		if round%2 == 0 {
			got = admin.Get("stats", "q", p.q, "group_by", "sequence_id", "limit", "1000").OK().Each("groups", "key.sequence_id")
		} else {
			got = pluck(admin.Search(p.q), "sequence_id")
		}
		for _, s := range samples {
			if n := strconv.Itoa(s.sequence); slices.Contains(got, n) != slices.Contains(want, n) {
				t.Errorf("%q: match should be %v for %s", p.q, slices.Contains(want, n), s.json())
				break
			}
		}
		n, err := filter.Parse(p.q, time.UTC)
		must(t, err)
		screen := filter.NewScreen(n)
		var spread filter.Spread
		for i, s := range samples {
			spread.Reset([]event.Event{*samples[i/2].event(), *s.event()})
			if !screen.MayMatch(&spread, 1) || !screen.MayMatchAny(&spread) {
				if screened++; p.matches(s) {
					t.Errorf("%q: the screen of alerts rules out %s", p.q, s.json())
					break
				}
			}
		}
		if len(want) > 0 && len(want) < len(samples) {
			telling++
		}
	}
	if telling < 70 || screened < 5000 {
		t.Errorf("only %d queries matched some events and not others, and screens ruled out %d events", telling, screened)
	}
}

func TestSearchFindsWhatTheManualSays(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	ids := admin.Write(
		`{"action":"a","message":"from 10.0.0.7","request_id":"Req-77","ts":"2026-01-31T23:59:59.999Z","before":{"plan":{"seats":5}},"after":{"plan":{"seats":9}}}`,
		`{"action":"b","message":"from 7.0.0.10 Straße ＷＩＤＥ café","ts":"2026-02-01T00:00:00Z","severity":"warning","metadata":{"items":[{"sku":"x1"}],"a b":1}}`,
		`{"action":"c","message":"'; DROP TABLE events; -- {p0:String} ? \\","ts":"2026-02-01T01:00:00+01:00","severity":"error","metadata":{"text":"line\nbreak"}}`)
	for q, want := range map[string]string{
		"10.0.0.7": "a", "7.0.0.10": "b", "0.0": "ab", "req-77": "a", "req": "", ids[1]: "b", "id:" + strings.ToLower(ids[2]): "c",
		"STRASSE": "b", "wide": "b", "cafe\u0301": "b", "break": "c", "nbreak": "", `"'; DROP TABLE"`: "c", "{p0:String}": "c", `"? \\"`: "c", "%": "", "_": "",
		"changes.plan.seats:9": "a", "changes.plan.seats.old:<6": "a", "after.plan.seats:5..10": "a", "metadata.items.0.sku:X1": "b", `metadata."a b":1`: "b",
		"severity:>=warn": "bc", "action:a OR action:b severity:error": "a", "ts:2026-01-31": "a", "metadata:sku": "b", `request_id:""`: "bc",
	} {
		check.Equal(t, q, strings.Join(pluck(admin.Search(q), "action"), ""), want)
	}
	list := func(parameters ...string) string {
		return strings.Join(admin.Get("events", append(parameters, "order", "asc")...).OK().Each("events", "action"), "")
	}
	check.Equal(t, "to a date", list("to", "2026-01-31"), "a")
	check.Equal(t, "to a date in a zone", list("to", "2026-01-31", "tz", "America/New_York"), "abc")
	check.Equal(t, "both ends count", list("from", "2026-02-01T00:00:00Z", "to", "2026-02-01T00:00:00Z"), "bc")
	check.Equal(t, "a field twice", list("action", "a", "action", "c"), "ac")
	check.Equal(t, "an unescaped plus", admin.Do(http.MethodGet, "events?to=2026-02-01T00:59:59.999+01:00", nil).OK().Each("events", "action"), []string{"a"})

	cursor := admin.Get("events", "limit", "1").OK().Text("next_cursor")
	for cause, parameters := range map[string][]string{
		"is after the end": {"from", "2026-02-02", "to", "2026-02-01"}, "the cursor is not": {"cursor", cursor[1:]}, "in this order": {"cursor", cursor, "order", "asc"},
		"limit is 8192": {"q", strings.Repeat("é ", 34_000)}, "did you mean actor_id?": {"actorid", "x"}, "1 to 1000": {"limit", "1001"}, "not a time": {"from", "soon"},
		"not a time zone": {"tz", "Mars/Olympus"}, `position 5: unknown field "outcom"; did you mean outcome?`: {"q", "äöü outcom:denied"},
		"position 3: this quote is never closed": {"q", `a "b`}, "position 1: this ( is never closed": {"q", "(a"}, "a term is missing": {"q", "a OR"},
		"not a network": {"q", "ip:10.0.0.0/33"}, "needs a value": {"q", "action: a"},
	} {
		admin.Get("events", parameters...).Want(http.StatusBadRequest, cause)
	}
}

// The indexes allow more rows than match: words that only hold a prefix, and ids that only start like it.
func TestAPageIsFullAndExactHoweverManyNearMatchesComeFirst(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	var events, want []string
	for i, misses := range []int{0, 1, 3, 4, 5, 9, 40, 0, 0, 2} {
		events = append(events, numbered(misses, []string{`{"action":"miss","message":"wholesale"}`, `{"action":"miss","request_id":"salt#"}`}[i%2])...)
		want = append(want, fmt.Sprint("hit", i))
		events = append(events, fmt.Sprintf(`{"action":"hit%d",%q:"Sales%[1]d"}`, i, []string{"message", "resource_id", "message"}[i%3]))
	}
	admin.Write(append(events, numbered(20, `{"action":"miss","message":"resale"}`)...)...)
	for _, limit := range []int{1, 2, 3, 9, 10, 100} {
		var got []string
		for cursor, pages := "", 0; pages == 0 || cursor != ""; pages++ {
			page := admin.Get("events", "q", "sale*", "order", "asc", "limit", strconv.Itoa(limit), "cursor", cursor).OK()
			actions := page.Each("events", "action")
			check.Equal(t, "the size of a page", len(actions), min(limit, len(want)-len(got)))
			got, cursor = append(got, actions...), page.Text("next_cursor")
			check.Equal(t, "whether more follow", cursor != "", len(got) < len(want))
		}
		check.Equal(t, fmt.Sprint("pages of ", limit), got, want)
	}
}

func TestAWholeValueMatchesWithEitherSmallSigma(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	admin.Write(`{"action":"a","resource_id":"ΟΔΟΣΤΡΩΜΑ","team":"ΔΡΟΜΟΣ","metadata":{"k":"δρομος"}}`)
	for _, q := range []string{"resource_id:ΟΔΟΣ*", "ΟΔΟΣ*", "resource_id:*Σ*", "team:δρομοσ", "team:δρομος", "team:*Σ", "metadata.k:ΔΡΟΜΟΣ", "metadata.k:δρομοσ"} {
		check.Equal(t, q, admin.Count(q), 1)
	}
}

func TestATermWithNothingToSeekFindsNoText(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	admin.Write(`{"action":"a","request_id":"\u0001"}`, `{"action":"b","message":"x y","actor_name":"Ann Quill","metadata":{"x":"x\ny"}}`)
	for q, want := range map[string]string{"\"\x01\"": "a", "-\"\x01\"": "b", "\x00": "", "\"\x7f \x1b\"": "", `message:" "`: "", "message:\"\u00a0\"": "",
		"metadata:\"\x00\"": "", `-message:" "`: "ab"} {
		check.Equal(t, strconv.Quote(q), strings.Join(pluck(admin.Search(q), "action"), ""), want)
	}
}
