package test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

const day = 24 * time.Hour

func kept(c harness.Caller) string {
	c.Verify()
	var actions []string
	for _, record := range c.Get("records").OK().Lines() {
		if record.Text("source") != "annal" {
			actions = append(actions, record.Text("action"))
		}
	}
	return strings.Join(actions, " ")
}

func TestEachTenantKeepsExactlyWhatItShould(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	tenants := map[string]harness.Caller{"unlimited": site.Admin}
	for name, plan := range map[string]string{"month": "free", "year": "business", "held": "starter", "manual": "free"} {
		tenants[name] = site.Operator.NewTenant(name, `"plan":"`+plan+`"`)
	}
	tenants["manual"].Do(http.MethodPut, "retention", `{"auto_delete":false}`).OK()
	var holdFrom string
	for i, age := range []int{400, 366, 364, 31, 29} {
		for _, c := range tenants {
			// Its own time says nothing about its age.
			c.Write(fmt.Sprintf(`{"action":"d%d","ts":"%d-01-01T00:00:00Z","actor_email":"d%[1]d@example.com"}`, age, 1990+i%2*100))
		}
		if age == 364 {
			holdFrom = site.Config.Now().Add(-time.Hour).Format(time.RFC3339)
		}
		site.Travel(time.Duration(age-[]int{366, 364, 31, 29, 0}[i]) * day)
	}
	hold := tenants["held"].Post("holds", map[string]string{"reason": "case 7", "from": holdFrom}).Want(http.StatusCreated).Text("id")
	const all = "d400 d366 d364 d31 d29"
	site.Operator.Shell().Run("retention", "run", "--dry-run").Want(0, "month", "year")
	for name, c := range tenants {
		check.Equal(t, name+" before", kept(c), all)
	}
	site.RunRetention()
	for name, want := range map[string]string{"unlimited": all, "manual": all, "month": "d29", "year": "d364 d31 d29", "held": "d364 d31 d29"} {
		check.Equal(t, name, kept(tenants[name]), want)
	}
	month := tenants["month"]
	month.Get("retention").OK(`"result":"ok"`, `"removed":6`)
	check.Equal(t, "the chained event", pluck(month.Search("action:retention.expire"), "metadata.through_sequence"), []string{"6"})
	month.Get("feed").OK(`"expired":6`)
	sql := site.SQL()
	// Annal's own events can be stored between the two counts, so the files are counted first.
	inFiles := sql.Int("SELECT sum(rows) FROM system.parts WHERE database = currentDatabase() AND table = 'events' AND active")
	if readable := sql.Int("SELECT count() FROM events"); inFiles > readable {
		t.Errorf("the table's files have %d rows, and only %d are readable", inFiles, readable)
	}
	check.Equal(t, "the vault", sql.Strings("SELECT value FROM vault WHERE tenant_id = 'month'"), []string{"d29@example.com"})
	month.Write(`{"action":"again","actor_email":"d400@example.com"}`)
	check.Equal(t, "somebody who had expired", month.Count("d400@example.com"), 1)

	tenants["held"].Shell().Run("hold", "release", hold).Want(0)
	site.RunRetention()
	check.Equal(t, "after the release", kept(tenants["held"]), "d29")

	site.Travel(40 * day)
	site.RunRetention()
	check.Equal(t, "when all has expired", kept(month), "")
	site.Restart() // SEALED still has every record, and must not bring one back
	month.Write(`{"action":"new"}`)
	check.Equal(t, "after writing again", kept(month), "new")
	month.Shell().Run("verify").Want(0, "expired under a signed boundary")
}

