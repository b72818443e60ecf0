package harness

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// A Ledger runs producers, and remembers what they were told is stored.
type Ledger struct {
	Tenants []string
	// Stop returns once the producers have stopped.
	Stop  func()
	count atomic.Int64

	mu    sync.Mutex
	acked map[string][]string // request ids by tenant
}

// A Sender tries once to store events, and reports whether they were acknowledged.
type Sender func(tenant, events string) bool

// OverHTTP sends as a caller.
func OverHTTP(c Caller) Sender {
	return func(tenant, events string) bool {
		reply, err := c.In(tenant).Try(http.MethodPost, "events", events)
		return err == nil && reply.Status == http.StatusAccepted
	}
}

// OverNATS publishes to JetStream.
func OverNATS(js jetstream.JetStream) Sender {
	return func(tenant, events string) bool {
		ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
		defer cancel()
		_, err := js.Publish(ctx, "annal.events."+tenant, []byte(events))
		return err == nil
	}
}

// Produce starts producers. Half of them key their events and retry until they are
// acknowledged. The others send each batch once, as a producer without keys must.
func Produce(t testing.TB, producers, batch int, pause time.Duration, senders ...Sender) *Ledger {
	l := &Ledger{Tenants: []string{"t0", "t1", "t2", "t3", "t4"}, acked: map[string][]string{}}
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	l.Stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(l.Stop)
	for producer := range producers {
		running.Go(func() {
			d, tenant, keyed := rand.New(rand.NewPCG(7, uint64(producer))), l.Tenants[producer%len(l.Tenants)], producer%2 == 0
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

// Count is the number of events that have been acknowledged.
func (l *Ledger) Count() int64 { return l.count.Load() }

// Now returns a ledger of what has been acknowledged so far.
func (l *Ledger) Now() *Ledger {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := &Ledger{Tenants: l.Tenants, acked: maps.Clone(l.acked)}
	now.count.Store(l.Count())
	return now
}

// Progress waits until more events have been acknowledged.
func (l *Ledger) Progress(t testing.TB, events int64) {
	t.Helper()
	goal := l.count.Load() + events
	Eventually(t, "more events are acknowledged", func() bool { return l.count.Load() >= goal })
}

// Settle returns once all that has been acknowledged is readable.
func (l *Ledger) Settle(operator Caller) {
	for _, tenant := range l.Tenants {
		operator.In(tenant).Settle()
	}
}

// Audit holds each tenant's log against the ledger. All that was acknowledged must be readable.
func (l *Ledger) Audit(t testing.TB, operator Caller) {
	t.Helper()
	for _, tenant := range l.Tenants {
		c := operator.In(tenant)
		stored := map[string]int{}
		var sealed time.Time
		for i, record := range c.Get("records").OK().Lines() {
			if record.Text("sequence_id") != strconv.Itoa(i+1) {
				t.Fatalf("%s: record %d has sequence %s", tenant, i+1, record.Text("sequence_id"))
			}
			at, _ := time.Parse(time.RFC3339, record.Text("created_at"))
			if at.Before(sealed) {
				t.Fatalf("%s: record %d was sealed before the one that it follows", tenant, i+1)
			}
			sealed = at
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
		if counted, nameless := c.Count("-source:annal"), c.Count("-source:annal -actor_email:*@example.com"); counted != len(stored) || nameless > 0 {
			t.Errorf("%s: stats count %d of %d rows, and %d have lost their address", tenant, counted, len(stored), nameless)
		}
		if rolled := c.Get("stats", "group_by", "action", "q", "action:a* -action:a*.*").OK().Int("total"); rolled != len(stored) {
			t.Errorf("%s: the counts by action have %d of %d rows", tenant, rolled, len(stored))
		}
	}
	t.Logf("%d events acknowledged", l.count.Load())
}
