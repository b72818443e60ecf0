package producer_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/netip"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/annal-audit/annal/ingest/producer"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

// The examples run against a real installation.
func TestMain(m *testing.M) { harness.MainWithServer(m) }

func open(t *testing.T, cfg producer.Config) *producer.Producer {
	p, err := producer.New(cfg)
	harness.Must(t, err)
	return p
}

// through returns a transport to a site, whose requests pass meddle first.
func through(t *testing.T, site *harness.Site, meddle func(w http.ResponseWriter, r *http.Request, forward http.Handler)) producer.Transport {
	target, _ := url.Parse(site.URL)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { meddle(w, r, httputil.NewSingleHostReverseProxy(target)) }))
	t.Cleanup(proxy.Close)
	return producer.HTTP(proxy.URL, site.Admin.Key, nil)
}

func TestConcurrentCallsShareBatchesAndALostReplyStoresNothingTwice(t *testing.T) {
	site := harness.Start(t)
	var requests atomic.Int64
	p := open(t, producer.Config{Transport: through(t, site, func(w http.ResponseWriter, r *http.Request, forward http.Handler) {
		if requests.Add(1)%2 == 1 {
			forward.ServeHTTP(httptest.NewRecorder(), r)
			panic(http.ErrAbortHandler)
		}
		forward.ServeHTTP(w, r)
	})})
	var calls sync.WaitGroup
	for range 1000 {
		calls.Go(func() {
			if err := p.Publish(t.Context(), producer.Event{Action: "same"}); err != nil {
				t.Error(err)
			}
		})
	}
	calls.Wait()
	if site.Admin.Settle(); site.Admin.Count("same") != 1000 || requests.Load() > 200 {
		t.Errorf("%d events stored by %d requests", site.Admin.Count("same"), requests.Load())
	}
}

func TestAnEventWithTheCallersKeyIsStoredOnceHoweverOftenItIsPublished(t *testing.T) {
	admin := harness.Tenant(t)
	for range 2 {
		p := open(t, producer.Config{Transport: producer.HTTP(admin.URL("/"), admin.Key, nil), Tenant: admin.Tenant})
		harness.Must(t, p.Publish(t.Context(), producer.Event{Action: "keyed", IdempotencyKey: "void-7"}))
		harness.Must(t, p.Publish(t.Context(), producer.Event{Action: "keyless"}))
	}
	if admin.Settle(); admin.Count("action:keyed") != 1 || admin.Count("action:keyless") != 2 {
		t.Errorf("%d keyed and %d keyless events", admin.Count("action:keyed"), admin.Count("action:keyless"))
	}
}

