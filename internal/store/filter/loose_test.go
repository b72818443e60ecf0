package filter

import (
	"fmt"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/testkit/check"
)

func read(t *testing.T, query string) Reading {
	t.Helper()
	reading, err := Read(query, time.UTC)
	if err != nil {
		t.Fatalf("%s: %v", query, err)
	}
	return reading
}

func TestSpellingsOfOtherLanguagesMeanWhatTheyDoThere(t *testing.T) {
	for loose, strict := range map[string]string{
		"a or b": "a OR b", "a Or b c": "a OR (b c)", "a || b": "a OR b", "a and b": "a b", "a && b": "a b", "a or(b c)": "a OR (b c)",
		"action:(a or b)": "action:(a OR b)", "a and not b": "a -b", "not outcome:denied": "-outcome:denied", "not(a b)": "-(a b)", "!action:a": "-action:a",
		"outcome=denied": "outcome:denied", "outcome == Denied": "outcome:denied", "outcome!=success": "-outcome:success", "outcome <> success": "-outcome:success",
		"outcome:!=success": "-outcome:success", "not outcome = denied": "-outcome:denied", `message="a b" c`: `message:"a b" c`, "action=user.*": "action:user.*",
		"metadata.rows>5": "metadata.rows:>5", "severity >= warning": "severity:>=warning", `metadata."a b"=1`: `metadata."a b":1`, "action=(a or b)": "action:(a OR b)",
		"(ip=10.0.0.0/8)": "ip:10.0.0.0/8", "actor=u_1": "actor:u_1",
		// Without a term on each side, they are words.
		"or": `"or"`, "a or": `a "or"`, "or a": `"or" a`, "a or OR b": `(a "or") OR b`, "(a and)": `a "and"`, "order android": `"order" "android"`, `a "or" b`: `"a" "or" "b"`,
	} {
		got := read(t, loose)
		check.Equal(t, loose, got.Node, read(t, strict).Node)
		check.Equal(t, "warnings for "+loose, got.Warnings, nil)
	}
}

