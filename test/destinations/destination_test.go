package destinations

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/lib/tuning"
	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

func allowPrivate(cfg *node.Config) { cfg.Jobs.AllowPrivate = true }

// awaitStatus returns a destination's status once a field of it has a value.
func awaitStatus(t testing.TB, c harness.Caller, path, field, value string) (status harness.Reply) {
	t.Helper()
	c.Settle()
	eventually(t, field+" is "+value, func() bool { status = c.Get(path).OK(); return status.Text(field) == value })
	return status
}

func TestEachTypeOfDestinationConforms(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, allowPrivate)
	for _, kind := range []string{"splunk", "datadog", "webhook", "s3"} {
		t.Run(kind, func(t *testing.T) {
			d, admin := newDouble(t, kind), site.Operator.For(t).NewTenant(kind)
			weekOld := time.Now().Add(-7 * day).UTC().Format(time.RFC3339)
			want := admin.Write(numbered(1050, `{"action":"old","ts":"`+weekOld+`","actor_email":"ann@example.com","message":"`+strings.Repeat("w", 5000)+`"}`)...)
			path := d.add(admin, `"from_sequence":1`, `"q":"-action:unwanted"`)
			arrives := func(what string, ids ...string) harness.Reply {
				t.Helper()
				status := awaitStatus(t, admin, path, "lag", "0")
				want = append(want, ids...)
				check.Equal(t, what, firstArrivals(d.got("id")), want)
				return status
			}
			arrives("a week-old backlog")
			check.Equal(t, "the true time and the pseudonym", []string{d.got("ts")[0], d.got("actor_email")[0][:3]}, []string{weekOld, "id:"})
			check.Equal(t, "marked as late", d.got("late")[0] == "true", kind == "datadog")
			admin.Post(path+"/test", nil).OK(`"ok":true`)

			failures := []int{http.StatusServiceUnavailable, http.StatusTooManyRequests, http.StatusInternalServerError, 0, 0}
			d.with(func() {
				d.meddle = func() (status int) { status, failures = failures[0], append(failures[1:], 0); return status }
				d.lose = func() bool { d.lose = nil; return true }
			})
			arrives("after failures", admin.Write(`{"action":"unwanted"}`, `{"action":"a"}`)[1]).OK(`"last_error"`, `"last_success"`)
			d.with(func() {
				if kind == "webhook" || kind == "s3" {
					check.Equal(t, "batches that came twice under one id", len(d.batches)-len(firstArrivals(slices.Clone(d.batches))), 1)
				}
			})

			admin.Do(http.MethodPatch, path, `{"token":"wrong:wrong"}`).OK()
			waiting := admin.Write(`{"action":"waits"}`)
			awaitStatus(t, admin, path, "status", "paused").OK("the service answered 40")
			admin.Do(http.MethodPatch, path, `{"token":"`+d.token+`","paused":false}`).OK()
			arrives("after a set-up error", waiting...)

			largest, _ := workload.Largest()
			ids := admin.Write(`{"action":"a"}`, `{"action":"poison"}`, largest, `{"action":"b"}`)
			aside := map[string][]string{"splunk": ids[1:3], "datadog": ids[1:3], "webhook": ids[1:2]}[kind]
			status := arrives("around events that are refused", slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return slices.Contains(aside, id) })...)
			check.Equal(t, "set aside", status.Each("set_aside", "id"), aside)

			d.with(func() { d.events = nil })
			if len(aside) == 2 { // with its short addresses in place of pseudonyms, the largest event fits
				want = slices.Insert(want, len(want)-1, ids[2])
			}
			admin.Do(http.MethodPatch, path, `{"reveal_identities":true}`).OK()
			admin.Post(path+"/replay", `{"from":"`+weekOld+`"}`).OK()
			arrives("a replay")
			check.Equal(t, "the address", d.got("actor_email")[0], "ann@example.com")
			check.Lacks(t, "what Annal shows", string(admin.Get("destinations").OK().JSON+admin.Get("records").JSON)+site.Log.String()+site.Audit.String(), d.token)
			check.Equal(t, "audited changes", admin.Count("action:admin.destination.*"), 6)
		})
	}
}

func TestSplunksCursorWaitsForTheAcknowledgement(t *testing.T) {
	t.Parallel()
	admin, d := harness.Tenant(t), newDouble(t, "splunk")
	d.withAcks = true
	path := d.add(admin)
	admin.Write(`{"action":"a"}`)
	awaitStatus(t, admin, path, "lag", "0")
	d.with(func() { check.Equal(t, "polls still needed", slices.Compact(d.acks), []int{0}) })
}

