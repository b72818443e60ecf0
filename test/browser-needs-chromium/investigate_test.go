package viewer

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

const hostile = `<img src=x onerror=alert(1)>`

// choose picks an option of the select under a label.
func (p *page) choose(label, option string) {
	p.t.Helper()
	p.until(`(() => {
		const select = [...document.querySelectorAll('dialog label')].find((e) => e.firstChild.textContent === %s).querySelector('select');
		select.value = [...select.options].find((e) => e.textContent.includes(%s)).value;
		return select.dispatchEvent(new Event('change'));
	})()`, label, option)
}

func (p *page) hasNoMarkup() {
	p.t.Helper()
	p.until(`document.querySelectorAll('img[src=x]').length === 0`)
}

func investigates(t *testing.T, _ site, admin harness.Caller) {
	const ipv6 = "2001:db8:85a3:8d3:1319:8a2e:370:7348"
	at := func(clock, fields string) string { return `{"ts":"2026-03-01T` + clock + `:00Z",` + fields + `}` }
	const ann = `"actor_id":"u_1","actor_email":"ann@example.com",`
	admin.Write(
		at("09:00", ann+`"action":"report.view","outcome":"success","metadata":{"session_id":"session-one","region":"eu"}`),
		at("12:00", ann+`"action":"report.share","outcome":"success","impersonated_user_id":"u_2","resource_type":"report","resource_name":"Sales","message":"for the board",`+
			`"before":{"with":["a","b",{"x":1,"y":2}]},"after":{"with":["a","new",{"y":2,"x":1}]},"metadata":{"session_id":"session-one","region":"eu"}`),
		at("12:02", `"action":"user.login_failed","outcome":"failure","actor_email":"ann@example.com","ip":"`+ipv6+`","metadata":{"region":"`+hostile+`"}`),
		at("15:00", `"action":"iam.DeleteUser","outcome":"denied","actor_id":"u_2","ip":"10.0.0.1","metadata":{"region":"eu"}`),
		`{"ts":"2099-01-01T00:00:00Z","action":"prophecy"}`)
	p := open(t, link(admin, "&q=-source:annal&tz=Asia/Tokyo"))
	p.total("4 events")
	p.sees("tbody tr:first-child", "2026-03-02 00:00:00")
	p.sees(".chart .hint", "minute")
	check.Equal(t, "the sentences", p.text("tbody .summary p"),
		"u_2 tried to delete user\nann@example.com failed to log in\nann@example.com as u_2 shared report Sales\nfor the board\nann@example.com viewed report")
	p.until(`[...document.querySelectorAll('td.ip, td.ip *, [aria-label=Address] .value')].every((e) => e.scrollWidth <= e.clientWidth)`)
	p.sees("td.ip", ipv6)
	p.click("#ahead button", "Show it")
	p.sees("tbody", "prophecy")
	p.eval(`history.back()`)
	p.total("4 events")

	check.Equal(t, "the actors", p.text(`[aria-label=Actor] .value`), "ann@example.com3\nu_21")
	p.click(`[aria-label=Actor] .value`, "ann@example.com")
	p.total("3 events")
	p.search("action:share")
	p.sees(".list", "as it is written")
	p.click("#warnings button", "action:*share*")
	p.total("1 event")
	p.search("prophecy")
	p.sees("tbody", "prophecy")

	p.search("source!=annal and (outcome=success or outcome=denied)")
	p.total("3 events")
	p.press(kb.Escape + "jj" + kb.Enter)
	p.sees(".detail h2", "report.share")
	check.Equal(t, "the list's change", p.text(".diff del, .diff ins, .diff small"), "b\nnew\n2 unchanged")
	p.click(".related button", "In this session")
	p.total("2 events")
	p.click(".related button", "By this person")
	p.total("3 events")
	p.click(".related button", "Around this event")
	p.total("2 events")
	p.sees(".range", "2026-03-01 20:55 to 21:05")
	p.press("k")
	p.sees(".detail h2", "user.login_failed")

	p.eval(`location.hash = %s`, "tenant="+admin.Tenant+"&q=-source:annal")
	p.total("4 events")
	p.click(".facets button", "Add a facet")
	p.enter("dialog label", "Field", "metadata.region"+kb.Enter)
	p.sees(`[aria-label="metadata.region"]`, hostile)
	p.click(".modes button", "Columns")
	p.click("dialog label", "how long ago")
	p.enter("dialog label", "Other fields", "metadata.region"+kb.Enter)
	p.sees("td.path", hostile)
	p.sees("td.time", " ago")

	p.click(".modes button", "Analysis")
	p.sees(".analysis td", "report.view")
	p.enter(".analysis label", "Count distinct", "action")
	p.enter(".analysis label", "Then by", "metadata.region")
	p.enter(".analysis label", "Group by", "actor"+kb.Enter)
	p.sees(".analysis tbody tr:first-child", "ann@example.comeu22")
	p.sees(".legend", "ann@example.com · "+hostile)
	p.hasNoMarkup()
	p.click(".analysis .number button", "2")
	p.total("2 events")
	p.sees(".list", "viewed report")

	p.click(".range", "")
	p.enter("dialog label", "Or since", "now-3h"+kb.Enter)
	p.sees(".list", "Some do at other times")
}

