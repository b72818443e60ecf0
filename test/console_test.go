package test

import (
	"net/http"
	"net/http/httptest"
	"os/exec"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

// tenantIn returns a tenant's entry in the operator's list.
func tenantIn(operator harness.Caller, id string) harness.JSON {
	return operator.Get("/v1/tenants", "q", id, "limit", "1").OK().At("tenants.0")
}

func TestTheConsoleListsTenantsWithTheirVolumeAndProblems(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, func(cfg *node.Config) { cfg.Jobs.AllowPrivate, cfg.Jobs.VerifyEvery = true, 100*time.Millisecond })
	operator, producer := site.Operator, site.Operator.NewProducer()
	producer.In("Big-Corp").Write(numbered(30, `{"action":"a"}`)...)
	producer.In("small-corp").Write(numbered(5, `{"action":"a"}`)...)
	free := operator.NewTenant("free", `"plan":"free"`)

	first := operator.Get("/v1/tenants", "order", "events", "limit", "2").OK(`"total":4`)
	check.Equal(t, "the largest", [][]string{first.Each("tenants", "id"), first.Each("tenants", "events")}, [][]string{{"Big-Corp", "small-corp"}, {"30", "5"}})
	rest := operator.Get("/v1/tenants", "order", "events", "limit", "2", "cursor", first.Text("next_cursor")).OK(`"next_cursor":null`, `"last_event_at":null`, `"retention_days":30`)
	check.Equal(t, "the others", rest.Each("tenants", "id"), []string{"free", "default"})
	check.Equal(t, "a search", operator.Get("/v1/tenants", "q", "CORP", "order", "last_event_at").OK().Each("tenants", "id"), []string{"small-corp", "Big-Corp"})
	for _, wrong := range [][]string{{"order", "size"}, {"limit", "0"}, {"cursor", first.Text("next_cursor")}} {
		operator.Get("/v1/tenants", wrong...).Want(http.StatusBadRequest, wrong[0])
	}
	operator.Get("/v1/tenants", "problems", "true").OK(`"total":0`)

	receiver := httptest.NewServer(http.NotFoundHandler())
	defer receiver.Close()
	destination := "destinations/" + free.Post("destinations", map[string]any{"type": "webhook", "url": receiver.URL, "q": "action:none"}).Want(http.StatusCreated).Text("id")
	free.Do(http.MethodPatch, destination, `{"paused":true}`).OK()
	site.SQL().Exec("INSERT INTO events SELECT * REPLACE (toUInt64(6) AS sequence_id, 'planted' AS action) FROM events WHERE tenant_id = 'small-corp' LIMIT 1")
	producer.In("small-corp").Write(`{"action":"b"}`)
	eventually(t, "the fault shows", func() bool { return tenantIn(operator, "small").Text("verification_failing_since") != "" })
	site.Config.Jobs.VerifyEvery = 0
	site.Restart()
	troubled := operator.Get("/v1/tenants", "problems", "true", "order", "problems").OK()
	check.Equal(t, "problems", troubled.Each("tenants", "problems"), []string{`["verification_failing"]`, `["destinations_paused"]`})
	operator.Shell().Run("tenant", "list", "--problems").Want(0, "small-corp", "verification failing", "30d")
	site.SQL().Exec("ALTER TABLE events DELETE WHERE action = 'planted'")
	operator.In("small-corp").Verify()
	free.Do(http.MethodPatch, destination, `{"paused":false}`).OK()
	operator.Get("/v1/tenants", "problems", "true").OK(`"total":0`)

	site.SQL().Exec("ALTER TABLE events UPDATE action = 'b' WHERE tenant_id = 'Big-Corp' AND sequence_id = 2")
	operator.In("Big-Corp").Post("verify", nil).OK(`"ok":false`)
	check.Equal(t, "after annal verify", tenantIn(operator, "big").Text("problems"), `["verification_failing"]`)
	site.Travel(31 * day)
	site.RunRetention()
	free.Settle()
	check.Equal(t, "events after retention", tenantIn(operator, "free").Int("events"), free.Count(""))

	operator.Get("/v1/pipeline").OK(`"own_log_verifies":true`)
	site.SQL().Exec("ALTER TABLE events UPDATE action = 'b' WHERE tenant_id = '_annal' AND sequence_id = 1")
	operator.In("_annal").Post("verify", nil).OK(`"ok":false`)
	eventually(t, "the pipeline is idle", func() bool {
		return operator.Get("/v1/pipeline").OK(`"own_log_verifies":false`).Text("lag_seconds") == "0"
	})
	site.SQL().Exec("RENAME TABLE events TO away")
	producer.In("small-corp").Post("events", `{"action":"waits"}`).Want(http.StatusAccepted)
	// Until the event is sealed, the list is up to date.
	eventually(t, "the list is stale", func() bool { return operator.Get("/v1/tenants").OK(`"total":4`).Text("stale") == "true" })
	operator.Shell().Run("status").Want(0, "has waited")
	site.SQL().Exec("RENAME TABLE away TO events")
	eventually(t, "the pipeline has caught up", func() bool { return operator.Get("/v1/pipeline").OK().Text("lag_seconds") == "0" })
}

func TestOneVisitByTheOperatorIsOneEvent(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	visits := func() []string {
		site.Admin.Settle()
		return pluck(site.Admin.Search("action:super_admin.access"), "metadata.request_method")
	}
	site.Travel(time.Until(time.Now().Truncate(time.Hour).Add(time.Hour))) // so that no half hour ends in between
	site.Operator.NewKey("events.read")
	var page sync.WaitGroup
	for _, path := range slices.Repeat([]string{"me", "events", "stats", "feed", "keys"}, 2) {
		page.Go(func() { site.Operator.Get(path).OK() })
	}
	page.Wait()
	site.Operator.Post("exports", nil).Want(http.StatusAccepted)
	site.Restart() // like another process
	site.Operator.Get("events").OK()
	check.Equal(t, "a change, and then a visit", visits(), []string{"POST", "GET"})
	site.Operator.With("User-Agent", "a colleague").Get("events").OK()
	check.Equal(t, "with another program", len(visits()), 3)
	site.Travel(31 * time.Minute)
	site.Operator.Get("events").OK()
	check.Equal(t, "half an hour later", len(visits()), 4)
}

func TestTheReadmeOfAReleaseNeedsNoGo(t *testing.T) {
	t.Parallel()
	readme, err := exec.Command(harness.Root("deploy/release-readme.sh")).CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, readme)
	}
	check.Holds(t, "the README", string(readme), "\n./annal serve --demo", "\n./annal verify")
	check.Lacks(t, "the README", string(readme), "go run", "GOPATH", "With Go")
}
