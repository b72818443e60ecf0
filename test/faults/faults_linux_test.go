//go:build long

// Package faults runs real processes on loopback through crashes, pauses, lost
// replies, full streams and disks, and holds the result against a ledger of what
// was acknowledged. docs/reliability.md describes it.
package faults

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"regexp"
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
	// takeovers has the time from each death or pause until every tenant's new events were readable.
	takeovers []time.Duration
}

func (r *run) pick(role string) *harness.Process { return r.roles[role][r.IntN(len(r.roles[role]))] }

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

var faults = []struct {
	name string
	do   func(*run)
}{
	{"kill ingest", kill("ingest")}, {"kill enrich", kill("enrich")}, {"kill sink", kill("sink")}, {"kill query", kill("query")},
	{"kill the NATS leader", func(r *run) {
		leader := r.leader()
		leader.Kill()
		r.ledger.Progress(r.t, 500)
		leader.Start()
	}},
	{"kill ClickHouse", func(r *run) {
		spoil(r.t, 0, false, r.toClickHouse)
		r.engine.Kill()
		r.engine.Start()
	}},
	{"pause enrich", pause("enrich")}, {"pause sink", pause("sink")},
	{"cut a reply of ClickHouse", func(r *run) { spoil(r.t, time.Second, true, r.toClickHouse) }},
	{"cut a reply of NATS", func(r *run) { spoil(r.t, 300*time.Millisecond, true, r.toNATS...) }},
	{"cut a reply of ingest", func(r *run) { spoil(r.t, 0, true, r.toHTTP) }},
	{"stall a reply", func(r *run) { spoil(r.t, 6*time.Second, false, append([]*proxy{r.toClickHouse}, r.toNATS...)...) }},
	{"fill the streams", (*run).fill},
	{"fill the disk of ClickHouse", func(r *run) { r.withoutRoom(r.engine.PID()) }},
	{"fill the disk of NATS", func(r *run) {
		leader := r.leader()
		r.withoutRoom(leader.PID())
		// A NATS server that has failed to write takes no more until it is restarted.
		leader.Kill()
		leader.Start()
	}},
	{"lose the newest parts", (*run).loseParts},
	{"step the clock back", func(r *run) {
		r.offset -= time.Hour
		r.file("clock", r.offset.String())
	}},
}

func TestNothingAcknowledgedIsLostOrRepeated(t *testing.T) {
	r := &run{world: newWorld(t), Rand: rand.New(rand.NewPCG(*seed, 0))}
	operator := r.roles["query"][0].Operator
	key := operator.NewProducer().Key
	operator.Post("/v1/tenants", `{"id":"flood"}`).Want(http.StatusCreated)
	r.ledger = harness.Produce(t, 10, 80, 200*time.Millisecond, harness.OverNATS(r.producer),
		harness.OverHTTP(harness.NewCaller(t, "http://"+r.toHTTP.address, key, "")), harness.OverHTTP(r.roles["ingest"][1].Operator.As(key)))
	r.ledger.Progress(t, 2000)
	count := 0
	for round := 0; round < *rounds || r.ledger.Count() < *events; round++ {
		for _, i := range r.Perm(len(faults)) {
			if start := time.Now(); regexp.MustCompile(*only).MatchString(faults[i].name) {
				faults[i].do(r)
				r.ledger.Progress(t, 500)
				r.settle()
				count++
				t.Logf("%3d  %-28s %4.1f s", count, faults[i].name, time.Since(start).Seconds())
			}
		}
	}
	r.ledger.Stop()
	r.settle()
	r.ledger.Audit(t, operator)
	operator.In("flood").Verify()
	var longest time.Duration
	for _, d := range r.takeovers {
		longest = max(longest, d)
	}
	t.Logf("%d faults; the longest of %d takeovers took %.1f s", count, len(r.takeovers), longest.Seconds())
}
