//go:build long

// Package faults runs real processes on loopback through crashes, pauses, lost
// replies, full streams and disks, and holds the result against a ledger of what
// was acknowledged. docs/reliability.md describes it.
package faults

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

var (
	rounds  = flag.Int("rounds", 1, "how often each kind of fault happens")
	events  = flag.Int64("events", 0, "go on until this many events are acknowledged")
	seed    = flag.Uint64("seed", 1, "decides the order of the faults, and which process each meets")
	only    = flag.String("only", ".", "run the faults whose name matches this regular expression")
	rest    = flag.Duration("rest", time.Second, "how long each producer waits between its batches")
	release = flag.Bool("release", false, "run with the time-outs of a release, to measure takeovers")
	overlay = flag.String("overlay", "", "build annal with this go build -overlay, to see that the suite finds a defect")
)

func TestMain(m *testing.M) {
	if len(os.Args) > 1 && strings.HasPrefix(os.Args[1], "-") {
		flag.Parse()
	}
	harness.Overlay = *overlay
	harness.Main(m)
}

// A run is a world under load.
type run struct {
	*world
	*rand.Rand
	ledger *harness.Ledger
	offset time.Duration
	// firstKey is the verifier key that an auditor got at the start.
	firstKey string
	// takeovers has the time from each death or pause until every tenant's new events were readable.
	takeovers []time.Duration
}

func (r *run) pick(role string) *harness.Process { return r.roles[role][r.IntN(len(r.roles[role]))] }

func (r *run) processes() []*harness.Process {
	return slices.Concat(r.roles["ingest"], r.roles["enrich"], r.roles["sink"], r.roles["query"])
}

func (r *run) settle() { r.ledger.Settle(r.roles["ingest"][1].Operator) }

// takeOver waits until the peers of a process that has just stopped do its work.
func (r *run) takeOver() {
	start := time.Now()
	r.settle()
	r.takeovers = append(r.takeovers, time.Since(start))
}

func kill(role string) func(*run) {
	return func(r *run) {
		p := r.pick(role)
		if p.Kill(); role == "enrich" || role == "sink" {
			r.takeOver()
		}
		p.Start()
	}
}

func pause(role string) func(*run) {
	return func(r *run) {
		p := r.pick(role)
		// The pause meets it with work in hand.
		proxies := []*proxy{r.toClickHouse}
		if role == "enrich" {
			proxies = append(proxies, r.toNATS...)
		}
		spoil(r.t, 0, false, proxies...)
		p.Signal(syscall.SIGSTOP)
		r.takeOver()
		p.Signal(syscall.SIGCONT)
	}
}

func (r *run) leader() *harness.NATS {
	r.stream(stream.RawName)
	return r.nats[r.stream([]string{stream.SealedName, stream.RawName}[r.IntN(2)]).Cluster.Leader[1]-'0']
}

// withoutRoom takes away a process's quota for a while, so that its writes to files fail.
func (r *run) withoutRoom(pid int) {
	limit := unix.Rlimit{Cur: 1, Max: unix.RLIM_INFINITY}
	must(r.t, unix.Prlimit(pid, unix.RLIMIT_FSIZE, &limit, nil))
	time.Sleep(2 * time.Second)
	limit.Cur = unix.RLIM_INFINITY
	_ = unix.Prlimit(pid, unix.RLIMIT_FSIZE, &limit, nil) // the process may have ended of it
}

// fill keeps ClickHouse down until producers are refused.
func (r *run) fill() {
	r.engine.Kill()
	random := make([]byte, 300<<10)
	_, _ = rand.NewChaCha8([32]byte{byte(r.Uint32())}).Read(random)
	filler := fmt.Sprintf(`{"action":"filler","request_id":"%x"}`, random[:250<<10])
	flood := r.roles["ingest"][1].Operator.In("flood")
	harness.Eventually(r.t, "the streams are full", func() bool {
		reply := flood.Post("events", filler)
		return reply.Status == http.StatusServiceUnavailable && reply.Header.Get("Retry-After") != "" && r.stream(stream.RawName).State.Bytes > 12<<20
	})
	r.engine.Start()
	flood.Settle()
}

// loseParts removes the newest parts of a stopped ClickHouse, as a disk that lies about fsync would.
func (r *run) loseParts() {
	harness.Eventually(r.t, "SEALED is not crowded", func() bool { return r.stream(stream.SealedName).State.Bytes < 15<<20 })
	sql := harness.OpenSQL(r.t, r.engine.DSN())
	sql.Exec("SYSTEM STOP MERGES")
	newest := fmt.Sprint("SELECT path FROM system.parts WHERE table = 'events' AND min_block_number > ", sql.Int("SELECT max(max_block_number) FROM system.parts WHERE table = 'events'"))
	var parts []string
	harness.Eventually(r.t, "there are new parts", func() bool { parts = sql.Strings(newest); return len(parts) >= 2 })
	r.engine.Kill()
	for _, part := range parts {
		must(r.t, os.RemoveAll(part))
	}
	r.engine.Start()
}

// loseLead cuts the replica that leads off, while another lags.
func (r *run) loseLead() {
	lead := r.replicas.Lead()
	lagging := (lead + 1 + r.IntN(2)) % 3
	r.replicas.Stopped[lagging].Store(true)
	r.replicas.Fronts[lead].Cut(true)
	harness.Eventually(r.t, "the replica that has caught up leads", func() bool { return r.replicas.Lead() == 3-lead-lagging })
	r.replicas.Stopped[lagging].Store(false)
	r.settle()
	r.regain(lead)
}

