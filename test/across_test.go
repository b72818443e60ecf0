package test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

// fillTenants gives each of some tenants the same people and times. One is strict, and one has pseudonyms for IP addresses.
func fillTenants(site *harness.Site, ids []string) (admins []harness.Caller) {
	for i, id := range ids {
		admin := site.Operator.NewTenant(id)
		if settings := map[int]string{1: `{"privacy":"strict"}`, 2: `{"ip":"pseudonymize"}`}[i]; settings != "" {
			admin.Do(http.MethodPatch, "settings", settings).OK()
		}
		var events []string
		for n := range 6 + i {
			events = append(events, fmt.Sprintf(`{"ts":"2026-03-0%dT08:00:00Z","action":"doc.%s","actor_id":"u%d","actor_email":"%s@example.com","actor_name":"%[4]s Lund",`+
				`"ip":"203.0.113.%[3]d","message":"shared with eve@example.com","metadata":{"session_id":"sess-%[3]d-0123456789"}}`,
				1+n%3, []string{"read", "edit"}[n%2], n%4, []string{"ann", "only" + id, "only" + id, "bo"}[n%4]))
		}
		admin.Write(append(events, `{"action":"doc.now"}`)...)
		admins = append(admins, admin)
	}
	return admins
}

// allPages follows the cursors of a list across tenants.
func allPages(operator harness.Caller, parameters ...string) (events []harness.JSON) {
	for cursor := ""; cursor != "null"; {
		page := operator.Get("/v1/events", append(parameters, "cursor", cursor)...).OK()
		events, cursor = append(events, page.At("events").List()...), strings.Trim(string(page.At("next_cursor")), `"`)
	}
	return events
}

// readsAcross holds each read across tenants against what the tenants' own admins are shown.
func readsAcross(t *testing.T, site *harness.Site) {
	operator := site.Operator
	admins := fillTenants(site, []string{"t0", "t1", "t2", "10", "9", "gone"})
	operator.Do(http.MethodDelete, "/v1/tenants/gone", nil).Want(http.StatusAccepted)
	admins = admins[:5]
	hideFirst(t, site, "10", 5)
	leaked := admins[0].Write(`{"action":"doc.leak","message":"the word is swordfish"}`)[0]
	operator.In("t0").Post("events/"+leaked+"/expunge", `{"reason":"a leak","remove":["swordfish"]}`).OK()
	site.SQL().Exec("INSERT INTO events SELECT * REPLACE ('unknown' AS tenant_id) FROM events")

	visited := func() (counts []int) {
		for _, admin := range admins {
			admin.Settle()
			counts = append(counts, admin.Count(`action:super_admin.access reason:"across tenants"`))
		}
		return counts
	}
	operator.Get("/v1/stats", "group_by", "tenant_id,action").OK()
	operator.Get("/v1/events", "q", "onlyt0@example.com").OK()
	operator.Get("/v1/events", "q", "onlyt0@example.com").OK()
	operator.Get("/v1/stats", "q", "actor_name:onlyt2", "group_by", "message").OK("eve@example.com")
	check.Equal(t, "the tenants that were told", visited(), []int{1, 0, 1, 0, 0})
	own := operator.In("_annal")
	eventually(t, "the reads are logged", func() bool { return own.Count("action:super_admin.search") == 4 })
	check.Equal(t, "their tenants", pluck(own.Search("action:super_admin.search"), "metadata.tenants"), []string{"", `["t0"]`, `["t0"]`, `["t2"]`})
	check.Lacks(t, "the records", string(own.Get("events").OK().JSON), "onlyt")

	for q, least := range map[string]int{
		"": 40, "ann@example.com": 8, "actor_email:ANN@example.com": 8, "-actor_email:ann@example.com": 20, "actor_email:only*": 10, "message:eve@example.com": 20,
		"actor:ann@example.com": 8, `actor:"bo lund"`: 4, "actor:u3": 5, "lund": 20, "actor_id:u1": 8, "ip:203.0.113.3": 5, "203.0.113.3": 5, "sess-2-0123456789": 5, "metadata.session_id:sess-2-0123456789": 5,
		"tenant_id:9 OR action:doc.now": 15, "-tenant_id:t*": 15, "action:doc.leak": 1, "swordfish": 0, "tenant_id:gone": 0, "tenant_id:_annal": 0,
	} {
		var want []harness.JSON
		q := strings.TrimSuffix(mine+" ("+q+")", "()")
		for _, admin := range admins {
			want = append(want, admin.Search(q)...)
		}
		got := allPages(operator, "q", q, "limit", "1000")
		check.Equal(t, "the events of "+q, slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want)))
		if total := operator.Get("/v1/stats", "q", q).OK().Int("total"); total != len(want) || total < least || least == 0 && total > 0 {
			t.Errorf("%s counts %d, and the tenants have %d", q, total, len(want))
		}
	}
	newest := allPages(operator, "q", mine, "limit", "1000")
	check.Equal(t, "in pages", allPages(operator, "q", mine, "limit", "7"), newest)
	slices.Reverse(newest)
	check.Equal(t, "oldest first", allPages(operator, "q", mine, "limit", "11", "order", "asc", "from", "2026-01-01"), newest)
	check.Equal(t, "by time", slices.IsSorted(pluck(newest, "ts")), true)
	countsAcross(t, operator, newest)

	operator.Get("/v1/events", "q", `"with eve@example.com"`).Want(http.StatusBadRequest, "whole term")
	operator.Get("/v1/stats", "q", "actor:* -tenant_id:t1 "+mine, "group_by", "actor", "distinct", "actors", "limit", "1").OK(`"actor":"ann@example.com"`)
	for _, path := range []string{"/v1/events", "/v1/stats"} {
		operator.Get(path, "q", "action:doc.read,doc.edit").OK(`"warnings"`)
		operator.Get(path, "q", "action:doc").OK(`"suggestion":"action:*doc*"`)
	}
	operator.Get("/v1/events", "cursor", "AQ").Want(http.StatusBadRequest, "cursor")
	shell := harness.NewShell(t)
	shell.Run("search", "--all-tenants", "--url", site.URL, "--key", operator.Key, "only9@example.com").Want(0, "TENANT", "\n9  ")
	shell.Run("stats", "--all-tenants", "--url", site.URL, "--key", operator.Key, "--by", "tenant_id", "bo@example.com").Want(0, "t1", "t2")
}

