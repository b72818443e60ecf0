package viewer

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/nats-io/nats.go"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

// A site is the server that the subtests share. Each has a tenant of its own.
type site struct {
	*harness.Process
	// host is the platform's own page, which frames the URL in its fragment.
	host     *httptest.Server
	database string
}

func TestTheViewer(t *testing.T) {
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		fmt.Fprint(w, `<iframe width=1200 height=800></iframe><script>document.querySelector('iframe').src = decodeURIComponent(location.hash.slice(1))</script>`)
	}))
	t.Cleanup(host.Close)
	database := harness.Database(t)
	s := site{harness.Serve(t, "--clickhouse", database, "--frame-origins", host.URL, "--allow-private-destinations"), host, database}
	for id, test := range map[string]func(*testing.T, site, harness.Caller){
		"searches_pages_zooms_and_tails": searches, "opens_an_event_and_checks_its_proof": proves, "exports_each_format": exports,
		"manages_the_tenant": manages, "shows_markup_as_text": showsText, "is_framed_only_where_allowed": isFramed,
		"investigates_and_analyses": investigates, "saves_searches_and_alerts": alerts,
	} {
		t.Run(id, func(t *testing.T) {
			t.Parallel()
			test(t, s, s.Operator.For(t).NewTenant(id))
		})
	}
}

// history writes an event an hour, of which every tenth is denied.
func history(admin harness.Caller, count int) []string {
	var events []string
	for i := range count {
		events = append(events, fmt.Sprintf(`{"ts":%q,"action":%q,"outcome":%q,"actor_email":"user%d@example.com","resource_id":"doc_%d"}`,
			time.Date(2026, 3, 1, i, 0, 0, 0, time.UTC).Format(time.RFC3339), []string{"doc.read", "doc.edit"}[i%2], map[bool]string{true: "denied", false: "success"}[i%10 == 0], i%5, i))
	}
	return admin.Write(events...)
}

func searches(t *testing.T, _ site, admin harness.Caller) {
	history(admin, 350)
	p := open(t, link(admin, "&q=action:doc.*"))
	p.total("350 events")
	p.until(`!location.href.includes('token') && document.querySelectorAll('tbody tr').length === 100`)
	p.until(`(scrollTo(0, 1e6), document.querySelector('.end').textContent === 'No earlier events')`)
	p.until(`new Set([...document.querySelectorAll('tbody tr')].map((row) => row.dataset.id)).size === 350 && document.querySelectorAll('tbody tr').length === 350`)

	p.enter("#q", "", "outc")
	p.sees("#suggestions", "outcome:")
	p.press(kb.Tab + "den")
	p.until(`document.querySelector('#suggestions').textContent === 'denied'`)
	p.press(kb.ArrowDown + kb.Enter + kb.Enter)
	p.total("35 events")
	p.do(chromedp.Reload())
	p.total("35 events")

	p.expected = []string{"status of 400"}
	p.search("outcome:denied acton:x")
	p.sees("#mistake", "did you mean action?")
	p.sees("#mistake mark", "acton")
	p.search("nothing")
	p.sees(".list", "No events match")

	p.search("action:doc.edit OR resource_id:doc_0")
	p.total("176 events")
	p.click(".facets .value", "user1@example.com")
	p.total("35 events")
	p.eval(`history.back()`)
	p.total("176 events")
	x, y := p.place(".bars div:nth-child(9)", "")
	right, _ := p.place(".bars div:nth-child(24)", "")
	p.do(chromedp.DragAndDropXY(x, y, right, y))
	p.total("24 events")
	p.sees(".range", "2026-03-02 00:00 to 2026-03-03 23:59")

	p.click(".range", "")
	p.click("dialog button", "Last 15 minutes")
	p.sees(".list", "No events match")
	p.click("button", "Live")
	p.sees(".list", "Waiting for events")
	admin.Write(`{"action":"doc.read","resource_id":"filtered_out"}`, `{"action":"doc.edit","ts":"2020-01-01"}`, `{"action":"doc.edit","resource_id":"just_now"}`)
	p.sees("tbody", "just_now")
	p.total("1 event")
	p.until(`document.querySelectorAll('tbody tr').length === 1`)

	// Events that share a time can be paged past the rows that the table holds.
	admin.Write(slices.Repeat([]string{`{"action":"bulk"}`}, 3020)...)
	p.eval(`location.hash = %s`, "tenant="+admin.Tenant+"&q=action:bulk")
	p.until(`(scrollTo(0, 1e7), document.querySelector('.end').textContent.includes('The table holds'))`)
	p.click(".end button", "")
	p.until(`document.querySelectorAll('tbody tr').length === 20`)
}

