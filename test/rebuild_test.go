package test

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestACopyOfFormat1sEventsGoesOnAfterKillsAndTakesEventsMeanwhile(t *testing.T) {
	t.Parallel()
	var f fixture
	server := unpackFixture(t, "testdata/format1", &f)
	admin := server.Operator.As(f.Admin)
	// A constraint stops the copy after its first slices.
	engine := harness.NewEngine(t)
	engine.Config.Dir = filepath.Join(server.Data, datadir.ClickHouse)
	sql := harness.OpenSQL(t, engine.Start().DSN())
	sql.Exec(strings.Replace(statementsOf(t, "004_lots.sql")[0], "IF NOT EXISTS events (", "events_next (CONSTRAINT halfway CHECK tenant_id != 'default' OR sequence_id != 250,", 1))
	rows := sql.Int("SELECT count() FROM events")
	engine.Kill()

	for n := range 2 {
		server.Start()
		eventually(t, "some rows are copied", func() bool { return admin.Get("/readyz").OK().Int("done") > 0 })
		admin.Get("/readyz").OK(`"status":"migrating"`, fmt.Sprint(`"rows":`, rows))
		check.Equal(t, "what is read meanwhile", admin.Count("action:filler"), 300)
		admin.Post("events", fmt.Sprintf(`{"action":"meanwhile","idempotency_key":"m%d"}`, n)).Want(http.StatusAccepted)
		admin.Post("events", keyedInFixture).Want(http.StatusAccepted)
		server.Operator.Post("/v1/retention/run", nil).Want(http.StatusServiceUnavailable, "being copied")
		server.Kill()
	}

	server.Start()
	sql = harness.OpenSQL(t, server.Server().ClickHouse)
	sql.Exec("ALTER TABLE events_next DROP CONSTRAINT halfway")
	admin.Settle()
	admin.Get("/readyz").OK(`"ready"`)
	check.Equal(t, "events", []int{admin.Count("action:filler"), admin.Count("action:meanwhile"), admin.Count("action:keyed")}, []int{300, 2, 1})
	check.Equal(t, "rows left in the old table", sql.Int("SELECT count() FROM events_format1"), 0)
	check.Equal(t, "people whom retention would forget", sql.Int("SELECT count() FROM vault WHERE substring(pseudonym, 4) NOT IN (SELECT lower(hex(digits)) FROM mentions)"), 0)
	admin.Verify()
	admin.As(f.Retained).In("retained").Verify()
}