func TestEveryFieldArrivesInOrder(t *testing.T) {
	site := harness.Start(t)
	p := open(t, producer.Config{Transport: producer.HTTP(site.URL+"/", site.Admin.Key, nil), Service: "service"})
	full := producer.Event{Time: time.Date(2026, 3, 1, 9, 0, 0, 1, time.FixedZone("", 3600)), Action: "action", Category: "category", Operation: "operation",
		Outcome: producer.Conflict, Reason: "reason", Severity: producer.Error, Message: "message", ActorType: "actor_type", ActorID: "actor_id",
		ActorEmail: "a@example.com", ActorName: "actor_name", ImpersonatedUserID: "impersonated_user_id", ResourceType: "resource_type", ResourceID: "resource_id",
		ResourceName: "resource_name", IP: "192.0.2.1", UserAgent: "user_agent", RequestID: "request_id", Source: "source", SourceType: "source_type", Team: "team",
		PolicyDecisionIDs: []string{"p"}, Before: 1, After: 2, Changes: map[string]producer.Change{"n": {1, nil}}, Metadata: map[string]any{"n": uint64(1<<53 + 1)}, IdempotencyKey: "idempotency_key"}
	harness.Must(t, p.Enqueue(t.Context(), full))
	for i := range 3000 {
		harness.Must(t, p.Enqueue(t.Context(), producer.Event{Action: fmt.Sprint(i + 2), Message: strings.Repeat("x", 900)}))
	}
	harness.Must(t, p.Close(t.Context()))
	site.Admin.Settle()
	got := site.Admin.Get("events", "action", "action").OK(`"ts":"2026-03-01T08:00:00.000000001Z"`, `"outcome":"conflict"`, `"severity":"error"`, `"a@example.com"`, `"192.0.2.1"`,
		`"policy_decision_ids":["p"],"before":1,"after":2,"changes":{"n":{"old":1,"new":null}},"metadata":{"n":9007199254740993}`).At("events.0")
	for name := range strings.FieldsSeq("category operation reason message actor_type actor_id actor_name impersonated_user_id resource_type resource_id " +
		"resource_name user_agent request_id service source source_type team idempotency_key") {
		if got.Text(name) != name {
			t.Errorf("%s is %q", name, got.Text(name))
		}
	}
	for _, record := range site.Admin.Get("records", "from_sequence", "2").OK().Lines() {
		if record.Text("action") != record.Text("sequence_id") {
			t.Fatalf("event %s has sequence %s", record.Text("action"), record.Text("sequence_id"))
		}
	}
	if err := p.Publish(t.Context(), full); !errors.Is(err, producer.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestWhatAnnalWouldRefuseIsRefusedAtOnce(t *testing.T) {
	p := open(t, producer.Config{Transport: producer.NATS(nil)})
	var deep any
	for range 70 {
		deep = []any{deep}
	}
	for cause, e := range map[string]producer.Event{
		"no Action": {}, "tenant": {Action: "a", Tenant: "a.>"}, "outcome": {Action: "a", Outcome: "so-so"}, "severity": {Action: "a", Severity: "loud"},
		"1970": {Action: "a", Time: time.Unix(-1, 0)}, "512 KiB": {Action: "a", Message: strings.Repeat("x", 512<<10)}, "levels": {Action: "a", After: deep},
		"unsupported type": {Action: "a", Before: make(chan int)},
	} {
		if err := p.Enqueue(t.Context(), e); !errors.Is(err, producer.ErrRefused) || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v", cause, err)
		}
	}
}

func TestNothingIsDroppedSilently(t *testing.T) {
	site := harness.Start(t)
	release := make(chan struct{})
	var failed []producer.Event
	p := open(t, producer.Config{BufferSize: 10_000, OnError: func(e producer.Event, err error) {
		if failed = append(failed, e); !errors.Is(err, producer.ErrClosed) {
			t.Error(err)
		}
	}, Transport: through(t, site, func(http.ResponseWriter, *http.Request, http.Handler) { <-release })})
	defer close(release)
	taken, err := -1, error(nil)
	for ; err == nil; taken++ {
		err = p.Enqueue(t.Context(), producer.Event{Action: "a"})
	}
	brief, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if waited := p.Publish(brief, producer.Event{Action: "a", Message: strings.Repeat("x", 500)}); !errors.Is(err, producer.ErrBufferFull) || !errors.Is(waited, context.DeadlineExceeded) {
		t.Errorf("with a full buffer: %v, and %v", err, waited)
	}
	if err := p.Close(brief); len(failed) != taken || !strings.Contains(fmt.Sprint(err), fmt.Sprint(taken, " enqueued events failed")) {
		t.Fatalf("%d of %d failures were reported: %v", len(failed), taken, err)
	}

	again := open(t, producer.Config{Transport: producer.HTTP(site.URL, site.Admin.Key, nil)})
	harness.Must(t, errors.Join(again.Publish(t.Context(), failed[0]), again.Publish(t.Context(), failed[0])))
	harness.Must(t, again.Enqueue(t.Context(), producer.Event{Action: "a", Tenant: "foreign"}))
	if err := again.Flush(t.Context()); !errors.Is(err, producer.ErrRefused) || !strings.Contains(err.Error(), "another tenant") || again.Flush(t.Context()) != nil {
		t.Errorf("with another tenant's key: %v", err)
	}
	if site.Admin.Settle(); site.Admin.Count("action:a") != 1 {
		t.Error("an event that was published again is not stored once")
	}
}

func TestAServerThatIsNotAnnalDoesNotPassForIt(t *testing.T) {
	for _, status := range []int{http.StatusOK, http.StatusAccepted, http.StatusFound, http.StatusBadGateway} {
		other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }))
		p := open(t, producer.Config{Transport: producer.HTTP(other.URL, "key", nil), RetryFor: 100 * time.Millisecond})
		if err := p.Publish(t.Context(), producer.Event{Action: "a"}); err == nil || errors.Is(err, producer.ErrRefused) == (status == http.StatusBadGateway) {
			t.Errorf("%d: %v", status, err)
		}
		other.Close()
	}
}