func proves(t *testing.T, s site, admin harness.Caller) {
	ids := history(admin, 21)
	admin.Write(`{"action":"doc.share","actor_email":"ann@example.com","before":{"role":"viewer"},"after":{"role":"editor"},"metadata":{"big":9007199254740993,"a b":"x\"y"}}`)
	p := open(t, link(admin, "&q=action:doc.*"))
	p.click("tbody tr", "doc.share")
	p.sees(".proof", "Verified in this browser")
	p.sees(".diff del", "viewer")
	p.sees(".diff ins", "editor")
	p.sees(`[data-field="metadata.big"]`, "9007199254740993")
	p.sees(`[data-field="worm_ref"]`, "Not archived")
	p.press(kb.Escape + kb.ArrowDown + kb.Enter)
	p.sees(`[data-field="id"]`, ids[20])
	p.press(kb.Escape + kb.ArrowUp + kb.Enter)
	p.click(`[data-field="metadata.a b"] .value`, "")
	p.total("1 event")

	// Every leaf of an uneven tree passes, and no altered proof does.
	check := `(async () => {
		const {check} = await import('/viewer/proof.js'), {call, request} = await import('/viewer/api.js'), id = %s;
		let e = await call('events/' + id), proof = await call('events/' + id + '/proof'), key = await (await request('/v1/verifier-key')).text();
		ALTER;
		return check(e, proof, key).then(() => 'verified', (error) => error.message);
	})()`
	for _, id := range ids {
		if got := p.eval(strings.Replace(check, "ALTER", "", 1), id); got != "verified" {
			t.Errorf("%s: %s", id, got)
		}
	}
	for alter, want := range map[string]string{
		`proof.hashes.reverse()`: "not in the signed log", `proof.hashes.pop()`: "not in the signed log", `proof.hashes.push(proof.hashes[0])`: "not in the signed log",
		`e.outcome = 'denied'`: "another outcome", `e.message = 'added'`: "another message",
		`e.action = 'doc.hide'; proof.record = proof.record.replace('doc.edit', e.action)`: "not in the signed log",
		`proof.checkpoint = proof.checkpoint.replace(/\n(\d+)\n/, '\n1$1\n')`:              "not signed",
	} {
		if got := p.eval(strings.Replace(check, "ALTER", alter, 1), ids[3]); !strings.Contains(got, want) {
			t.Errorf("after %s: got %q, want %q", alter, got, want)
		}
	}

	p.expected = []string{"status of 503"}
	harness.OpenSQL(t, s.database).Exec("ALTER TABLE events UPDATE message = 'edited' WHERE id = '" + ids[3] + "'")
	p.eval(`location.hash = %s`, "tenant="+admin.Tenant+"&event="+ids[3])
	p.sees(".proof.error", "The proof fails")
}

func exports(t *testing.T, _ site, admin harness.Caller) {
	history(admin, 120)
	p := open(t, link(admin, "&q=outcome:denied"))
	p.click(".toolbar button", "Export")
	for label, extension := range map[string]string{"CSV": "csv", "One array": "json", "JSON lines": "jsonl", "Parquet": "parquet", "Evidence bundle": "bundle.jsonl"} {
		name := "annal-" + admin.Tenant + "." + extension
		p.click("dialog label", label)
		p.click("dialog .primary", "Export")
		p.sees("dialog", "Saved 12 events as "+name)
		var content []byte
		harness.Eventually(t, name+" is saved", func() bool {
			content, _ = os.ReadFile(filepath.Join(p.downloads, name))
			return len(content) > 0
		})
		if rows := strings.Count(string(content), "doc.read"); rows != 12 && (extension != "parquet" || !strings.HasSuffix(string(content), "PAR1")) {
			t.Errorf("%s has %d events", name, rows)
		}
	}
	key := strings.TrimSpace(string(admin.Get("/v1/verifier-key").OK().JSON))
	harness.NewShell(t).Run("verify", "--bundle", filepath.Join(p.downloads, "annal-"+admin.Tenant+".bundle.jsonl"), "--verifier-key", key).Want(0, "12 records")
}

