package test

import (
	"net/http"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

// ClickHouse answers a condition that its index does not understand by a scan, and says nothing.
func TestLookUpsOfKeysAndPeopleReadLittleOfLargeTables(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	const keyed = `{"action":"a","idempotency_key":"k","actor_email":"ann@example.com"}`
	id := site.Admin.Write(keyed)[0]
	sql := site.SQL()
	sql.Exec("INSERT INTO events (tenant_id, id, created_at) SELECT 'other', 'evt_0000000000' || hex(cityHash64(number)), now() - INTERVAL 1 DAY FROM numbers(30000)")
	sql.Exec("INSERT INTO vault (tenant_id, lookup, pseudonym, value) SELECT 'default', lower(hex(MD5(toString(number)))), toString(number), toString(number) || '@example.com' FROM numbers(30000)")

	site.Config.ClickHouse += "?max_rows_to_read=10000"
	site.Restart()
	site.Admin.Post("events?wait=true", keyed).Want(http.StatusCreated, `"duplicates":1`)
	check.Equal(t, "the actor", site.Admin.Get("events/"+id).OK().Text("actor_email"), "ann@example.com")
	site.Admin.Write(`{"action":"b","actor_email":"ann@example.com"}`)
	check.Equal(t, "her events", site.Admin.Count("actor_email:ann@example.com"), 2)
}