// countsAcross holds counts against the events that they are of.
func countsAcross(t *testing.T, operator harness.Caller, events []harness.JSON) {
	for _, field := range []string{"tenant_id", "action", "actor_email", "ip"} {
		for _, interval := range []string{"", "month"} {
			want, got := map[string]int{}, map[string]int{}
			for _, e := range events {
				want[e.Text(field)+e.Text("ts")[:min(len(interval)*2, len("2026-03"))]]++
			}
			for _, g := range operator.Get("/v1/stats", "q", mine, "group_by", field, "interval", interval, "limit", "50").OK().At("groups").List() {
				if g.Int("count") > 0 {
					got[g.Text("key."+field)+g.Text("key.time")[:min(len(interval)*2, len("2026-03"))]] = g.Int("count")
				}
			}
			check.Equal(t, "counts by "+field+" and "+interval, got, want)
		}
	}
	// In every tenant somebody else has more events than Ann has.
	top := operator.Get("/v1/stats", "q", "actor_email:* -tenant_id:t1", "group_by", "actor_email", "limit", "1").OK(`"actor_email":"ann@example.com"`)
	check.Equal(t, "approximate", top.Text("approximate"), "")
	operator.Get("/v1/stats", "q", mine, "distinct", "tenant_id").OK(`"distinct":5`)
	operator.Get("/v1/stats", "q", "action:none", "group_by", "action", "interval", "day", "from", "2026-03-01", "to", "2026-03-02").OK(`"total":0`, "2026-03-02")
}

// hideFirst moves a tenant's retention boundary, and leaves the rows as they are until their part is dropped.
func hideFirst(t *testing.T, site *harness.Site, id string, through uint64) {
	expiry := site.Backend.Tenants.Get(id).Expiry
	expiry.Through, expiry.LatestTS = through, time.Now().UnixNano()
	must(t, site.Backend.Tenants.NoteExpiry(t.Context(), id, expiry))
}