func alerts(t *testing.T, _ site, admin harness.Caller) {
	var delivered harness.Buffer
	hook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(&delivered, r.Body) }))
	defer hook.Close()
	guesses := func(age time.Duration) []string {
		return slices.Repeat([]string{fmt.Sprintf(`{"action":"user.login_failed","ip":"10.0.0.9","ts":%q}`, time.Now().Add(-age).Format(time.RFC3339))}, 10)
	}
	admin.Write(slices.Concat(guesses(48*time.Hour), guesses(24*time.Hour))...)
	p := open(t, link(admin, "&q=action:user.*"))
	p.total("20 events")
	p.click(".toolbar button", "Saved")
	p.enter("dialog label", "Save this search", hostile+kb.Enter)
	p.sees(".saved", hostile)
	p.press(kb.Escape)
	p.search("nothing")
	p.sees(".list", "No events match")
	p.click(".toolbar button", "Saved")
	p.click(".saved .value", hostile)
	p.total("20 events")

	p.click(".toolbar button", "Saved")
	p.click("dialog button", "Alert on this search")
	p.sees(".preview", "on 20 matching events")
	p.choose("Start from", "Failed logins from one address")
	p.sees(".preview", "10 events · 10.0.0.9")
	p.sees(".preview", "would have fired 2 times")
	p.enter("dialog label", "Name", hostile)
	p.choose("Notify", "A new destination")
	p.expected = []string{"status of 400"}
	p.enter("dialog label", "URL", "nonsense"+kb.Enter)
	p.sees("dialog .failure", "The alert is saved, but not its destination")
	p.enter("dialog label", "URL", hook.URL+kb.Enter)
	p.sees("dialog", "signing secret")
	p.press(kb.Escape)
	p.sees("td", "Never fired")
	check.Equal(t, "alerts", len(admin.Get("alerts").OK().At("alerts").List()), 1)

	admin.Write(guesses(0)...)
	harness.Eventually(t, "the webhook is told", func() bool { return strings.Contains(delivered.String(), `"group":"10.0.0.9"`) })
	p.click("nav a", "Erasure")
	p.click("nav a", "Alerts")
	p.sees("td", "Fired once")
	p.hasNoMarkup()
	p.click("td button", "Pause")
	p.sees("td .badge", "paused")
	p.click("td a", "10 events")
	p.total("10 events")
	p.search("action:alert.fire")
	p.click("tbody tr", "The alert "+hostile+" fired on 10 events for 10.0.0.9")
	p.sees(".proof", "Verified in this browser")
	p.click(".related button", "10 events that matched")
	p.total("10 events")
}
