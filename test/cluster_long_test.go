//go:build long

package test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestAReplicaThatIsDownOrLagsStopsNothingAndMakesNoReaderSkip(t *testing.T) {
	t.Parallel()
	replicas := harness.StartReplicas(t)
	site := harness.Start(t, func(cfg *node.Config) { cfg.ClickHouse, cfg.Cluster = replicas.DSN(), harness.ClusterName })
	producer := site.Operator.NewProducer()
	ledger := harness.Produce(t, 5, 20, 100*time.Millisecond, harness.OverHTTP(producer))
	ledger.Progress(t, 200)
	site.Admin.Write(`{"action":"a","actor_email":"erased@example.com"}`)
	site.Admin.Post("erasures", `{"email":"erased@example.com"}`).OK(`"erased":1`)
	reader, after := site.Operator.In("t0"), 0
	follow := func() {
		for _, e := range reader.Get("feed", "after", fmt.Sprint(after), "limit", "1000").At("events").List() {
			if after++; e.Int("sequence_id") != after {
				t.Fatalf("the feed went from %d to %s", after-1, e.Text("sequence_id"))
			}
		}
	}
	for range 2 {
		lead := replicas.Lead()
		lagging, next := (lead+1)%3, (lead+2)%3
		replicas.Stopped[lagging].Store(true)
		replicas.Fronts[lead].Cut(true)
		eventually(t, "the replica that has caught up leads", func() bool {
			follow()
			return replicas.Lead() == next
		})
		replicas.Stopped[lagging].Store(false) // it is needed for the quorum
		ledger.Settle(site.Operator)
		site.Restart()
		ledger.Settle(site.Operator)
		follow()
		replicas.Fronts[lead].Cut(false)
		eventually(t, "all are up", func() bool { return site.Admin.Metric("annal_clickhouse_servers_down") == "0" })
	}
	ledger.Stop()
	ledger.Settle(site.Operator)
	ledger.Audit(t, site.Operator)
	check.Equal(t, "events of the erased person", site.Admin.Count("actor_email:erased@example.com"), 0)
}

func TestTwoShardsHoldWholeTenants(t *testing.T) {
	t.Parallel()
	shards := startCluster(t, true, "")
	dsn := shards[0].DSN()
	var racing sync.WaitGroup
	for range 2 {
		racing.Go(func() {
			if err := migrateCluster(t, dsn); err != nil {
				t.Error(err)
			}
		})
	}
	racing.Wait()
	site := harness.Start(t, func(cfg *node.Config) { cfg.ClickHouse, cfg.Cluster = dsn, "audit" })
	harness.NewProcess(t).Run("serve", "--clickhouse", dsn).Want(1, "give --clickhouse-cluster audit")

	var tenants []harness.Caller
	for i := range 4 {
		c := site.Operator.NewTenant(fmt.Sprint("t", i), `"plan":"free"`)
		c.Write(numbered(300, `{"action":"old","actor_email":"expired@example.com"}`)...)
		tenants = append(tenants, c)
	}
	site.Travel(31 * day)
	shards[1].Kill()
	events := []string{`{"action":"new","actor_email":"erased@example.com","idempotency_key":"a"}`,
		`{"action":"new","actor_email":"kept@example.com","message":"sales report","idempotency_key":"b","ts":"2026-03-01T08:00:00Z"}`}
	for _, c := range tenants {
		c.Post("events", strings.Join(events, "\n")).Want(http.StatusAccepted)
	}
	shards[1].Start()
	for _, c := range tenants {
		c.Settle()
		c.Post("events?wait=true", strings.Join(events, "\n")).Want(http.StatusCreated, `"duplicates":2`)
		c.Post("erasures", `{"email":"erased@example.com"}`).OK(`"erased":1`)
	}
	site.RunRetention().OK(`"through_sequence":302`)
	for _, c := range tenants {
		check.Equal(t, "kept", kept(c), "new new")
		c.Get("events/" + c.Search(`"sales report" actor_email:kept@example.com`)[0].Text("id") + "/proof").OK()
		c.Get("stats", "q", mine, "group_by", "action", "interval", "month", "distinct", "actors").OK(`"total":2,"distinct":2`)
		check.Equal(t, "exported", len(c.Get("export", "q", mine).OK().Lines()), 2)
	}
	held := 0
	for _, e := range shards {
		sql := harness.OpenSQL(t, e.DSN())
		own := sql.Int("SELECT uniqExact(tenant_id) FROM annal_shard.events WHERE tenant_id != '_annal'")
		check.Equal(t, "the shard's vault", sql.Strings("SELECT value FROM annal_shard.vault"), numbered(own, "kept@example.com"))
		check.Equal(t, "rows in the view", sql.Int("SELECT count() FROM audit_events WHERE action = 'new'"), 8)
		if held += own; own == 0 {
			t.Error("a shard has no tenant")
		}
	}
	check.Equal(t, "tenants on the shards", held, len(tenants))
	harness.OpenSQL(t, shards[1].DSN()).Exec("ALTER TABLE annal_shard.events DELETE WHERE action = 'new'")
	failing := 0
	for _, c := range tenants {
		failing += strings.Count(c.Post("verify", nil).OK().Text("ok"), "false")
	}
	check.Equal(t, "some tenants fail after tampering with one shard", failing > 0 && failing < len(tenants), true)
}

