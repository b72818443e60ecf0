package test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/harness"
)

// A ledger runs producers, and remembers what they were told is stored.
type ledger struct {
	tenants []string
	stop    func()
	count   atomic.Int64

	mu    sync.Mutex
	acked map[string][]string // request ids by tenant
}

// A sender tries once to store events, and reports whether they were acknowledged.
type sender func(tenant, events string) bool

func overHTTP(c harness.Caller) sender {
	return func(tenant, events string) bool {
		reply, err := c.In(tenant).Try(http.MethodPost, "events", events)
		return err == nil && reply.Status == http.StatusAccepted
	}
}

func overNATS(js jetstream.JetStream) sender {
	return func(tenant, events string) bool {
		ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
		defer cancel()
		_, err := js.Publish(ctx, "annal.events."+tenant, []byte(events))
		return err == nil
	}
}

// produce starts producers. Half of them key their events and retry until they are
// acknowledged. The others send each batch once, as a producer without keys must.
func produce(t testing.TB, producers, batch int, pause time.Duration, senders ...sender) *ledger {
	l := &ledger{tenants: []string{"t0", "t1", "t2", "t3", "t4"}, acked: map[string][]string{}}
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	l.stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(l.stop)
	for producer := range producers {
		running.Go(func() {
			d, tenant, keyed := rand.New(rand.NewPCG(7, uint64(producer))), l.tenants[producer%len(l.tenants)], producer%2 == 0
			for round := 0; ctx.Err() == nil; round++ {
				var ids []string
				var body strings.Builder
				for i := range 1 + d.IntN(batch) {
					id := fmt.Sprintf("p%d-%d-%d", producer, round, i)
					ids = append(ids, id)
					fmt.Fprintf(&body, `{"action":"a%d","request_id":%q,"actor_email":"user%d@example.com"`, i%7, id, d.IntN(2000))
					if keyed {
						fmt.Fprintf(&body, `,"idempotency_key":%q,"ts":%q`, id, time.Now().Format(time.RFC3339Nano))
					}
					body.WriteString("}\n")
				}
				for ctx.Err() == nil {
					time.Sleep(pause)
					if senders[d.IntN(len(senders))](tenant, body.String()) {
						l.mu.Lock()
						l.acked[tenant] = append(l.acked[tenant], ids...)
						l.mu.Unlock()
						l.count.Add(int64(len(ids)))
						break
					}
					if time.Sleep(50 * time.Millisecond); !keyed {
						break
					}
				}
			}
		})
	}
	return l
}

// progress waits until more events have been acknowledged.
func (l *ledger) progress(t testing.TB, events int64) {
	t.Helper()
	goal := l.count.Load() + events
	eventually(t, "more events are acknowledged", func() bool { return l.count.Load() >= goal })
}

// audit stops the producers, and holds each tenant's log against the ledger.
func (l *ledger) audit(t testing.TB, operator harness.Caller) {
	t.Helper()
	l.stop()
	for _, tenant := range l.tenants {
		c := operator.In(tenant)
		c.Settle()
		stored := map[string]int{}
		for i, record := range c.Get("records").OK().Lines() {
			if record.Text("sequence_id") != strconv.Itoa(i+1) {
				t.Fatalf("%s: record %d has sequence %s", tenant, i+1, record.Text("sequence_id"))
			}
			if id := record.Text("request_id"); id != "" {
				if stored[id]++; stored[id] > 1 {
					t.Fatalf("%s: %s is stored twice", tenant, id)
				}
			}
		}
		for _, id := range l.acked[tenant] {
			if stored[id] == 0 {
				t.Fatalf("%s: %s was acknowledged and is lost", tenant, id)
			}
		}
		c.Verify()
		equal(t, "stats against rows", c.Count(mine), len(stored))
		equal(t, "events whose address is lost", c.Count(mine+" -actor_email:*@example.com"), 0)
	}
	t.Logf("%d events acknowledged", l.count.Load())
}

func TestNoAcknowledgedEventIsLostOrRepeatedWhenProcessesAreKilled(t *testing.T) {
	t.Parallel()
	server := harness.Serve(t)
	producer := server.Operator.NewProducer()
	l := produce(t, 50, 20, 40*time.Millisecond, overHTTP(producer), overHTTP(producer), overNATS(producerConnection(t, server.Server().NATS, producer.Key)))
	d := rand.New(rand.NewPCG(3, 4))
	for round := range 8 {
		l.progress(t, 1000+d.Int64N(4000))
		if round%2 == 0 {
			var engine []int
			eventually(t, "the engine runs", func() bool { engine = server.Children(); return len(engine) == 1 })
			must(t, syscall.Kill(engine[0], syscall.SIGKILL))
			continue
		}
		children := server.Children()
		server.Kill()
		server.Start()
		for _, child := range children {
			equal(t, "an orphaned engine is alive", harness.Alive(child), false)
		}
	}
	l.progress(t, 2000)
	l.audit(t, server.Operator)
}

func TestRecordsThatClickHouseLosesAreWrittenAgain(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	for range 3 {
		site.Admin.Write(numbered(400, `{"action":"a"}`)...)
	}
	site.Stop()
	site.SQL().Exec("ALTER TABLE events DELETE WHERE sequence_id > 900 OR sequence_id % 7 = 0")
	site.SQL().Exec("TRUNCATE TABLE tree_nodes")
	site.Restart()
	site.Admin.Settle()
	equal(t, "records", site.Admin.Verify(), 1200)
	site.Admin.Get("consistency", "from", "300").OK()
}
