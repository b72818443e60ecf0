package test

import (
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/harness"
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
	for flood.Post("events", fmt.Sprintf(`{"action":"a","request_id":"%x"}`, noise)).Status == http.StatusAccepted {
		acknowledged++
	}
	equal(t, "Retry-After", flood.Post("events", `{"action":"a"}`).Want(http.StatusServiceUnavailable, "full").Header.Get("Retry-After"), "1")
	quiet.Post("events", `{"action":"a"}`).Want(http.StatusAccepted)

	// The platform's own producers can take the rest.
	js := producerConnection(t, broker.Address, "")
	for size := 256 << 10; size > 0; {
		if _, err := js.Publish(t.Context(), "annal.events.flood", []byte(`{"action":"a"}`+strings.Repeat(" ", size))); err == nil {
			acknowledged++
		} else {
			holds(t, "the error", err.Error(), "maximum bytes")
			size /= 2
		}
	}
	quiet.Post("events", `{"action":"a"}`).Want(http.StatusServiceUnavailable)
	front.Operator.In("quiet").Get("events").OK("api_key.create")
	quiet.Get("export").OK("api_key.create")

	back.Start()
	flood.Settle()
	flood.Write(`{"action":"a"}`)
	equal(t, "stored", []int{flood.Count(mine), quiet.Count(mine)}, []int{acknowledged + 1, 1})
	eventually(t, "the reads are logged", func() bool { return quiet.Count("idempotency_key:reserve/*") == 2 })
	quiet.Verify()
}

func TestSlowAndIdleClientsLockNobodyOut(t *testing.T) {
	t.Parallel()
	server := harness.NewRole(t, "ingest,enrich,sink,query", harness.StartNATS(t, nil, "--jetstream").Address, harness.Database(t))
	server.Start()
	slow, other := server.Operator.NewTenant("slow"), server.Operator.NewTenant("other")
	crowd := func(count int, text string) (conns []net.Conn) {
		for range count {
			conn, err := net.Dial("tcp", server.Address)
			must(t, err)
			t.Cleanup(func() { _ = conn.Close() })
			_, _ = io.WriteString(conn, text) // the server may have closed it already
			conns = append(conns, conn)
		}
		return conns
	}
	ended := func(conn net.Conn) bool {
		_ = conn.SetReadDeadline(time.Now().Add(time.Millisecond))
		_, err := conn.Read(make([]byte, 1))
		timeout, _ := err.(net.Error) //nolint:errorlint // Read returns it unwrapped
		return timeout == nil || !timeout.Timeout()
	}
	stillOpen := func(what string, conns []net.Conn, most int) {
		t.Helper()
		eventually(t, what+" are bounded", func() bool { conns = slices.DeleteFunc(conns, ended); return len(conns) <= most })
		if len(conns) < most/2 {
			t.Errorf("only %d %s are open, so they ran out of time and met no limit", len(conns), what)
		}
		other.With("Connection", "close").Write(`{"action":"a"}`)
	}
	const post = "POST /v1/tenants/slow/events HTTP/1.1\r\nHost: annal\r\nContent-Length: 1000000\r\n"
	stillOpen("large headers", crowd(200, post+"Padding: "+strings.Repeat("x", 100<<10)), 64)
	stillOpen("bodies without a key", crowd(100, post+"\r\n{"), 0)
	stillOpen("slow bodies", crowd(1200, post+"Authorization: Bearer "+slow.Key+"\r\n\r\n{"), 1024)
	stillOpen("idle connections", crowd(4200, ""), 4096-1024)
}