func manages(t *testing.T, s site, admin harness.Caller) {
	history(admin, 5)
	p := open(t, admin.URL("/")+"#page=retention")
	p.enter("label", "Tenant", admin.Tenant)
	p.enter("label", "API key", admin.Key+kb.Enter)
	p.enter("#days", "", "45"+kb.Enter)
	p.click("dialog .primary", "Shorten retention")
	p.sees("main", "deletes nothing before")
	admin.Get("retention").OK(`"retention_days":45`)
	p.enter("label", "Reason", "case 7"+kb.Enter)
	p.sees("td", "case 7")
	p.click("td button", "Release")
	p.click("dialog .primary", "Release")
	p.sees("main", "There are no holds")

	p.click("nav a", "API keys")
	p.click("button", "New key")
	p.enter("dialog label", "Name", "billing"+kb.Enter)
	p.sees("dialog", "not shown again")
	writer := admin.As(p.eval(`document.querySelector('dialog .secret').value`))
	writer.Write(`{"action":"a"}`)
	p.press(kb.Escape)
	p.sees("td", "billing")
	p.until(`([...document.querySelectorAll('tr')].find((row) => row.textContent.includes('billing')).querySelector('button:last-child').click(), true)`)
	p.click("dialog .primary", "Revoke")
	p.sees("td", "revoked")
	writer.Post("events", `{"action":"a"}`).Want(http.StatusUnauthorized)

	p.click("nav a", "Destinations")
	p.click("button", "New destination")
	p.enter("dialog label", "URL", s.host.URL+kb.Enter)
	p.sees("dialog", "signing secret")
	p.press(kb.Escape)
	p.click("td button", "Test")
	p.sees("main", "The test event was accepted")
	p.click("td button", "Pause")
	p.sees("td .badge", "paused")

	p.click("nav a", "Erasure")
	p.click("label", "cannot be undone")
	p.enter("label", "Address or id", "user1@example.com"+kb.Enter)
	p.sees("main", "removed: 1")
	p.click("nav a", "Verification")
	p.click("button", "Verify now")
	p.sees("main", "The log verifies")
	p.click("button", "Sign out")
	p.sees("h1", "Sign in")
}

func showsText(t *testing.T, s site, admin harness.Caller) {
	const markup = `"><img src=x onerror=alert(1)><script>alert(2)</script>`
	fields := map[string]any{}
	for _, f := range event.Strings {
		switch {
		case f.Name == "policy_decision_ids":
			fields[f.Name] = []string{markup}
		case f.Name == "changes":
			fields[f.Name] = map[string]any{markup: map[string]string{"old": markup, "new": markup + "\u202e"}}
		case f.Kind == event.JSON:
			fields[f.Name] = map[string]string{markup: markup}
		case !f.Own && f.Name != "outcome" && f.Name != "severity":
			fields[f.Name] = markup
		}
	}
	sent, _ := json.Marshal(fields)
	admin.Write(string(sent))
	admin.Post("keys", map[string]any{"name": markup, "scopes": []string{"events.read"}}).Want(http.StatusCreated)
	admin.Post("holds", map[string]any{"reason": markup}).Want(http.StatusCreated)
	admin.Post("destinations", map[string]any{"name": markup, "type": "webhook", "url": s.host.URL}).Want(http.StatusCreated)
	conn, err := nats.Connect(s.Server().NATS, nats.Token(s.Operator.For(t).NewProducer().Key))
	must(t, err)
	defer conn.Close()
	_, err = conn.Request("annal.events."+admin.Tenant, []byte(markup), time.Minute)
	must(t, err)
	admin.Settle()

	p := open(t, link(admin, "&q=-source:annal"))
	shown := func(selector string) {
		t.Helper()
		p.sees(selector, "<script>alert(2)</script>")
		p.until(`document.querySelectorAll('body script, img[src=x]').length === 0`)
	}
	shown(".facets")
	shown("tbody")
	p.click("tbody tr", "")
	p.sees(".proof", "Verified in this browser")
	p.sees(".diff ins", `\u202e`)
	for name := range fields {
		if name != "changes" && name != "ip" { // an ip that is no address moves to metadata
			shown(`[data-field^="` + name + `"]`)
		}
	}
	p.press(kb.Escape)
	p.enter("#q", "", "action:")
	shown("#suggestions")
	p.click("nav a", "Settings")
	for _, title := range []string{"API keys", "Retention and holds", "Destinations", "Rejects"} {
		p.click("nav a", title)
		p.sees("h1", title)
		shown("td")
	}
	if got := p.eval(`document.body.innerHTML = '<b>'`); !strings.Contains(got, "TrustedHTML") {
		t.Errorf("the policy lets text become markup: %s", got)
	}
	p.expected = []string{"TrustedHTML"}
}

func isFramed(t *testing.T, s site, admin harness.Caller) {
	history(admin, 20)
	locked := admin.Post("viewer-tokens", `{"q":"action:doc.edit"}`).Want(http.StatusCreated).Text("url")
	p := open(t, locked)
	p.total("10 events")
	p.until(`!document.querySelector('nav').textContent.includes('Settings') && !document.body.textContent.includes('@example.com')`)

	p.do(chromedp.Navigate(s.host.URL + "/#" + locked))
	p.do(chromedp.WaitReady(chromedp.Search("//h2[text()='10 events']")))
	stranger := httptest.NewServer(s.host.Config.Handler)
	defer stranger.Close()
	p.expected = []string{"frame-ancestors"}
	p.do(chromedp.Navigate(stranger.URL + "/#" + locked))
	harness.Eventually(t, "the browser refuses the frame", func() bool { return strings.Contains(p.console.String(), "frame-ancestors") })
}