func (r *run) regain(replica int) {
	r.replicas.Fronts[replica].Cut(false)
	harness.Eventually(r.t, "every process has every replica", func() bool {
		return !slices.ContainsFunc(r.processes(), func(p *harness.Process) bool { return p.Operator.Metric("annal_clickhouse_servers_down") != "0" })
	})
}

// faults lists them with the shape that each needs, if any.
var faults = []struct {
	name  string
	needs shape
	do    func(*run)
}{
	{"kill ingest", threeNATS, kill("ingest")}, {"kill enrich", "", kill("enrich")}, {"kill sink", "", kill("sink")}, {"kill query", threeNATS, kill("query")},
	{"kill the NATS leader", threeNATS, func(r *run) {
		leader := r.leader()
		leader.Kill()
		r.ledger.Progress(r.t, 500)
		leader.Start()
	}},
	{"restart NATS, kill a worker", threeReplicas, func(r *run) {
		r.nats[0].Kill()
		r.nats[0].Start()
		r.settle()
		kill([]string{"enrich", "sink"}[r.IntN(2)])(r)
	}},
	{"kill ClickHouse", threeNATS, func(r *run) {
		spoil(r.t, 0, false, r.toClickHouse)
		r.engine.Kill()
		r.engine.Start()
	}},
	{"lose the lead, with a lag", threeReplicas, (*run).loseLead},
	{"lose another replica", threeReplicas, func(r *run) {
		replica := (r.replicas.Lead() + 1 + r.IntN(2)) % 3
		r.replicas.Fronts[replica].Cut(true)
		r.ledger.Progress(r.t, 1000)
		r.settle()
		r.regain(replica)
	}},
	{"pause enrich", threeNATS, pause("enrich")}, {"pause sink", threeNATS, pause("sink")},
	{"cut a reply of ClickHouse", threeNATS, func(r *run) { spoil(r.t, time.Second, true, r.toClickHouse) }},
	{"cut a reply of NATS", "", func(r *run) { spoil(r.t, 300*time.Millisecond, true, r.toNATS...) }},
	{"cut a reply of ingest", threeNATS, func(r *run) { spoil(r.t, 0, true, r.toHTTP) }},
	{"stall a reply", threeNATS, func(r *run) { spoil(r.t, 6*time.Second, false, append([]*proxy{r.toClickHouse}, r.toNATS...)...) }},
	{"fill the streams", threeNATS, (*run).fill},
	{"fill the disk of ClickHouse", threeNATS, func(r *run) { r.withoutRoom(r.engine.PID()) }},
	{"fill the disk of NATS", threeNATS, func(r *run) {
		leader := r.leader()
		r.withoutRoom(leader.PID())
		// A NATS server that has failed to write takes no more until it is restarted.
		leader.Kill()
		leader.Start()
	}},
	{"lose the newest parts", threeNATS, (*run).loseParts},
	{"step the clock back", threeNATS, func(r *run) {
		r.offset -= time.Hour
		r.file("clock", r.offset.String())
	}},
	{"back up and restore", threeNATS, (*run).backUp},
	{"rotate the signing key", threeNATS, (*run).rotateSigning},
	{"rotate the master key", threeNATS, (*run).rotateMaster},
	{"delete a tenant", "", (*run).deleteTenant},
}

func TestNothingAcknowledgedIsLostRepeatedOrSkipped(t *testing.T) {
	for _, s := range []shape{threeNATS, threeReplicas} {
		t.Run(string(s), func(t *testing.T) {
			t.Parallel()
			endure(t, s)
		})
	}
}

func endure(t *testing.T, s shape) {
	r := &run{world: newWorld(t, s), Rand: rand.New(rand.NewPCG(*seed, 0))}
	operator := r.roles["query"][0].Operator
	r.firstKey = string(operator.Get("/v1/verifier-key").OK().JSON)
	key := operator.NewProducer().Key
	operator.Post("/v1/tenants", `{"id":"flood"}`).Want(http.StatusCreated)
	r.ledger = harness.Produce(t, 10, 80, *rest, harness.OverNATS(r.producer),
		harness.OverHTTP(harness.NewCaller(t, "http://"+r.toHTTP.address, key, "")), harness.OverHTTP(r.roles["ingest"][1].Operator.As(key)))
	r.ledger.Progress(t, 2000)
	r.settle()
	feed, destination := followFeed(t, operator.In("t0")), receive(t, operator.In("t1"))
	count := 0
	for round := 0; round < *rounds || r.ledger.Count() < *events; round++ {
		for _, i := range r.Perm(len(faults)) {
			if start := time.Now(); cmp.Or(faults[i].needs, s) == s && regexp.MustCompile(*only).MatchString(faults[i].name) {
				faults[i].do(r)
				took := time.Since(start)
				r.ledger.Progress(t, 200)
				r.settle()
				count++
				t.Logf("%3d  %-28s %4.1f s, and %.1f s until all was readable", count, faults[i].name, took.Seconds(), (time.Since(start) - took).Seconds())
			}
		}
	}
	r.ledger.Stop()
	r.settle()
	r.ledger.Audit(t, operator)
	feed.catchUp()
	destination.catchUp()
	operator.In("flood").Verify()
	operator.In("_annal").Verify()
	t.Logf("%d faults; the longest of %d takeovers took %.1f s", count, len(r.takeovers), slices.Max(append(r.takeovers, 0)).Seconds())
}