func TestADoubtfulSpellingGetsAWarningWithTheRightOne(t *testing.T) {
	for query, want := range map[string]string{
		"status=500 a": "metadata.status:500 a", "a region != eu": "a -metadata.region:eu", "rows>5": "metadata.rows:>5",
		"action:a,b": "action:(a OR b)", "action:(a, b)": "action:(a OR b)", "action:a|b": "action:(a OR b)", "action:[a,b]": "action:(a OR b)", "action=a,b": "action:(a OR b)",
		"action in ('a', b)": `action:("a" OR b)`, "action not in (a)": "-action:(a)", "action contains login": "action:*login*", `action=~"user.*"`: "action:*user*",
		"action is a": "action:a", "action is not a": "-action:a", "action : a": "action:a", "action:!a": "-action:a", "@action:a": "action:a", "+a": "a",
		"action:'a b'": `action:"a b"`, "action='a'": `action="a"`, "'sales report'": `"sales report"`, "“sales report” a": `"sales report" a`,
		"action:%login%": "action:*login*", "action:/log.*in/": "action:*log*in*", "a not b": "a -b", "!b": "-b",
		"action:a action:b": "(action:a OR action:b)", "action:a c AND action:b": "(action:a OR action:b) c", "action:(a b)": "action:(a OR b)",
		"outcome=denied and outcome=failure": "(outcome=denied OR outcome=failure)", "ip:10.0.0": "ip:10.0.0*", "actor_email:@example.com": "actor_email:*@example.com",
		"ts:2026-03-02T10:00:00Z": "ts:>=2026-03-02T10:00:00Z", "a | count": "", "outcome=odd": "",
		"-action:'a.b'": `-action:"a.b"`, "-team:red,green": "-team:(red OR green)", "-team:(red green)": "-team:(red OR green)", "-team:“red”": `-team:"red"`, "-team=~red": "-team:*red*",
		"severity=>warning": "severity:>=warning", "(metadata.n =< 5)": "(metadata.n:<=5)", "outcome=>denied": "", "severity≥warning": "severity:>=warning",
		"reason!=null": "reason:*", "reason is not NULL a": "reason:* a", "reason is null": `reason:""`, "(reason:null)": `(reason:"")`, "metadata.a == nil": `metadata.a:""`,
		"outcome!==success": "-outcome:success", "outcome === denied": "outcome:denied", "outcome≠success": "-outcome:success", "outcome：denied": "outcome:denied",
		"–outcome:success": "-outcome:success", "a −b": "a -b", `{outcome="denied"}`: `outcome="denied"`, `{team="a, b", action!="c"}`: `team="a, b" action!="c"`,
		`{"outcome": "denied"}`: `outcome:"denied"`, `"outcome":"denied"`: `outcome:"denied"`, "[team:red]": "team:red",
		"where outcome = denied": "outcome = denied", "SELECT * FROM events WHERE team=red": "team=red", "outcome:denied limit 10": "", "a order by ts": "",
		`metadata["region"]:*`: "metadata.region:*", "after.items[0].sku=a": "after.items.0.sku=a", "metadata['a.b']:1": `metadata."a.b":1`,
		"action:^user": "action:user*", `action:^user\.login$`: "action:user.login",
		"ip:203.0.113.0-203.0.113.255": "ip:203.0.113.0/24", "ip:10.0.0.0..10.0.1.255": "ip:10.0.0.0/23", "ip:10.0.0.1-10.0.0.9": "", "ip:10.0.0.256": "", "ip:10.0.x.x": "ip:10.0.*",
		"ip:[10.0.0.1 TO 10.0.0.20]": "", "action=a.b&team=blue": "action=a.b team=blue",
	} {
		warnings := read(t, query).Warnings
		if len(warnings) != 1 || warnings[0].Suggestion != want {
			t.Errorf("%s: got %+v, want %s", query, warnings, want)
		} else {
			check.Equal(t, "warnings for "+want, read(t, want).Warnings, nil)
		}
	}
}

func TestASoundQueryGetsNoWarning(t *testing.T) {
	for _, query := range []string{
		`"a=b"`, "https://example.com/?a=b", "YWJj==", "it's", "100%", "resource_id:/api/v1/", "metadata.tags:a metadata.tags:b", "action:a -action:b", "action:a action:A",
		"action:a* action:*b", `action:"a,b"`, "metadata.n:-5", "ip:2001:db8::1", "ts:2026-03-02", "ts:now-1h", "actor_name:ann actor_name:lee", "action:a OR action:b",
		"resource_id:arn:aws:s3:::b", "severity:>=warning severity:error", "+4712345678", "sequence_id:(1 OR 3..4)",
		"metadata.a:null", `reason:"null"`, "reason:nullable", "action:=<none>", "rate limit exceeded", "where is it", "[error]", "{id}", "actor_id:HOST$", "team:r&d", "resource_id:/a?b=1&c=2", "a – b", `metadata."a[0]":1`,
	} {
		check.Equal(t, query, read(t, query).Warnings, nil)
	}
}

func TestANearSpellingIsGuessed(t *testing.T) {
	for query, want := range map[string]string{
		"metadata.Region:*": "metadata.region:*", "a after.Plan=Pro": "a after.plan=Pro", "action:login$": "action:*login",
		"action:a.b,": "action:a.b", "action:a; team:b": "action:a team:b", "action:a\u200b": "action:a", "\ufeffreport": "report", "action:`a.b`": "action:a.b", `action:"user.*"`: "action:user.*",
		"action:log?n": "action:log*n", "metadata.status:5xx": "metadata.status:5*", "message:*wrong*password*": "message:(wrong password)", "wrong*password": "(wrong password)",
		"10.0.0.0/24": "ip:10.0.0.0/24", "actor_id:ann@example.com": "actor:ann@example.com",
	} {
		check.Equal(t, query, read(t, query).Guesses[0].Suggestion, want)
	}
}

