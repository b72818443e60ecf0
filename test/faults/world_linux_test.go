//go:build long

package faults

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/lib/tuning"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

var must = harness.Must

// A shape says which of a world's servers has replicas.
type shape string

const (
	threeNATS     shape = "three_NATS_servers"
	threeReplicas shape = "three_ClickHouse_replicas"
)

// A world is an installation as it would be in production: NATS with TLS and logins, ClickHouse, and the roles in processes of their own.
type world struct {
	t    *testing.T
	dir  string
	nats []*harness.NATS
	// A world has one of these two.
	engine   *harness.Engine
	replicas *harness.Replicas
	roles    map[string][]*harness.Process
	// operator is a shell with the settings of the roles.
	operator harness.Shell
	master   string
	// The roles reach the servers through these, and producers reach one ingest role.
	toNATS               []*proxy
	toClickHouse, toHTTP *proxy
	js, producer         jetstream.JetStream // as Annal's own user, and as a producer
}

func (w *world) file(name, content string) string {
	path := filepath.Join(w.dir, name)
	must(w.t, os.WriteFile(path+".new", []byte(content), 0o600))
	must(w.t, os.Rename(path+".new", path))
	return path
}

func newWorld(t *testing.T, s shape) *world {
	w := &world{t: t, dir: t.TempDir(), roles: map[string][]*harness.Process{}, operator: harness.NewShell(t), master: harness.MasterKey}
	certificate, key := harness.Certificate(t)
	shipped, err := os.ReadFile(harness.Root("deploy/nats.conf"))
	must(t, err)
	routes := []string{harness.Address(), harness.Address(), harness.Address()}
	var urls []string
	var dsn, cluster string
	if s == threeReplicas {
		routes, w.replicas = routes[:1], harness.StartReplicas(t)
		dsn, cluster = w.replicas.DSN(), harness.ClusterName
	} else {
		w.engine = harness.NewEngine(t).Start()
		w.toClickHouse = newProxy(t, w.engine.Address)
		dsn = strings.Replace(w.engine.DSN(), w.engine.Address, w.toClickHouse.address, 1)
	}
	for i, route := range routes {
		settings := fmt.Sprintf("%s\nserver_name: n%d\ntls {cert_file: %q, key_file: %q}\n", shipped, i, certificate, key)
		if s == threeNATS {
			settings += fmt.Sprintf("cluster {name: annal, listen: %q, no_advertise: true, routes: [\"nats://%s\"]}\n", route, strings.Join(routes, `", "nats://`))
		}
		config := w.file(fmt.Sprint("nats", i, ".conf"), settings)
		server := harness.StartNATS(t, []string{"NATS_STORE_KEY=storekey", "NATS_ANNAL_PASSWORD=own", "NATS_PRODUCER_PASSWORD=any", "NATS_DEFAULT_TENANT_PASSWORD=one"}, "--config", config)
		w.nats, w.toNATS = append(w.nats, server), append(w.toNATS, newProxy(t, server.Address))
		urls = append(urls, "tls://annal:own@"+w.toNATS[i].address)
	}
	w.operator.Env = []string{"ANNAL_NATS=" + strings.Join(urls, ","), "ANNAL_NATS_CA=" + certificate, "ANNAL_CLICKHOUSE=" + dsn, "ANNAL_CLICKHOUSE_CLUSTER=" + cluster,
		"ANNAL_STREAM_SIZE=24MiB", "ANNAL_PARTITIONS=4", "ANNAL_MASTER_KEY=" + w.master, "FAULTS_CLOCK_OFFSET=" + w.file("clock", "0s"), tuned(t)}
	// All are launched before any is ready, so they race through the first start.
	for _, role := range strings.Fields("ingest ingest enrich enrich sink sink query") {
		p := harness.NewRole(t, role, strings.Join(urls, ","), dsn, "--verify-every", "0", "--allow-private-destinations")
		p.Env = append(p.Env, w.operator.Env...)
		p.Launch()
		w.roles[role] = append(w.roles[role], p)
	}
	for _, processes := range w.roles {
		for _, p := range processes {
			p.Await()
		}
	}
	w.toHTTP = newProxy(t, w.roles["ingest"][0].Address)
	w.js, w.producer = w.connect("annal", "own", certificate), w.connect("producer", "any", certificate)
	t.Cleanup(w.describe)
	return w
}

// tuned returns the variable for the processes' tuning. They verify as a release does.
func tuned(t *testing.T) string {
	chosen, released := tuning.Brisk(), tuning.Default()
	chosen.SortWindow, chosen.IndexGroups, chosen.IndexTokens = released.SortWindow, released.IndexGroups, released.IndexTokens
	chosen.InsertEvery = released.InsertEvery // each insert costs as much as a thousand events
	if *release {
		chosen = released
	}
	text, err := json.Marshal(chosen)
	must(t, err)
	return "FAULTS_TUNING=" + string(text)
}

// describe says, after a failure, where the events are and what each stage waits for.
func (w *world) describe() {
	if !w.t.Failed() {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	for _, name := range []string{stream.RawName, stream.SealedName} {
		if s, err := w.js.Stream(ctx, name); err == nil {
			if info, err := s.Info(ctx, jetstream.WithSubjectFilter(">")); err == nil {
				w.t.Logf("%s: %+v", name, info.State)
			}
			for c := range s.ListConsumers(ctx).Info() {
				w.t.Logf("  a reader of %s is at %d, with %d to come and %d pulls waiting", c.Config.FilterSubject, c.Delivered.Stream, c.NumPending, c.NumWaiting)
			}
		}
	}
	for _, p := range slices.Concat(w.roles["enrich"], w.roles["sink"]) {
		if p.Running() {
			p.Signal(syscall.SIGQUIT)
			harness.Eventually(w.t, "the process has written its stacks", func() bool { return !p.Running() })
			w.t.Log(p.Args[:3], regexp.MustCompile(`(enrich|sink|stream)/\w+\.go:\d+`).FindAllString(p.Err.String(), -1))
		}
	}
}

func (w *world) connect(user, password, certificate string) jetstream.JetStream {
	var addresses []string
	for _, server := range w.nats {
		addresses = append(addresses, server.Address)
	}
	conn, err := nats.Connect(strings.Join(addresses, ","), nats.UserInfo(user, password), nats.RootCAs(certificate), nats.MaxReconnects(-1), nats.ReconnectWait(100*time.Millisecond))
	must(w.t, err)
	w.t.Cleanup(conn.Close)
	js, err := jetstream.New(conn)
	must(w.t, err)
	return js
}

// stream returns a stream's state once it has a leader, and every replica is current.
func (w *world) stream(name string) (info *jetstream.StreamInfo) {
	harness.Eventually(w.t, name+" has all its replicas", func() bool {
		ctx, cancel := context.WithTimeout(w.t.Context(), time.Second)
		defer cancel()
		s, err := w.js.Stream(ctx, name)
		if err != nil {
			return false
		}
		info = s.CachedInfo()
		peers := info.Cluster.Replicas
		return info.Cluster.Leader != "" && len(peers) == 2 && peers[0].Current && peers[1].Current
	})
	return info
}

// sql reaches the tables that are written to.
func (w *world) sql() harness.SQL {
	if w.replicas != nil {
		return harness.OpenSQL(w.t, w.replicas.LeadDSN())
	}
	return harness.OpenSQL(w.t, w.engine.DSN())
}