func TestAShorterRetentionDeletesNothingForThreeDays(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	byPlan := site.Operator.NewTenant("plan")
	site.Admin.Write(`{"action":"old"}`)
	byPlan.Write(`{"action":"old"}`)
	site.Travel(100 * day)
	site.Admin.Do(http.MethodPut, "retention", `{"retention_days":50}`).OK("grace_until")
	site.Admin.Do(http.MethodPut, "retention", `{"retention_days":10}`).OK()
	site.Operator.In("plan").Do(http.MethodPatch, "settings", `{"plan":"free"}`).OK()
	site.Travel(71 * time.Hour)
	site.RunRetention()
	check.Equal(t, "in the grace period", kept(site.Admin)+kept(byPlan), "oldold")
	site.Travel(2 * time.Hour)
	site.RunRetention()
	check.Equal(t, "after it", kept(site.Admin)+kept(byPlan), "")
}

func TestRetentionCannotBeImitatedOrMisled(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	admin, sql := site.Operator.NewTenant("t", `"plan":"free"`), site.SQL()
	admin.Write(numbered(300, `{"action":"old"}`)...)
	site.Travel(31 * day)
	admin.Write(numbered(10, `{"action":"new"}`)...)
	sql.Exec("CREATE TABLE original ENGINE = Memory AS SELECT * FROM events")

	// A new record that is made to look old does not move the boundary.
	sql.Exec("ALTER TABLE events DELETE WHERE sequence_id = 305")
	sql.Exec("INSERT INTO events SELECT * REPLACE (created_at - INTERVAL 40 DAY AS created_at) FROM original WHERE sequence_id = 305")
	site.RunRetention().OK("record 305 is missing or changed", `"removed":0`)
	sql.Exec("TRUNCATE TABLE events")
	sql.Exec("INSERT INTO events SELECT * FROM original")

	site.RunRetention().OK(`"through_sequence":302`)
	admin.Verify()
	sql.Exec("INSERT INTO events SELECT * REPLACE ('planted' AS action) FROM original WHERE sequence_id = 7")
	failsAt(t, admin, "7")
	sql.Exec("ALTER TABLE events DELETE WHERE sequence_id <= 303")
	failsAt(t, admin, "303")
	sql.Exec("INSERT INTO events SELECT * FROM original WHERE sequence_id = 303")
	admin.Verify()
	sql.Exec("ALTER TABLE tree_nodes UPDATE hash = SHA256('forged') WHERE level = 8")
	failsAt(t, admin, "302")

	// A command without the installation's MAC signs no boundary.
	sections, err := site.Recorder.Sections(audit.Entry{Tenant: "t", Action: "retention.expire"})
	must(t, err)
	genuine := site.Backend.Streams.Expire(stream.Expiry{Boundary: chain.Boundary{Checkpoint: chain.Checkpoint{Tenant: "t", Size: 310}}})
	sections[0].Command = strings.Repeat("x", 32) + genuine[32:]
	receipt, err := site.Backend.Publisher.PublishAndWait(t.Context(), sections, time.Minute)
	must(t, err)
	check.Holds(t, "the enricher's answer", receipt.Result, "not authentic")
	check.Equal(t, "the boundary", admin.Post("verify", nil).Int("expired_through"), 302)
}

func TestOnePassOverManyTenantsIssuesThreeMutations(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	producer := site.Operator.NewProducer()
	var creating sync.WaitGroup
	for worker := range 8 {
		creating.Go(func() {
			for n := worker; n < 40; n += 8 {
				site.Operator.Post("/v1/tenants", fmt.Sprintf(`{"id":"t%d","plan":"free"}`, n)).Want(http.StatusCreated)
				producer.In(fmt.Sprint("t", n)).Post("events", `{"action":"a","actor_email":"ann@example.com"}`).Want(http.StatusAccepted)
			}
		})
	}
	creating.Wait()
	must(t, site.Backend.Streams.Drain(t.Context()))
	site.Travel(31 * day)
	check.Equal(t, "tenants expired", strings.Count(string(site.RunRetention().JSON), `"removed":1,"through_sequence":1,"result":"ok"`), 40)
	sql := site.SQL()
	check.Equal(t, "left", sql.Int("SELECT count() FROM events WHERE action = 'a'")+sql.Int("SELECT count() FROM vault"), 0)
	check.Equal(t, "mutations", sql.Int("SELECT count() FROM system.mutations WHERE database = currentDatabase()"), 3)
	site.Operator.In("t39").Verify()
}

