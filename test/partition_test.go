package test

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestAQuietTenantPassesABacklogWhichKeepsItsOrderThroughAKill(t *testing.T) {
	t.Parallel()
	broker, database := harness.StartNATS(t, nil, "--jetstream"), harness.Database(t)
	front := harness.NewRole(t, "ingest,query", broker.Address, database, "--partitions", "1")
	back := harness.NewRole(t, "enrich,sink", broker.Address, database, "--partitions", "1")
	front.Start()
	back.Start()
	loud, quiet := front.Operator.NewTenant("loud"), front.Operator.NewTenant("quiet")
	back.Stop()

	const requests, each = 60, 100
	js := producerConnection(t, broker.Address, "")
	for n := range requests {
		events := strings.Join(numbered(each, fmt.Sprintf(`{"action":"a","resource_id":"%d","message":"%s"}`, n, strings.Repeat("# ", 1500))), "\n")
		if n%2 == 0 {
			loud.Post("events", events).Want(http.StatusAccepted)
		} else {
			_, err := js.Publish(t.Context(), "annal.events.loud", []byte(events))
			must(t, err)
		}
	}
	quiet.Post("events", `{"action":"first"}`).Want(http.StatusAccepted)
	back.Start()
	quiet.Write(`{"action":"second"}`)
	back.Kill()
	back.Start()
	loud.Settle()

	sql := harness.OpenSQL(t, database)
	check.Equal(t, "the quiet tenant's events", pluck(quiet.Search(mine), "action"), []string{"first", "second"})
	check.Equal(t, "it passed some of the backlog", sql.Int("SELECT count() > 0 FROM events WHERE action = 'a' AND created_at > (SELECT created_at FROM events WHERE action = 'first')"), 1)
	order := sql.Strings("SELECT resource_id FROM events WHERE action = 'a' ORDER BY sequence_id")
	check.Equal(t, "stored", len(order), requests*each)
	check.Equal(t, "the order of the requests", slices.Compact(order), numbered(requests, "#"))
	loud.Verify()
}

func TestAFailureStaysInItsPartitionAndShows(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	broken, other := site.Operator.NewTenant("broken"), site.Operator.NewTenant("other")
	partition := site.Backend.Streams.Partition("broken")
	check.Equal(t, "they share a partition", site.Backend.Streams.Partition("other") == partition, false)
	site.SQL().Exec("ALTER TABLE events ADD CONSTRAINT refuses CHECK tenant_id != 'broken'")

	broken.Post("events", `{"action":"a"}`).Want(http.StatusAccepted)
	other.Write(`{"action":"a"}`)
	eventually(t, "/readyz names the stall", func() bool { return other.Get("/readyz").OK().Text("status") == "stalled" })
	other.Get("/readyz").OK(fmt.Sprintf(`"stalled":[{"stage":"sink","partition":%d,`, partition))
	check.Equal(t, "the metric", other.Metric(`annal_stalled_partitions{stage="sink"}`), "1")
	check.Holds(t, "the log", site.Log.String(), fmt.Sprintf("partition %d from position", partition), "469")
	other.Write(`{"action":"a"}`)

	site.SQL().Exec("ALTER TABLE events DROP CONSTRAINT refuses")
	broken.Settle()
	check.Equal(t, "stored", []int{broken.Count(mine), other.Count(mine)}, []int{1, 2})
	eventually(t, "the stall is over", func() bool { return other.Get("/readyz").OK().Text("stalled") == "" })
}

func TestManyNewTenantsAreVerifiedArchivedAndRemembered(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, func(cfg *node.Config) {
		cfg.Jobs.VerifyEvery, cfg.Jobs.ArchiveEvery, cfg.Jobs.Archive.Location = time.Second, time.Second, t.TempDir()
	})
	const tenants = 300
	js := producerConnection(t, site.NATS, site.Operator.NewProducer().Key)
	for n := range tenants {
		_, err := js.PublishAsync(fmt.Sprint("annal.events.t", n), []byte(`{"action":"a"}`))
		must(t, err)
	}
	<-js.PublishAsyncComplete()
	must(t, site.Backend.Streams.Drain(t.Context()))
	for _, metric := range []string{"annal_verified_total", "annal_archived_total"} {
		eventually(t, metric+" has them all", func() bool {
			records, _ := strconv.Atoi(site.Admin.Metric(metric))
			return records >= site.SQL().Int("SELECT count() FROM events")
		})
	}
	check.Equal(t, "failing tenants", site.Admin.Metric("annal_verify_failing_tenants"), "0")

	// The archive is read while nothing is added to it.
	audit := site.Admin.Shell().Run("verify", "--archive", site.Config.Jobs.Archive.Location, "--verifier-key", string(site.Admin.Get("/v1/verifier-key").JSON))
	failures := slices.DeleteFunc(strings.Split(strings.TrimSpace(audit.Out+audit.Err), "\n"), func(line string) bool { return strings.HasPrefix(line, "OK: ") })
	check.Equal(t, "what the audit says", strings.Join(failures, "\n"), "")
	audit.Want(0, "tenant t299 is complete")

	site.Restart()
	check.Equal(t, "tenants after a restart", len(site.Operator.Get("/v1/tenants").OK().At("tenants").List()), tenants+1)
	site.Operator.In("t299").Verify()
}