func TestAWebhookIsManagedFromTheCommandLineAndKeepsItsSecrets(t *testing.T) {
	t.Parallel()
	site, d := harness.Start(t, allowPrivate), newDouble(t, "webhook")
	admin, shell := site.Admin, site.Admin.Shell()
	created := harness.JSON(shell.Run("destination", "create", "webhook", d.url, "--token", d.token, "--query", "severity:error", "--json").Want(0).Out)
	id, path := created.Text("id"), "destinations/"+created.Text("id")
	d.with(func() { d.secret = created.Text("secret") })
	shell.Run("destination", "update", id, "--to", d.url+"/other").Want(1, "needs the token again")
	shell.Run("destination", "update", id, "--rotate-secret").Want(0, "whsec_")
	shell.Run("destination", "test", id).Want(0) // the old secret signs too
	shell.Run("destination", "pause", id).Want(0)
	alert := admin.Write(`{"action":"calm"}`, `{"action":"alarm","severity":"error"}`)[1:]
	shell.Run("destination", "list").Want(0, "paused")
	check.Equal(t, "sent while paused", len(d.got("id")), 0)
	shell.Run("destination", "resume", id).Want(0)
	check.Lacks(t, "the status", string(awaitStatus(t, admin, path, "lag", "0").JSON), "whsec_")
	check.Equal(t, "sent", d.got("id"), alert)
	admin.NewKey("settings.manage").Do(http.MethodPatch, path, `{"reveal_identities":true}`).Want(http.StatusForbidden)
	stored, err := site.Backend.KV.JS.KeyValue(t.Context(), "ANNAL_DESTINATIONS")
	must(t, err)
	entry, err := stored.Get(t.Context(), id)
	must(t, err)
	check.Lacks(t, "the control data", string(entry.Value()), d.token, "whsec_")

	for _, status := range []int{http.StatusGone, http.StatusTemporaryRedirect} {
		requests := 0
		d.with(func() { d.meddle = func() int { requests++; return status } })
		shell.Run("destination", "replay", id, "--from-sequence", "1").Want(0)
		shell.Run("destination", "resume", id).Want(0)
		awaitStatus(t, admin, path, "status", "paused").OK(fmt.Sprint(status))
		d.with(func() { check.Equal(t, "few requests", requests <= 2, true) })
	}
	shell.Run("destination", "delete", id).Want(0)
	admin.Get(path).Want(http.StatusNotFound)
}

func TestLoopbackIsRefusedWhenSavedAndWhenDialled(t *testing.T) {
	t.Parallel()
	site, d := harness.Start(t, allowPrivate), newDouble(t, "webhook")
	path := d.add(site.Admin, `"paused":true`)
	site.Config.Jobs.AllowPrivate = false
	site.Restart()
	site.Admin.Post("destinations", `{"type":"webhook","url":"`+d.url+`"}`).Want(http.StatusBadRequest, "--allow-private-destinations")
	site.Admin.Post(path+"/test", nil).OK(`"ok":false`, "loopback")
	site.Admin.Do(http.MethodPatch, path, `{"paused":false}`).OK()
	awaitStatus(t, site.Admin, path, "status", "paused").OK("loopback")
	d.with(func() { check.Equal(t, "requests", len(d.batches), 0) })
}

func TestEventsThatExpireUndeliveredAreCounted(t *testing.T) {
	t.Parallel()
	site, d := harness.Start(t, allowPrivate), newDouble(t, "webhook")
	admin := site.Operator.NewTenant("t", `"plan":"free"`)
	path := d.add(admin, `"paused":true`)
	admin.Write(numbered(99, `{"action":"old"}`)...)
	site.Travel(31 * day)
	kept := admin.Write(`{"action":"new"}`)
	site.RunRetention().OK()
	admin.Do(http.MethodPatch, path, `{"paused":false}`).OK()
	awaitStatus(t, admin, path, "lag", "0").OK(`"expired":100`) // with the event of its own creation
	check.Equal(t, "sent", d.got("id"), kept)
}