func TestRetentionRunsByItself(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, func(cfg *node.Config) { cfg.Jobs.RetentionEvery = 100 * time.Millisecond })
	admin := site.Operator.NewTenant("t", `"plan":"free"`)
	admin.Write(`{"action":"old"}`)
	site.Travel(31 * day)
	eventually(t, "the event has expired", func() bool { return admin.Count("old") == 0 })
}

func TestScheduledRetentionHidesAtOnceAndThenDropsWholeParts(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, func(cfg *node.Config) { cfg.Jobs.RetentionEvery = 100 * time.Millisecond })
	admin, sql := site.Operator.NewTenant("t", `"plan":"free"`), site.SQL()
	id := admin.Write(numbered(300, `{"action":"old","actor_email":"ann@example.com"}`)...)[0]
	site.Admin.Write(`{"action":"kept"}`)
	stored := func() int { return sql.Int("SELECT count() FROM events WHERE action = 'old'") }

	site.Travel(31*day + time.Minute)
	eventually(t, "the events are hidden", func() bool { return admin.Count("old") == 0 })
	admin.Get("events/" + id).Want(http.StatusNotFound)
	check.Equal(t, "counts, records and the feed", []int{admin.Get("stats", "group_by", "action").OK().Int("total"), len(kept(admin)), admin.Get("feed").OK().Int("expired")},
		[]int{1, 0, 302})
	check.Equal(t, "the view", sql.Strings("SELECT DISTINCT action FROM audit_events WHERE source != 'annal'"), []string{"kept"})
	check.Equal(t, "rows still stored", stored(), 300)

	site.Travel(2*day - 10*time.Minute) // a tenth of the retention is nearly over
	eventually(t, "the rows and the person are gone", func() bool { return stored()+sql.Int("SELECT count() FROM vault") == 0 })
	check.Equal(t, "rewrites", sql.Int("SELECT count() FROM system.mutations WHERE database = currentDatabase() AND table = 'events'"), 0)
	admin.Verify()

	sql.Exec("INSERT INTO boundaries VALUES ('default', 1)")
	check.Equal(t, "a log with a forged boundary verifies", site.Admin.Post("verify", nil).OK().Text("ok"), "false")
}

func TestAPassWithNothingToRemoveReadsNoEvents(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	admin := site.Operator.NewTenant("t", `"plan":"free"`)
	admin.Write(`{"action":"old"}`)
	site.Admin.Write(`{"action":"for ever"}`)
	site.Travel(20 * day)
	admin.Write(`{"action":"new"}`)
	site.Travel(11 * day)
	site.RunRetention().OK(`"removed":3`)

	site.Travel(5 * day)
	// Any query of this table fails.
	site.SQL().Exec("CREATE OR REPLACE TABLE events (kept_days UInt16) ENGINE = MergeTree PARTITION BY kept_days ORDER BY ()")
	site.RunRetention().OK(`"removed":0`, `"result":"ok"`)
	site.Travel(15 * day)
	check.Lacks(t, "a pass that has to read", string(site.Operator.Post("/v1/retention/run", nil).JSON), `"result":"ok"`)
}