func TestMiddlewareBelievesOnlyTrustedProxies(t *testing.T) {
	site := harness.Start(t)
	p := open(t, producer.Config{Transport: producer.HTTP(site.URL, site.Admin.Key, nil)})
	handler := producer.Middleware(netip.MustParsePrefix("10.0.0.0/8"))(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		harness.Must(t, p.Publish(r.Context(), producer.Event{Action: r.URL.Path[1:]}))
	}))
	const trace = "4bf92f3577b34da6a3ce929d0e0e4736"
	for i, c := range []struct{ peer, forwarded, id, ip string }{
		{"192.0.2.1:5", "203.0.113.9", "", "192.0.2.1"},
		{"10.0.0.1:5", "198.51.100.1, 203.0.113.9:80, 10.2.2.2", "r-1", "203.0.113.9"},
		{"[::ffff:10.0.0.1]:5", "[2001:db8::1]", "", "2001:db8::1"},
		{"10.0.0.1:5", "203.0.113.9, unknown", "", "10.0.0.1"},
		{"10.0.0.1:5", "", "", "10.0.0.1"},
	} {
		r := httptest.NewRequest(http.MethodGet, fmt.Sprint("/case", i), nil)
		r.RemoteAddr, r.Header = c.peer, http.Header{"X-Forwarded-For": {c.forwarded}, "X-Request-Id": {c.id},
			"User-Agent": {strings.Repeat("agent ", 100_000)}, "Traceparent": {"00-" + trace + "-00f067aa0ba902b7-01"}}
		handler.ServeHTTP(httptest.NewRecorder(), r)
		if site.Admin.Settle(); c.id == "" {
			c.id = trace
		}
		site.Admin.Get("events", "action", r.URL.Path[1:]).OK(`"ip":"`+c.ip+`"`, `"request_id":"`+c.id+`"`, `[cut]"`)
	}
}

func TestLumiLinesHaveNoFreeTextAndAnnalTakesThem(t *testing.T) {
	site := harness.Start(t)
	var out harness.Buffer
	p := open(t, producer.Config{Transport: producer.Lumi(&out)})
	e := producer.Event{Action: "api_key.create", Category: "api_key", Outcome: producer.Success, ActorType: "api_key", ActorID: "key-1", ResourceType: "api_key",
		Message: "private", ActorEmail: "private@example.com", After: "private", Metadata: map[string]any{"note": "private", "key_type": "pk"}}
	if harness.Must(t, p.Publish(t.Context(), e)); strings.Contains(out.String(), "private") {
		t.Error(out.String())
	}
	site.Admin.Get("events/"+site.Admin.Write(out.String())[0]).OK(`"operation":"create"`, `"actor_key_id":"key-1"`, `"key_type":"pk"`)
	closed, _ := os.Open(os.DevNull)
	if err := open(t, producer.Config{Transport: producer.Lumi(closed)}).Publish(t.Context(), e); errors.Join(closed.Close(), err) == nil {
		t.Error("a failed write passed for a success")
	}
	e.Category = "other"
	if err := open(t, producer.Config{Transport: producer.Lumi(io.Discard)}).Publish(t.Context(), e); !errors.Is(err, producer.ErrRefused) {
		t.Errorf("a category outside the format: %v", err)
	}
}

func TestTheSDKPullsInNoServerAndNoDatabaseDriver(t *testing.T) {
	packages, err := exec.Command("go", "list", "-deps", ".").Output()
	harness.Must(t, err)
	for _, heavy := range []string{"nats-server", "ClickHouse", "prometheus", "minio"} {
		if strings.Contains(string(packages), heavy) || !strings.Contains(string(packages), "nats.go") {
			t.Errorf("it imports %s", heavy)
		}
	}
}
