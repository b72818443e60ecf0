package test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func actionsOf(c harness.Caller, q string) string {
	return strings.Join(pluck(c.Search(q), "action"), " ")
}

func TestAMisspeltSearchDoesNotLookLikeACleanLog(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	admin.Write(`{"action":"user.login","outcome":"denied","metadata":{"status":500}}`, `{"action":"doc.view","outcome":"success","message":"team=red"}`)
	for q, want := range map[string]string{"login or view": "user.login doc.view", "outcome=denied": "user.login", "outcome!=success": "user.login"} {
		check.Equal(t, q, actionsOf(admin, q), want)
	}
	for q, want := range map[string]string{
		"status=500": "metadata.status:500", "action:login": "action:*login*", "team=red": `"team=red"`, "outcome denied": "outcome:denied", "action:logout": "", "action:doc.view": "",
	} {
		for _, route := range []string{"events", "stats"} {
			check.Equal(t, route+" for "+q, admin.Get(route, "q", q).OK().Text("warnings.0.suggestion"), want)
		}
	}
	admin.Get("feed", "q", "action:a,b").OK(`"suggestion":"action:(a OR b)"`)
	admin.Get("events", "q", "outcome:denied,failure").Want(http.StatusBadRequest, "Try: outcome:(denied OR failure)")
	locked := admin.As(admin.Post("viewer-tokens", `{"q":"action:doc.*"}`).Want(http.StatusCreated).Text("token"))
	check.Equal(t, "a guess beyond a token's filter", locked.Get("events", "q", "action:login").OK().At("warnings"), "")

	admin.Shell().Run("search", "status=500").Want(0, "Try: metadata.status:500", "as it is written")
	for _, command := range [][]string{{"stats"}, {"export", "-o", "file"}, {"alert", "create", "a"}, {"saved", "create", "s"}} {
		admin.Shell().Run(append(command, "action:login")...).Want(0, "Try: action:*login*")
	}
	alert := "alerts/" + admin.Get("alerts").OK().Text("alerts.0.id")
	check.Equal(t, "a pause tries no query", admin.Do(http.MethodPatch, alert, `{"paused":true}`).OK().At("warnings"), "")
	admin.Do(http.MethodPatch, alert, `{"q":"action:view"}`).OK(`"suggestion":"action:*view*"`)
}

func TestAMisspeltFilterOfATokenOrADestinationGetsAWarning(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	const q, better = "-team:red,green", "-team:(red OR green)"
	check.Equal(t, "a token", admin.Post("viewer-tokens", map[string]string{"q": q}).Want(http.StatusCreated).Text("warnings.0.suggestion"), better)
	check.Equal(t, "a sound one", admin.Post("viewer-tokens", map[string]string{"q": better}).Want(http.StatusCreated).At("warnings"), "")
	admin.Shell().Run("key", "viewer-token", "--", q).Want(0, "Try: "+better)
	path := "destinations/" + admin.Post("destinations", pausedWebhook(t, q)).Want(http.StatusCreated, better).Text("id")
	admin.Shell().Run("destination", "update", strings.TrimPrefix(path, "destinations/"), "--query", "action:alert.fire,x").Want(0, "Try: action:(alert.fire OR x)")
	check.Equal(t, "once it is mended", admin.Do(http.MethodPatch, path, map[string]string{"q": better}).OK().At("warnings"), "")
}

func pausedWebhook(t *testing.T, q string) map[string]any {
	receiver := httptest.NewServer(http.NotFoundHandler())
	t.Cleanup(receiver.Close)
	return map[string]any{"type": "webhook", "url": receiver.URL, "paused": true, "q": q}
}

