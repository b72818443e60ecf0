package test

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/store"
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
	config := files.File("zoo.cfg", fmt.Sprintf("dataDir=%s\nclientPortAddress=%s\nclientPort=%s\nadmin.enableServer=false\nforceSync=no\ntickTime=500\n", files.Dir, host, port))
	cmd := exec.Command("java", "-XX:TieredStopAtLevel=1", "-cp", zooKeeperJar, "org.apache.zookeeper.server.ZooKeeperServerMain", config)
	cmd.Dir = files.Dir
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	eventually(t, "ZooKeeper listens", func() bool { return harness.Listens(address) })
	return fmt.Sprintf("<zookeeper><session_timeout_ms>4000</session_timeout_ms><node><host>%s</host><port>%s</port></node></zookeeper>", host, port)
}

// startCluster runs two engines, as two shards or as two replicas.
func startCluster(t *testing.T, asShards bool, keeper string) []*harness.Engine {
	servers := []*harness.Engine{harness.NewEngine(t), harness.NewEngine(t)}
	shards := [][]string{{servers[0].Address, servers[1].Address}}
	if asShards {
		shards = slices.Collect(slices.Chunk(shards[0], 1))
	}
	for _, e := range servers {
		e.Config.Password = servers[0].Config.Password
		e.Config.Settings = harness.RemoteServers(e.Config.Password, shards...) + keeper
		e.Start()
	}
	return servers
}

func migrateCluster(t *testing.T, dsn string) error {
	db, err := store.New(store.Config{DSN: dsn, Cluster: "audit"})
	must(t, err)
	defer db.Close()
	if err := db.Connect(t.Context()); err != nil {
		return err
	}
	return sink.Migrate(t.Context(), db)
}
