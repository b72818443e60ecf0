package destinations

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/lib/tuning"
	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func allowPrivate(cfg *node.Config) { cfg.Jobs.AllowPrivate = true }

// awaitStatus returns a destination's status once a field of it has a value.
func awaitStatus(t testing.TB, c harness.Caller, path, field, value string) (status harness.Reply) {
	t.Helper()
	c.Settle()
	eventually(t, field+" is "+value, func() bool { status = c.Get(path).OK(); return status.Text(field) == value })
	return status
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
	site, doubles := harness.Start(t, allowPrivate), map[string]*double{}
	for _, kind := range append([]string{"slack"}, quickKinds...) {
		d := newDouble(t, kind)
		doubles[d.add(site.Admin, `"paused":true`)] = d
	}
	site.Config.Jobs.AllowPrivate = false
	site.Restart()
	for path, d := range doubles {
		site.Admin.Post("destinations", fmt.Sprintf(`{"type":%q,%s}`, d.kind, d.settings())).Want(http.StatusBadRequest, "--allow-private-destinations")
		site.Admin.Post(path+"/test", nil).OK(`"ok":false`, "loopback")
		site.Admin.Do(http.MethodPatch, path, `{"paused":false}`).OK()
		if d.kind == "sentinel" {
			site.Admin.Post(path+"/test", nil).OK("signing in: the address is loopback")
			site.Admin.Do(http.MethodPatch, path, `{"token":"t","token_url":"`+d.options["token_url"]+`2"}`).Want(http.StatusBadRequest, "loopback")
		}
	}
	for path, d := range doubles {
		awaitStatus(t, site.Admin, path, "status", "paused").OK("loopback")
		d.with(func() { check.Equal(t, d.kind+"'s requests", len(d.batches)+d.signIns+d.questions, 0) })
	}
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
	address := silent.Addr().String()
	for _, settings := range []string{`"webhook"`, `"webhook","format":"ocsf"`, `"splunk","token":"t"`, `"datadog","token":"t"`, `"s3","token":"a:b"`, `"otlp"`, `"elasticsearch"`, `"slack"`,
		`"sentinel","token":"t","client_id":"c","token_url":"http://` + address + `"`, `"syslog"`} {
		url := map[bool]string{true: "tls://" + address, false: "http://" + address + "/bucket" + sentinelStream}[settings == `"syslog"`]
		site.Admin.Post("destinations", `{"from_sequence":1,"url":"`+url+`","type":`+settings+`}`).Want(http.StatusCreated)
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
