package test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

// ClickHouse answers a condition that its index does not understand by a scan, and says nothing.
func TestLookUpsAndCountsReadLittleOfLargeTables(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	const keyed = `{"action":"a","idempotency_key":"k","actor_id":"Usr_7","actor_email":"ann@example.com","actor_name":"Ann Quill","ip":"203.0.113.9",` +
		`"resource_id":"doc-81","request_id":"8f14e45f","message":"shared a dashboard","metadata":{"region":"EU-west","rows":7}}`
	id := site.Admin.Write(keyed, `{"action":"a","ip":"2001:db8:1::9"}`)[0]
	sql := site.SQL()
	sql.Exec("INSERT INTO events (tenant_id, id, created_at) SELECT 'other', 'evt_0000000000' || hex(cityHash64(number)), now() - INTERVAL 1 DAY FROM numbers(30000)")
	sql.Exec("INSERT INTO events (tenant_id, action, ts, created_at, request_id, ip) " +
		"SELECT 'default', 'old', toDateTime('2026-01-01') + 30 * number, now() - INTERVAL 1 DAY, 'r' || toString(number), '10.0.0.1' FROM numbers(30000)")
	sql.Exec("INSERT INTO vault (tenant_id, lookup, pseudonym, value, folded) " +
		"SELECT 'default', lower(hex(MD5(toString(number)))), toString(number), toString(number) || '@example.com' AS address, address FROM numbers(30000)")
	site.Config.ClickHouse += "?max_rows_to_read=10000"
	site.Restart()

	site.Admin.Post("events?wait=true", keyed).Want(http.StatusCreated, `"duplicates":1`)
	check.Equal(t, "the actor", site.Admin.Get("events/"+id).OK().Text("actor_email"), "ann@example.com")
	for _, q := range []string{"actor_id:usr_7", "resource_id:doc-81", "request_id:8F14E45F", "request_id:8f1*", "8f14e45f", "ip:203.0.113.9", "ip:203.0.113.0/24",
		"ip:2001:db8::/32", "dashboard", `"a dashboard"`, "metadata.region:eu-west", "metadata.rows:7", "metadata.rows:>5", "metadata.rows:*", "quill", "ann@example.com"} {
		check.Equal(t, q, site.Admin.Count(q), 1)
	}
	check.Equal(t, "a prefix", site.Admin.NewKey("events.read").Count("dashb*"), 1)
	site.Admin.Write(`{"action":"b","actor_email":"ann@example.com"}`)
	check.Equal(t, "her events", site.Admin.Count("actor_email:ann@example.com"), 2)

	const perDay = 2880
	check.Equal(t, "a ragged range", site.Admin.Get("stats", "group_by", "action", "from", "2026-01-01T12:07:00Z", "q", "ts:<2026-01-10T12:07:00Z").OK().Int("total"), 9*perDay)
	for _, zone := range []string{"UTC", "Asia/Kathmandu", "America/St_Johns"} {
		days := site.Admin.Get("stats", "interval", "day", "tz", zone, "from", "2026-01-02", "to", "2026-01-09").OK()
		check.Equal(t, "days in "+zone, days.Each("groups", "count"), numbered(8, "2880"))
	}
}

func TestAnIDWithWhiteSpaceIsFoundWholeAndByItsStart(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	ids := []string{"Doe John", "John Doe", "a b", "a  b", "ab\tcd", "ab\ncd", "x\u00a0y", "x\v\f\ry", " lead", "trail ", "1 2 3 4 5 6 7 8 9 10", "1 2 3 4 5 6 7 8 9 11"}
	var lines []string
	for _, id := range ids {
		lines = append(lines, marshal(map[string]string{"action": "a", "request_id": id}))
	}
	admin.Write(lines...)
	for _, id := range ids {
		check.Equal(t, "exactly "+id, admin.Get("events", "request_id", id).OK().Each("events", "request_id"), []string{id})
		check.Equal(t, "in any case "+id, pluck(admin.Search("request_id:"+quoted(strings.ToUpper(id))), "request_id"), []string{id})
	}
	for pattern, want := range map[string]int{"doe*": 1, "joh*": 1, "john*doe": 1, "ab*": 2, "lea*": 0, "*lead": 1} {
		check.Equal(t, pattern, admin.Count("request_id:"+pattern), want)
	}
}