func TestAStoredQueryKeepsPeopleFromThoseWhoMayNotSeeThem(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	admin.Write(`{"action":"a","actor_id":"u1","actor_email":"bob@corp.example","actor_name":"Bob","metadata":{"region":"eu"}}`, `{"action":"b","actor_id":"bob@corp.example"}`)
	for _, q := range []string{`metadata."bob@corp.example":1`, "actor:bob@*", "u=bob%40corp.example", "bob*corp.example", "bob@corp", "actor:bob"} {
		admin.Post("searches", map[string]string{"name": "x", "q": q}).Want(http.StatusBadRequest, "outlive an erasure")
	}
	for _, q := range []string{"actor:*@corp.example", "actor:u1", "root@host", "report*.pdf"} {
		admin.Post("searches", map[string]string{"name": q[:4], "q": q}).Want(http.StatusCreated)
	}

	blind := admin.NewKey("events.read settings.manage destinations.manage")
	blind.Post("alerts", `{"name":"x","q":"actor:*@corp.example"}`).Want(http.StatusForbidden, "identities.read")
	blind.Get("events", "q", "actor:*@corp.example").OK("without the scope identities.read")
	check.Equal(t, "an address as an id", actionsOf(blind, "actor:=u1"), "a b")
	check.Equal(t, "a key in another case", blind.Get("events", "q", "metadata.Region:*").OK().Text("warnings.0.suggestion"), "metadata.region:*")

	const q = "actor_email:bob@corp.example"
	path := "destinations/" + admin.Post("destinations", pausedWebhook(t, q)).Want(http.StatusCreated).Text("id")
	check.Lacks(t, "the list", string(blind.Get("destinations").OK().JSON), "bob")
	hidden := blind.Get(path).OK().Text("q")
	blind.Do(http.MethodPatch, path, map[string]string{"q": hidden}).OK()
	check.Equal(t, "a filter that is sent back as it was shown", admin.Get(path).OK().Text("q"), q)
	blind.Post("destinations", pausedWebhook(t, hidden)).Want(http.StatusBadRequest, "another destination")
}

func TestTimesCanBeRelative(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	for action, age := range map[string]time.Duration{"old": 72 * time.Hour, "recent": 30 * time.Minute, "future": -48 * time.Hour} {
		admin.Write(fmt.Sprintf(`{"action":%q,"ts":%q}`, action, time.Now().Add(-age).Format(time.RFC3339)))
	}
	for q, want := range map[string]string{"ts:now-1h": "recent", "ts:>now-1h": "recent future", "ts:now-7d..now-1d": "old", "ts:[now TO *]": "future"} {
		check.Equal(t, q, actionsOf(admin, q), want)
	}
	check.Equal(t, "from and to", admin.Get("events", "from", "now-7d", "to", "now").OK().Each("events", "action"), []string{"recent", "old"})
	admin.Get("events", "from", "now-1x").Want(http.StatusBadRequest, "the units are")
}

func TestAPersonIsOneGroupAndFindsAllTheirEvents(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	admin.Write(
		`{"action":"both","actor_id":"u 1'","actor_email":"ann@example.com","actor_name":"Ann Lee"}`, `{"action":"both","actor_id":"u 1'","actor_email":"ann@example.com"}`,
		`{"action":"address","actor_email":"Ann@Example.com"}`, `{"action":"id","actor_id":"u 1'"}`,
		`{"action":"other_app","actor_id":"sso|7","actor_email":"ann@example.com"}`, `{"action":"other_id","actor_id":"sso|7"}`,
		`{"action":"role_bob","actor_id":"admin","actor_email":"bob@example.com"}`, `{"action":"role_eve","actor_id":"admin","actor_email":"eve@example.com"}`,
		`{"action":"role","actor_id":"admin"}`, `{"action":"name","actor_name":"Kim Berg"}`, `{"action":"nobody"}`)
	groups := func(c harness.Caller, parameters ...string) map[string]int {
		counts := map[string]int{}
		for _, g := range c.Get("stats", append(parameters, "group_by", "actor")...).OK().At("groups").List() {
			counts[g.Text("key.actor")] += g.Int("count")
		}
		return counts
	}
	want := map[string]int{"ann@example.com": 6, "bob@example.com": 1, "eve@example.com": 1, "admin": 1, "Kim Berg": 1, "": 1}
	check.Equal(t, "groups", groups(admin), want)
	check.Equal(t, "groups over time", groups(admin, "interval", "day"), want)
	check.Equal(t, "among events that lack the address", groups(admin, "q", "action:id"), map[string]int{"ann@example.com": 1})
	check.Equal(t, "distinct", admin.Get("stats", "distinct", "actors").OK().Int("distinct"), 5)
	const ann = "both both address id other_app other_id"
	for q, want := range map[string]string{
		"actor:ann@example.com": ann, `actor:="u 1'"`: ann, `actor:"ann lee"`: ann, "actor:ann@*": ann, "actor:bob@example.com": "role_bob",
		"actor:admin": "role_bob role_eve role", `actor:="Kim Berg"`: "name", `actor:""`: "nobody", "actor:* -actor:ann@example.com -actor:admin": "name", "actor:an": "",
	} {
		check.Equal(t, q, actionsOf(admin, q), want)
	}

	reader := admin.NewKey("events.read")
	check.Equal(t, "without identities", groups(reader, "q", mine)["u 1'"], 6)
	check.Equal(t, "and a click on that", actionsOf(reader, `actor:="u 1'"`), ann)
	reader.Get("events", "q", "actor:ann@example.com").Want(http.StatusForbidden, "identities.read")
	locked := admin.As(admin.Post("viewer-tokens", `{"q":"action:(id OR address)","scopes":["identities.read"]}`).Want(http.StatusCreated).Text("token"))
	check.Equal(t, "a token learns nothing from events beyond its filter", groups(locked), map[string]int{"ann@example.com": 1, "u 1'": 1})
}

