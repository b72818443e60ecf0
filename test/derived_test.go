package test

import (
	"errors"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/lib/tuning"
	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

// failsWith fails the test unless verification fails and names each cause.
func failsWith(t *testing.T, c harness.Caller, causes ...string) {
	t.Helper()
	report := c.For(t).Post("verify", nil).OK()
	check.Equal(t, "ok", report.Text("ok"), "false")
	for _, cause := range causes {
		check.Holds(t, "the problems", strings.Join(report.Each("problems", "detail"), "\n"), cause)
	}
}

func repaired(t *testing.T, c harness.Caller, causes ...string) {
	t.Helper()
	failsWith(t, c, causes...)
	c.For(t).Shell().Run("verify", "--repair").Want(0, append(causes, "OK: ", "Repaired: ")...)
}

// falsify rebuilds a table's indexes and projections with a piece of their definition replaced, and then puts the definition back.
func falsify(t *testing.T, sql harness.SQL, table, element, piece, replacement string) {
	t.Helper()
	original := sql.Strings("SELECT create_table_query FROM system.tables WHERE database = currentDatabase() AND name = '" + table + "'")[0]
	start := strings.Index(original, element+" ")
	sql.Exec("RENAME TABLE " + table + " TO honest")
	sql.Exec(original[:start] + strings.Replace(original[start:], piece, replacement, 1))
	sql.Exec("INSERT INTO " + table + " SELECT * FROM honest")
	sql.Exec("DROP TABLE honest SYNC")
	file := sql.Strings("SELECT (SELECT path FROM system.disks WHERE name = 'default') || metadata_path FROM system.tables WHERE database = currentDatabase() AND name = '" + table + "'")[0]
	sql.Exec("DETACH TABLE " + table + " SYNC")
	definition, err := os.ReadFile(file)
	must(t, err)
	check.Holds(t, "the table's file", string(definition), replacement)
	must(t, os.WriteFile(file, []byte(strings.Replace(string(definition), replacement, piece, 1)), 0o600))
	sql.Exec("ATTACH TABLE " + table)
}

func TestAFalseProjectionFailsVerificationAndIsRebuilt(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	admin, sql := site.Admin, site.SQL()
	admin.Write(numbered(3000, `{"action":"a","actor_id":"ann","ts":"2026-03-01T08:00:00Z"}`)...)
	sql.Exec("CREATE TABLE other AS events")
	sql.Exec("INSERT INTO other SELECT * REPLACE ('bob' AS actor_id, 'b' AS action) FROM events")
	for _, name := range []string{"actors", "days", "quarters"} {
		t.Run(name, func(t *testing.T) {
			// A part gets the projection of another table's.
			folder := func(table string) string {
				sql.Exec("OPTIMIZE TABLE " + table + " FINAL")
				return sql.Strings("SELECT path FROM system.parts WHERE database = currentDatabase() AND active AND table = '" + table + "'")[0] + name + ".proj"
			}
			from, to := folder("other"), folder("events")
			sql.Exec("DETACH TABLE events SYNC")
			must(t, errors.Join(os.RemoveAll(to), os.CopyFS(to, os.DirFS(from)), os.Remove(filepath.Join(to, "..", "checksums.txt"))))
			sql.Exec("ATTACH TABLE events")
			repaired(t, admin, "the projection "+name+" of the table events does not agree")
		})
	}
}

func TestWhatIsDerivedFromRecordsIsVerifiedAndRepaired(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, func(cfg *node.Config) {
		cfg.Jobs.Archive.Location, cfg.Jobs.ArchiveEvery = t.TempDir(), 50*time.Millisecond
	})
	admin, sql := site.Admin, site.SQL()
	events := numbered(300, `{"action":"a","actor_email":"ann@example.com","actor_name":"Ann Quill","message":"grüße"}`)
	admin.Archived(events...)
	admin.Get("checkpoint").OK()
	admin.Archived(events...)
	first := admin.Search(mine)[0]
	for _, attacks := range []map[string]string{{
		"CREATE OR REPLACE VIEW audit_events AS SELECT * FROM events WHERE sequence_id != 7":     "the view audit_events was replaced",
		"ALTER TABLE events ADD INDEX extra actor_id TYPE set(1)":                                `the index "extra" of the table events`,
		"ALTER TABLE tree_nodes UPDATE hash = SHA256('forged') WHERE level = 8 AND position = 1": "1 row of tree_nodes",
		"ALTER TABLE segments UPDATE ref = 's3://elsewhere/x' WHERE first = 1":                   "names an object that the archive does not have",
		"TRUNCATE TABLE checkpoints":                               "the table checkpoints has lost",
		"ALTER TABLE vault UPDATE folded = 'nobody' WHERE is_name": "1 vault entry was given a false search text",
	}, {
		"ALTER TABLE events DROP PROJECTION actors":                   `the projection "actors" of the table events`,
		"TRUNCATE TABLE tree_nodes":                                   "rows of tree_nodes",
		"TRUNCATE TABLE segments":                                     "has lost its worm_ref",
		"INSERT INTO boundaries VALUES ('default', 9)":                "are hidden from readers",
		"ALTER TABLE events UPDATE folded = '' WHERE sequence_id = 3": "search text was changed",
	}} {
		admin.Archived(`{"action":"b"}`) // so that the archiver is at rest
		for statement := range attacks {
			sql.Exec(statement)
		}
		repaired(t, admin, slices.Collect(maps.Values(attacks))...)
	}
	admin.Get("events/" + first.Text("id") + "/proof").OK()
	check.Equal(t, "the first event", admin.Search(mine)[0], first)
	check.Equal(t, "found", []int{admin.Count("quill"), admin.Count("grüsse"), sql.Int("SELECT count() FROM audit_events WHERE action = 'a'")}, []int{600, 600, 600})
	check.Equal(t, "logged repairs", admin.Count("action:admin.log.repair"), 2)
	admin.NewKey("events.read").Post("verify?repair=true", nil).Want(http.StatusForbidden)

	admin.Settle()
	sql.Exec("ALTER TABLE events RENAME COLUMN key_epoch TO epoch")
	failsWith(t, admin, `the column "key_epoch" of the table events`)
}