func TestANewShardTakesNewTenantsAndOneThatIsDownStallsOnlyItsOwn(t *testing.T) {
	t.Parallel()
	first, second := harness.NewEngine(t), harness.NewEngine(t)
	second.Config.Password = first.Config.Password
	configure := func(shards ...*harness.Engine) {
		var addresses [][]string
		for _, e := range shards {
			addresses = append(addresses, []string{e.Address})
		}
		first.Kill()
		first.Config.Settings = harness.RemoteServers(first.Config.Password, addresses...)
		second.Config.Settings = first.Config.Settings
		first.Start()
	}
	configure(first)
	site := harness.Start(t, func(cfg *node.Config) { cfg.ClickHouse, cfg.Cluster = first.DSN(), harness.ClusterName })
	producer, byShard := site.Operator.NewProducer(), map[int][]harness.Caller{}
	const person = `{"action":"a","actor_email":"ann@example.com","idempotency_key":"k"}`
	arrive := func(prefix string) {
		for i := range 4 {
			producer.In(fmt.Sprint(prefix, i)).Write(person)
			shard := site.Backend.DB.ShardOf(fmt.Sprint(prefix, i))
			byShard[shard] = append(byShard[shard], site.Operator.In(fmt.Sprint(prefix, i)))
		}
	}
	arrive("old")
	configure(first, second)
	second.Start()
	eventually(t, "the shard is in use", func() bool { return site.Backend.DB.Shards() == 2 && len(site.Backend.DB.DownShards()) == 0 })
	arrive("new")
	arrive("newer")
	check.Equal(t, "tenants on the new shard", harness.OpenSQL(t, second.DSN()).Int("SELECT uniqExact(tenant_id) FROM annal_shard.events"), len(byShard[2]))
	if len(byShard[2]) == 0 {
		t.Fatal("the new shard has no tenant")
	}
	for i := range 4 {
		check.Equal(t, "an old tenant's events", site.Operator.In(fmt.Sprint("old", i)).Count(mine), 1)
	}

	// The shard dies with events on their way.
	stalled, keyed := byShard[2][0], numbered(200, `{"action":"keyed","idempotency_key":"#","ts":"2026-03-01T08:00:00Z"}`)
	stalled.Post("events", strings.Join(keyed, "\n")).Want(http.StatusAccepted)
	second.Kill()
	stalled.Post("events", strings.Join(append(keyed, `{"action":"meanwhile"}`), "\n")).Want(http.StatusAccepted)
	eventually(t, "it is known to be down", func() bool { return site.Admin.Metric("annal_clickhouse_servers_down") == "1" })
	site.Admin.Get("/readyz").OK("degraded", "shard 2")
	producer.Post("/v1/tenants/"+stalled.Tenant+"/events", person).Want(http.StatusAccepted)
	stalled.Get("events").Want(http.StatusServiceUnavailable)
	for _, c := range byShard[1] {
		c.Write(`{"action":"b","actor_email":"bob@example.com","idempotency_key":"b"}`)
		check.Equal(t, "events of "+c.Tenant, c.Count("actor_email:*@example.com"), 2)
	}
	byShard[1][0].Post("erasures", `{"email":"ann@example.com"}`).OK(`"erased":1`)
	byShard[1][0].Verify()
	site.Restart()
	second.Start()
	stalled.Settle()
	check.Equal(t, "the stalled tenant's events", []int{stalled.Count("action:keyed"), stalled.Count("action:meanwhile")}, []int{200, 1})
	stalled.Verify()

	site.Stop()
	for cause, shards := range map[string][]*harness.Engine{"add a new one last": {second, first}, "put the others back": {first}} {
		configure(shards...)
		_, err := node.Start(t.Context(), site.Config)
		check.Holds(t, "the error", fmt.Sprint(err), cause)
	}
}

// The embedded engine has no port for replication, so its replicated tables can be created and never written to.
func TestWithAKeeperTheTablesAreCreatedReplicated(t *testing.T) {
	t.Parallel()
	replicas, keeper := startCluster(t, false, ""), startZooKeeper(t)
	check.Holds(t, "without a Keeper", fmt.Sprint(migrateCluster(t, replicas[0].DSN())), "need a Keeper")
	settings := replicas[0].Config.Settings
	restart := func(e *harness.Engine, settings string) {
		e.Kill()
		e.Config.Settings = settings
		e.Start()
	}
	restart(replicas[0], strings.Replace(settings, ">true<", ">false<", 1))
	check.Holds(t, "the error", fmt.Sprint(migrateCluster(t, replicas[0].DSN())), "add <internal_replication>true</internal_replication>")
	restart(replicas[0], settings+keeper)
	restart(replicas[1], settings+keeper)
	must(t, migrateCluster(t, replicas[0].DSN()))

	replicas[1].Config.Dir = t.TempDir() // a new disk
	restart(replicas[1], settings+keeper)
	eventually(t, "the replica has its tables again", func() bool {
		must(t, migrateCluster(t, replicas[0].DSN()))
		return harness.OpenSQL(t, replicas[1].DSN()+"_shard").Int("SELECT count() FROM migrations") == harness.OpenSQL(t, replicas[0].DSN()+"_shard").Int("SELECT count() FROM migrations")
	})
	for i, e := range replicas {
		sql := harness.OpenSQL(t, e.DSN())
		check.Equal(t, "tables that are not replicated", sql.Strings("SELECT name FROM system.tables WHERE database = 'annal_shard' AND engine NOT LIKE 'Replicated%' ORDER BY name"), []string{"audit_events", "migrations"})
		check.Holds(t, "the engine", sql.Strings("SELECT engine_full FROM system.tables WHERE database = 'annal_shard' AND name = 'events'")[0], fmt.Sprintf("('/annal/audit/annal/1/events_2', '%d')", i+1))
	}
}