func TestAnAddressOrAListElementIsFoundHoweverItWasSent(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	admin.Write(`{"action":"a","actor_email":"Kai Berg <kai.berg@example.com>"}`, `{"action":"b","actor_email":"mailto:kai.berg@example.com"}`,
		`{"action":"c","message":"to: \\u003ckai.berg@example.com\\u003e"}`, `{"action":"d","message":"recipients:\\nkai.berg@example.com"}`,
		`{"action":"e","before":{"roles":["viewer"],"scopes":["read","billing"]},"after":{"roles":["viewer","admin"],"scopes":["read"]}}`)
	for q, want := range map[string]string{"kai.berg@example.com": "a b c d", "actor:kai.berg@example.com": "a b", "changes.roles:admin": "e", "changes.scopes:billing": "e"} {
		check.Equal(t, q, actionsOf(admin, q), want)
	}
	for _, setting := range []string{"truncate", "pseudonymize"} {
		admin.Do(http.MethodPatch, "settings", map[string]string{"ip": setting}).OK()
		for _, id := range []string{"arn:aws:s3:::db-backups", "arn:aws:s3:::2026-exports/a.csv"} {
			admin.Write(fmt.Sprintf(`{"action":%q,"resource_id":%q}`, setting, id))
			check.Equal(t, id, actionsOf(admin, fmt.Sprintf("action:%s resource_id:%q", setting, id)), setting)
		}
	}
}

func TestASearchSaysWhenNoEventHasItsPath(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	admin.Write(`{"action":"a","metadata":{"status":500,"userAgent":"x","items":[{"unit price":3}],"qty":1,"none":null},"before":{"plan":{"seats":1}},"after":{"plan":{"seats":2}}}`, `{"action":"b","after":{"secret_plan":"x"}}`)
	for q, want := range map[string]string{
		"metadata.stauts:500": "metadata.status:500", "action:a metadata.user_agent:x": "action:a metadata.userAgent:x", "metadata.stats > 400": "metadata.status > 400",
		"metadata.status:1 OR metadata.item.0.unitprice:*": `metadata.status:1 OR metadata.items.0."unit price":*`, "metadata.colour:red": "", "before.status:500": "",
		"metadata.stauts:>=500 -metadata.stauts>600": "metadata.status:>=500 -metadata.status>600", "changes.paln.saets:2": "changes.plan.seats:2", "metadata.qyt:1": "metadata.qty:1",
	} {
		for _, route := range []string{"events", "stats"} {
			check.Equal(t, route+" for "+q, admin.Get(route, "q", q).OK("no event has a value at this path").Text("warnings.0.suggestion"), want)
		}
	}
	admin.Post("alerts", `{"name":"x","q":"metadata.stauts:500"}`).Want(http.StatusCreated, "metadata.status:500")
	admin.Get("events", "q", `metadata."a\"b":7`).OK("a key has no escapes")
	check.Equal(t, "a key that has only null", admin.Get("events", "q", "metadata.none:7").OK().At("warnings"), "")
	for range 2 {
		check.Equal(t, "a path that some event has", admin.Get("events", "q", "after.secret_plan:y").OK().At("warnings"), "")
	}

	locked := admin.As(admin.Post("viewer-tokens", map[string]string{"q": "action:a"}).Want(http.StatusCreated).Text("token"))
	for _, q := range []string{"after.secret_plan:y", "after.secret_plam:y"} {
		check.Equal(t, "what a token is told of "+q, locked.Get("events", "q", q).OK("no event has").Text("warnings.0.suggestion"), "")
	}
}