func TestADestinationThatNeverAnswersHoldsUpNothing(t *testing.T) {
	t.Parallel()
	site, healthy := harness.Start(t, allowPrivate), newDouble(t, "datadog")
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer silent.Close()
	var open, most, received atomic.Int64
	go func() {
		for conn, err := silent.Accept(); err == nil; conn, err = silent.Accept() {
			most.Store(max(most.Load(), open.Add(1)))
			go func() {
				defer open.Add(-1)
				defer conn.Close()
				n, _ := io.Copy(io.Discard, conn)
				received.Store(max(received.Load(), n))
			}()
		}
	}()
	site.Admin.Write(numbered(4000, `{"action":"a"}`)...)
	for range 10 {
		site.Admin.Post("destinations", `{"type":"webhook","from_sequence":1,"url":"http://`+silent.Addr().String()+`"}`).Want(http.StatusCreated)
	}
	eventually(t, "all ten hang", func() bool { return open.Load() == 10 })
	path := healthy.add(site.Admin, `"from_sequence":1`)
	site.Admin.Write(numbered(1000, `{"action":"a"}`)...)
	awaitStatus(t, site.Admin, path, "lag", "0")
	site.Stop()
	eventually(t, "the connections are closed", func() bool { return open.Load() == 0 })
	if len(healthy.got("id")) != 5000 || most.Load() > 20 || received.Load() > 100<<10 {
		t.Errorf("%d events arrived, beside %d connections that held up to %d bytes", len(healthy.got("id")), most.Load(), received.Load())
	}
}

func TestEveryEventArrivesThroughFailuresAndKills(t *testing.T) {
	t.Parallel()
	server, d := harness.Serve(t, "--clickhouse", harness.Database(t), "--allow-private-destinations"), newDouble(t, "webhook")
	dice := rand.New(rand.NewPCG(1, 2))
	d.meddle = func() int { return []int{http.StatusInternalServerError, 0, 0, 0, 0, 0, 0, 0}[dice.IntN(8)] }
	path := d.add(server.Admin)
	var want []string
	const kills = 4
	for range kills {
		want = append(want, server.Admin.Post("events", strings.Join(numbered(40_000/kills, `{"action":"a"}`), "\n")).Want(http.StatusAccepted).Each("ids", "")...)
		// The kill comes when the service has a batch, and Annal has not yet heard so.
		killed, batches := make(chan struct{}), 3+dice.IntN(7)
		d.with(func() {
			d.lose = func() bool {
				if batches--; batches == 0 {
					server.Kill()
					close(killed)
				}
				return batches == 0
			}
		})
		<-killed
		server.Start()
	}
	awaitStatus(t, server.Admin, path, "lag", "0")
	got := d.got("id")
	if repeats := len(got) - len(want); !slices.Equal(firstArrivals(got), want) || repeats == 0 || repeats > kills*d.largest {
		t.Errorf("%d of %d events arrived, with %d repeats in batches of %d", len(firstArrivals(d.got("id"))), len(want), repeats, d.largest)
	}
}

func TestOfTwoSinksOneSendsAndTheOtherTakesOver(t *testing.T) {
	t.Parallel()
	nats, database := "nats://"+harness.StartNATS(t, nil, "--jetstream").Address, harness.Database(t)
	var processes []*harness.Process
	for _, roles := range []string{"ingest,enrich,query", "sink", "sink"} {
		processes = append(processes, harness.NewRole(t, roles, nats, database, "--allow-private-destinations"))
		processes[len(processes)-1].Start()
	}
	operator, sinks, d := processes[0].Operator, processes[1:], newDouble(t, "webhook")
	time.Sleep(4 * tuning.Brisk().Heartbeat) // some heartbeats, so that each sink knows of the other
	path := d.add(operator, `"q":"action:a"`)
	want := operator.Write(numbered(3000, `{"action":"a"}`)...)
	eventually(t, "all has arrived", func() bool { return len(d.got("id")) >= len(want) })
	operator.Write(`{"action":"other"}`)
	sent := []string{sinks[0].Operator.Metric("annal_delivered_total"), sinks[1].Operator.Metric("annal_delivered_total")}
	check.Equal(t, "sent by each", slices.Sorted(slices.Values(sent)), []string{"0", "3000"})
	sinks[slices.Index(sent, "3000")].Kill()
	want = append(want, operator.Write(numbered(3000, `{"action":"a"}`)...)...)
	eventually(t, "all has arrived", func() bool { return len(d.got("id")) >= len(want) })
	check.Equal(t, "arrived", d.got("id"), want)
	operator.Get(path).OK(`"status":"active"`)
}