func TestATermAboutPeopleWarnsOnlyAReaderWhoCannotFindThem(t *testing.T) {
	for query, want := range map[string]int{
		"actor:*@example.com": 1, `-actor:"Ann Blue"`: 1, "actor:(Ann OR Bob*)": 2, "*@example.com": 1, "resource_id=ann@*": 1, "actor:u_1": 0, "actor:*": 0, `actor:="u 1"`: 0, `"Ann Blue"`: 0,
	} {
		reading := read(t, query)
		check.Equal(t, query, []int{len(reading.WarningsFor(false)), len(reading.WarningsFor(true))}, []int{want, 0})
	}
}

func TestAnUnknownFieldIsExplainedInSentences(t *testing.T) {
	for query, want := range map[string]string{"colour:red": "metadata.NAME. To search", "team.a:b": "metadata.team.a? To search", "session_id:abc": "a session is found by its id alone"} {
		_, err := Parse(query, time.UTC)
		check.Holds(t, query, fmt.Sprint(err), want)
	}
}

func TestRelativeTimesFollowTheCalendarOfTheZone(t *testing.T) {
	oslo, _ := time.LoadLocation("Europe/Oslo")
	now := time.Date(2026, 3, 31, 12, 30, 15, 0, oslo) // the clocks went forward on the 29th
	for text, want := range map[string][2]string{
		"now": {"03-31 12:30:15"}, "NOW-90m": {"03-31 11:00:15"}, "now-1h30m+5s": {"03-31 11:00:20"}, "now 1h": {"03-31 13:30:15"},
		"now-3d": {"03-28 12:30:15"}, "now-72h": {"03-28 11:30:15"}, "now-1M": {"02-28 12:30:15"}, "now-2w": {"03-17 12:30:15"},
		"today": {"03-31 00:00:00", "03-31 23:59:59"}, "yesterday": {"03-30 00:00:00", "03-30 23:59:59"}, "now-1w/w": {"03-23 00:00:00", "03-29 23:59:59"},
		"now/h": {"03-31 12:00:00", "03-31 12:59:59"}, "now-1M/M": {"02-01 00:00:00", "02-28 23:59:59"}, "now/y": {"01-01 00:00:00", "12-31 23:59:59"},
	} {
		if want[1] == "" {
			want[1] = want[0]
		}
		start, end, err := relative(text, now)
		check.Equal(t, text, [2]string{start.Format("01-02 15:04:05"), end.Format("01-02 15:04:05")}, want)
		check.Equal(t, text, err, nil)
	}
	for _, text := range []string{"now-", "now-1", "now-1x", "nowhere", "now-1234567d", "now/q"} {
		if _, _, err := Moment(text, oslo); err == nil {
			t.Errorf("%s is taken for a time", text)
		}
	}
}

func TestAScreenRulesOutOnlyWhatNoPseudonymCanMakeMatch(t *testing.T) {
	const token = "id:0123456789abcdef01234567"
	e := &event.Event{Action: "doc.view", ActorID: token, ActorEmail: token, IP: token, Team: "blue", Message: "by " + token, Metadata: `{"region":"eu"}`}
	var spread Spread
	spread.Reset([]event.Event{*e})
	for query, want := range map[string]bool{
		"actor_id:u_1": true, "-actor_id:u_1": true, "actor_email:ann@example.com": true, "ip:10.0.0.1": true, "message:ann": true, "ann": true, "actor:u_1": true,
		"metadata.region:EU": true, "-team:red": true, "team:red OR ts:now-1h": true,
		"action:user.*": false, "-action:DOC.*": false, "team:red ann": false, "metadata.region:us": false, "metadata.plan:*": false, "reason:*": false, "actor_name:ann": false,
	} {
		check.Equal(t, query, NewScreen(read(t, query).Node).MayMatch(&spread, 0), want)
	}
}
