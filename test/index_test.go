package test

import (
	"net/http"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

// ClickHouse answers a condition that its index does not understand by a scan, and says nothing.
func TestLookUpsAndCountsReadLittleOfLargeTables(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	const keyed = `{"action":"a","idempotency_key":"k","actor_email":"ann@example.com","metadata":{"region":"EU-west"}}`
	id := site.Admin.Write(keyed)[0]
	sql := site.SQL()
	sql.Exec("INSERT INTO events (tenant_id, id, created_at) SELECT 'other', 'evt_0000000000' || hex(cityHash64(number)), now() - INTERVAL 1 DAY FROM numbers(30000)")
	sql.Exec("INSERT INTO events (tenant_id, action, ts, created_at) SELECT 'default', 'old', toDateTime('2026-01-01') + 300 * number, now() - INTERVAL 1 DAY FROM numbers(30000)")
	sql.Exec("INSERT INTO vault (tenant_id, lookup, pseudonym, value) SELECT 'default', lower(hex(MD5(toString(number)))), toString(number), toString(number) || '@example.com' FROM numbers(30000)")

	site.Config.ClickHouse += "?max_rows_to_read=10000"
	site.Restart()
	site.Admin.Post("events?wait=true", keyed).Want(http.StatusCreated, `"duplicates":1`)
	check.Equal(t, "the actor", site.Admin.Get("events/"+id).OK().Text("actor_email"), "ann@example.com")
	site.Admin.Write(`{"action":"b","actor_email":"ann@example.com"}`)
	check.Equal(t, "her events", site.Admin.Count("actor_email:ann@example.com"), 2)
	check.Equal(t, "a value in JSON", site.Admin.NewKey("events.read").Count("metadata.region:eu-west"), 1)
	check.Equal(t, "a ragged range", site.Admin.Get("stats", "group_by", "action", "from", "2026-01-01T12:00:00Z", "q", "ts:<2026-04-11T12:00:00Z").OK().Int("total"), 100*288)
}
