package test

import (
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestWhenFullProducersAreRefusedReadsGoOnAndIngestResumes(t *testing.T) {
	t.Parallel()
	broker, database := harness.StartNATS(t, nil, "--jetstream"), harness.Database(t)
	front := harness.NewRole(t, "ingest,query", broker.Address, database, "--stream-size", "16MiB")
	back := harness.NewRole(t, "enrich,sink", broker.Address, database)
	front.Start()
	back.Start()
	flood, quiet := front.Operator.NewTenant("flood"), front.Operator.NewTenant("quiet")
	back.Stop()

	noise := make([]byte, 100<<10)
	_, _ = rand.Read(noise)
	acknowledged := 0
	send := func() harness.Reply {
		return flood.Post("events", fmt.Sprintf(`{"action":"a","request_id":"%x"}`, noise))
	}
	reply := send()
	for ; reply.Status == http.StatusAccepted; reply = send() {
		acknowledged++
	}
	check.Equal(t, "Retry-After", reply.Want(http.StatusServiceUnavailable, "full", "its share").Header.Get("Retry-After"), "1")
	quiet.Post("events", `{"action":"a"}`).Want(http.StatusAccepted)

	// Over NATS the tenant has had its share too, and the others have not.
	js := producerConnection(t, broker.Address, "")
	publish := func(tenant string, size int) error {
		_, err := js.Publish(t.Context(), "annal.events."+tenant, []byte(`{"action":"a"}`+strings.Repeat(" ", size)))
		return err
	}
	eventually(t, "the flood is refused over NATS", func() bool {
		err := publish("flood", 100<<10)
		if err == nil {
			acknowledged++
		}
		return strings.Contains(fmt.Sprint(err), "its share")
	})
	must(t, publish("quiet", 0))

	// It takes many tenants to fill the rest.
	for size, n := 256<<10, 0; size > 0; n++ {
		if err := publish(fmt.Sprint("other", n), size); err != nil {
			check.Holds(t, "the error", err.Error(), "maximum bytes")
			size /= 2
		}
	}
	quiet.Post("events", `{"action":"a"}`).Want(http.StatusServiceUnavailable)
	front.Operator.In("quiet").Get("events").OK("api_key.create")
	quiet.Get("export").OK("api_key.create")

	back.Start()
	flood.Settle()
	eventually(t, "ingest resumes", func() bool { return flood.Post("events", `{"action":"a"}`).Status == http.StatusAccepted })
	flood.Settle()
	check.Equal(t, "stored", []int{flood.Count(mine), quiet.Count(mine)}, []int{acknowledged + 1, 2})
	eventually(t, "the reads are logged", func() bool { return quiet.Count("source:annal metadata.request_method:GET") == 2 })
	quiet.Verify()
}

func TestSlowAndIdleClientsLockNobodyOut(t *testing.T) {
	t.Parallel()
	server := harness.NewRole(t, "ingest,enrich,sink,query", harness.StartNATS(t, nil, "--jetstream").Address, harness.Database(t))
	server.Start()
	slow, other := server.Operator.NewTenant("slow"), server.Operator.NewTenant("other")
	// crowd opens connections that send text and no more, and counts those that the server has not ended.
	crowd := func(count int, text string) *atomic.Int64 {
		var open atomic.Int64
		for range count {
			conn, err := net.Dial("tcp", server.Address)
			must(t, err)
			t.Cleanup(func() { _ = conn.Close() })
			_, _ = io.WriteString(conn, text) // the server may have closed it already
			open.Add(1)
			go func() {
				_, _ = conn.Read(make([]byte, 1))
				open.Add(-1)
			}()
		}
		other.With("Connection", "close").Write(`{"action":"a"}`)
		return &open
	}
	// The wait is shorter than the server's time limits, which would end them all.
	bounded := func(what string, open *atomic.Int64, most int64) {
		t.Helper()
		for tries := 0; open.Load() > most; tries++ {
			if time.Sleep(10 * time.Millisecond); tries > 700 {
				t.Fatalf("%d %s are open, and the limit is %d", open.Load(), what, most)
			}
		}
	}
	const post = "POST /v1/tenants/slow/events HTTP/1.1\r\nHost: annal\r\nContent-Length: 1000000\r\n"
	bounded("large headers", crowd(200, post+"Padding: "+strings.Repeat("x", 100<<10)), 64)
	bounded("bodies without a key", crowd(100, post+"\r\n{"), 0)
	bounded("slow bodies", crowd(1200, post+"Authorization: Bearer "+slow.Key+"\r\n\r\n{"), 1024)
	bounded("idle connections", crowd(4200, ""), 4096)
}

func TestWhileOneTenantFloodsTheEmbeddedNATSStillAcknowledgesTheOthers(t *testing.T) {
	t.Parallel()
	dsn, err := url.Parse(harness.Database(t))
	must(t, err)
	clickHouse := harness.NewFront(t, nil, nil, dsn.Host)
	dsn.Host = clickHouse.Address
	server := harness.Serve(t, "--clickhouse", dsn.String(), "--stream-size", "16MiB")
	key := server.Operator.NewProducer().Key
	clickHouse.Cut(true)
	js, noise := producerConnection(t, server.Server().NATS, key), make([]byte, 100<<10)
	_, _ = rand.Read(noise)
	eventually(t, "the flood is refused", func() bool {
		for range 50 {
			if _, err := js.Publish(t.Context(), "annal.events.flood", fmt.Appendf(nil, `{"action":"a","request_id":"%x"}`, noise)); strings.Contains(fmt.Sprint(err), "its share") {
				return true
			}
		}
		return false
	})
	_, err = js.Publish(t.Context(), "annal.events.default", []byte(`{"action":"a"}`))
	must(t, err)
}