func TestErasureRemovesAPersonAndLeavesTheProofs(t *testing.T) {
	t.Parallel()
	database := harness.Database(t)
	server := harness.Serve(t, "--clickhouse", database)
	admin := server.Admin
	const ann = `"actor_id":"u1","actor_email":"Ann@example.com","actor_name":"Ann Quill"`
	ids := admin.Write(`{"action":"a",`+ann+`}`, `{"action":"b","actor_id":"u1","actor_name":"A. Quill"}`,
		`{"action":"c","actor_id":"u9","message":"invited ann@example.com","metadata":{"invitee":{"email":"ann@example.com","displayName":"Annie Quill"}}}`,
		`{"action":"namesake","actor_id":"u2","actor_email":"other@example.com","actor_name":"Ann Quill"}`,
		`{"action":"third","actor_id":"u3","actor_email":"cy@example.com","actor_name":"Cy Third"}`)
	before := string(admin.Get("records", "to_sequence", "5").OK().JSON)
	server.Run("export", "--format", "bundle", "-o", "before.jsonl").Want(0)
	job := admin.Post("exports", `{"q":"-action:namesake"}`).Want(http.StatusAccepted).Text("url")
	finishedJob(t, admin, job).OK("Ann Quill")
	unchanged := admin.Post("exports", `{"q":"action:namesake"}`).Want(http.StatusAccepted).Text("url")

	hold := admin.Post("holds", `{"reason":"case 7"}`).Want(http.StatusCreated).Text("id")
	admin.Post("erasures", `{"email":"ann@example.com"}`).Want(http.StatusConflict, "legal hold")
	admin.Do(http.MethodDelete, "holds/"+hold, nil).Want(http.StatusNoContent)
	admin.Post("events", `{"action":"just acknowledged","actor_email":"ann@example.com","actor_name":"Late Quill"}`).Want(http.StatusAccepted)
	server.Run("erase", "--email", "ANN@example.com").Want(0, "erased  5")
	admin.Post("erasures", `{"actor_id":"u3"}`).OK(`"erased":2`)

	gone := func() {
		t.Helper()
		sql := harness.OpenSQL(t, database)
		shown := string(admin.Get("export", "q", "-action:namesake").OK().JSON+admin.Get("feed", "q", "-action:namesake").OK().JSON) + server.Out.String()
		eventually(t, "the export is withdrawn", func() bool { return admin.Get(job).Text("status") == "withdrawn" })
		admin.Get(job+"/download").Want(http.StatusGone, "withdrawn")
		finishedJob(t, admin, unchanged).OK("other@example.com")
		check.Lacks(t, "what is read", shown, "ann@", "quill", "cy@", "Cy Third")
		check.Equal(t, "the vault", sql.Strings("SELECT value FROM vault ORDER BY value"), []string{"Ann Quill", "other@example.com"})
		check.Equal(t, "found by address", admin.Count("ann@example.com"), 0)
		check.Equal(t, "found by name", pluck(admin.Search("actor_name:quill"), "action"), []string{"namesake"})
		check.Equal(t, "the records", string(admin.Get("records", "to_sequence", "5").OK().JSON), before)
		admin.Verify()
	}
	gone()
	check.Equal(t, "erasures in the log", admin.Count("action:identity.erase"), 2)
	server.Kill()
	server.Start()
	gone()
	server.Run("verify", "--bundle", "before.jsonl", "--verifier-key", string(admin.Get("/v1/verifier-key").JSON)).Want(0, "complete from sequence 1")

	admin.Post("erasures", `{"email":"cy@example.com"}`).OK(`"erased":0`, "nobody was erased")
	again := admin.Write(`{"action":"again",` + ann + `}`)
	check.Equal(t, "the address finds", pluck(admin.Search("ann@example.com"), "id"), again)
	admin.Post("erasures", `{"actor_id":"u1"}`).OK(`"erased":2`) // now with the enricher's cache warm
	last := admin.Write(`{"action":"once more",` + ann + `}`)
	analyst, pseudonyms := admin.NewKey("events.read"), map[string]bool{}
	for _, id := range []string{ids[0], again[0], last[0]} {
		pseudonyms[analyst.Get("events/"+id).OK().Text("actor_email")] = true
	}
	check.Equal(t, "different pseudonyms", len(pseudonyms), 3)
}