func TestALostOrChangedVaultEntryFailsVerificationUntilItIsWrittenOff(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	admin, sql := site.Operator.NewTenant("t", `"plan":"free"`), site.SQL()
	admin.Write(`{"action":"a","actor_email":"expires@example.com"}`)
	expired := admin.NewKey("events.read").Search("action:a")[0].Text("actor_email")
	site.Travel(31 * day)
	admin.Write(`{"action":"b","actor_email":"erased@example.com"}`, `{"action":"b","message":"for deleted@example.com"}`,
		`{"action":"b","actor_email":"edited@example.com"}`, `{"action":"b","actor_email":"swept@example.com"}`)
	sql.Exec("CREATE TABLE stolen ENGINE = Memory AS SELECT * FROM vault WHERE value = 'erased@example.com'")
	admin.Post("erasures", `{"email":"erased@example.com"}`).OK(`"erased":1`)
	sql.Exec("INSERT INTO vault SELECT * FROM stolen")
	repaired(t, admin, "1 vault entry was put back after an erasure")
	check.Equal(t, "entries of the erased person", sql.Int("SELECT count() FROM vault WHERE value = 'erased@example.com'"), 0)
	site.RunRetention().OK(`"result":"ok"`)
	// Neither a pseudonym whose entry has gone, nor what only looks like one, is a loss.
	admin.Write(`{"action":"c","actor_email":"`+expired+`"}`, `{"action":"c","actor_email":"id:0123456789abcdef01234567","metadata":{"session_id":"8f14e45fceea167a"}}`)
	admin.Verify()

	writeOff := func() {
		t.Helper()
		admin.Shell().Run("verify", "--repair").Want(1, "FAILED")
		admin.Post("verify?repair=true&write_off=true", nil).Want(http.StatusForbidden)
		site.Operator.In("t").Shell().Run("verify", "--repair", "--write-off").Want(0, "written off: 1")
	}
	sql.Exec("ALTER TABLE vault DELETE WHERE value = 'deleted@example.com'")
	sql.Exec("INSERT INTO tombstones SELECT * REPLACE (mark + 1 AS mark) FROM tombstones")
	failsWith(t, admin, "1 vault entry was lost")
	writeOff()
	sql.Exec("ALTER TABLE vault UPDATE value = 'other@example.com' WHERE value = 'edited@example.com'")
	failsWith(t, admin, "1 vault entry was changed or planted")
	writeOff()

	// Retention is misled into removing somebody whom a record still names.
	admin.Write(`{"action":"d","actor_email":"swept@example.com"}`)
	site.Travel(20 * day)
	admin.Write(`{"action":"d","actor_email":"swept@example.com"}`)
	site.Travel(11 * day)
	sql.Exec("TRUNCATE TABLE mentions")
	site.RunRetention()
	failsWith(t, admin, "1 vault entry was lost")
}

func TestALostVaultEntryFromFormat1FailsVerification(t *testing.T) {
	t.Parallel()
	var f fixture
	server := unpackFixture(t, "testdata/format1", &f)
	server.Start()
	admin := server.Admin.As(f.Admin)
	admin.Verify()
	admin.Do(http.MethodDelete, "holds/"+admin.Get("holds").OK().Each("holds", "id")[0], nil).Want(http.StatusNoContent)
	check.Lacks(t, "the erasure", string(admin.Post("erasures", `{"email":"owner@example.com"}`).OK().JSON), `"erased":0`)
	admin.Verify()
	sql := harness.OpenSQL(t, server.Server().ClickHouse)
	sql.Exec("ALTER TABLE vault DELETE WHERE pseudonym = '" + sql.Strings("SELECT pseudonym FROM vault WHERE tenant_id = 'default'")[0] + "'")
	failsWith(t, admin, "vault entries from before the upgrade were lost")
}

func TestThePatrolFindsAChangeToAnOldRecord(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, func(cfg *node.Config) { cfg.Jobs.VerifyEvery, cfg.Jobs.VerifyShare = 100*time.Millisecond, 50 })
	site.Admin.Write(numbered(9, `{"action":"a"}`)...)
	eventually(t, "the records are verified as new ones", func() bool { return site.Admin.Metric("annal_verified_total") == "9" })
	failing := func(count string) func() bool {
		return func() bool { return site.Admin.Metric("annal_verify_failing_tenants") == count }
	}
	site.SQL().Exec("ALTER TABLE events UPDATE action = 'b' WHERE sequence_id = 2")
	eventually(t, "the tenant fails", failing("1"))
	site.SQL().Exec("ALTER TABLE events UPDATE action = 'a' WHERE sequence_id = 2")
	eventually(t, "it verifies again", failing("0"))
}

func TestLogsWithThousandsOfCommonTokensVerifyAsInARelease(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, func(cfg *node.Config) {
		released := tuning.Default()
		cfg.Tuning.SortWindow, cfg.Tuning.IndexGroups, cfg.Tuning.IndexTokens = released.SortWindow, released.IndexGroups, released.IndexTokens
	})
	ledger := harness.Produce(t, 10, 400, 0, harness.OverHTTP(site.Operator.NewProducer()))
	ledger.Progress(t, 50_000)
	ledger.Stop()
	ledger.Settle(site.Operator)
	ledger.Audit(t, site.Operator)
}
