package test

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
	"github.com/annal-audit/annal/sink"
)

// zooKeeperJar is where Debian's package zookeeper puts the server.
const zooKeeperJar = "/usr/share/java/zookeeper.jar"

// startZooKeeper returns the settings that point ClickHouse at a new ZooKeeper.
func startZooKeeper(t *testing.T) string {
	if _, err := os.Stat(zooKeeperJar); err != nil {
		t.Skip("the replicated form needs Debian's zookeeper")
	}
	address, files := harness.Address(), harness.NewShell(t)
	host, port, _ := strings.Cut(address, ":")
	config := files.File("zoo.cfg", fmt.Sprintf("dataDir=%s\nclientPortAddress=%s\nclientPort=%s\nadmin.enableServer=false\nforceSync=no\n", files.Dir, host, port))
	cmd := exec.Command("java", "-XX:TieredStopAtLevel=1", "-cp", zooKeeperJar, "org.apache.zookeeper.server.ZooKeeperServerMain", config)
	cmd.Dir = files.Dir
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	eventually(t, "ZooKeeper listens", func() bool { return harness.Listens(address) })
	return fmt.Sprintf("<zookeeper><node><host>%s</host><port>%s</port></node></zookeeper>", host, port)
}

// startCluster runs two engines as the cluster "audit". between is what separates them: the end of a shard, or nothing.
func startCluster(t *testing.T, between, keeper string) []*harness.Engine {
	servers := []*harness.Engine{harness.NewEngine(t), harness.NewEngine(t)}
	var replicas []string
	for _, e := range servers {
		e.Config.Password = servers[0].Config.Password
		replicas = append(replicas, fmt.Sprintf("<internal_replication>true</internal_replication><replica><host>127.0.0.1</host><port>%d</port>"+
			"<user>annal</user><password>%s</password></replica>", e.Config.Port, e.Config.Password))
	}
	for _, e := range servers {
		e.Config.Settings = "<remote_servers><audit><shard>" + strings.Join(replicas, between) + "</shard></audit></remote_servers>" + keeper
		e.Start()
	}
	return servers
}

func migrateCluster(t *testing.T, dsn string) error {
	db, err := store.OpenCluster(t.Context(), dsn, "audit")
	if err != nil {
		return err
	}
	defer db.Close()
	return sink.Migrate(t.Context(), db)
}

// The embedded engine has no port for replication, so its replicated tables can be created and never written to.
func TestWithAKeeperTheTablesAreCreatedReplicated(t *testing.T) {
	t.Parallel()
	check.Holds(t, "without a Keeper", fmt.Sprint(migrateCluster(t, startCluster(t, "", "")[0].DSN())), "need a Keeper")
	replicas := startCluster(t, "", startZooKeeper(t))
	must(t, migrateCluster(t, replicas[0].DSN()))
	for i, e := range replicas {
		sql := harness.OpenSQL(t, e.DSN())
		check.Equal(t, "tables that are not replicated", sql.Strings("SELECT name FROM system.tables WHERE database = 'annal_shard' AND engine NOT LIKE 'Replicated%' ORDER BY name"), []string{"audit_events", "migrations"})
		check.Holds(t, "the engine", sql.Strings("SELECT engine_full FROM system.tables WHERE database = 'annal_shard' AND name = 'events'")[0], fmt.Sprintf("('/annal/audit/annal/1/events_2', '%d')", i+1))
	}
}

func TestTwoShardsHoldWholeTenants(t *testing.T) {
	t.Parallel()
	shards := startCluster(t, "</shard><shard>", "")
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
