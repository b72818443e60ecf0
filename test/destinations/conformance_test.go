package destinations

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
	"github.com/annal-audit/annal/internal/testkit/ocsfcheck"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

// quickKinds are all types but Slack, which takes a second for each event and so runs with the tag long.
var quickKinds = []string{"splunk", "datadog", "webhook", "s3", "syslog", "otlp", "sentinel", "elasticsearch"}

// forEach runs a subtest for each type, all at once, because they mostly wait.
func forEach(t *testing.T, kinds []string, test func(t *testing.T, kind string)) {
	var running sync.WaitGroup
	for _, kind := range kinds {
		running.Go(func() { t.Run(kind, func(t *testing.T) { test(t, kind) }) })
	}
	running.Wait()
}

func TestEachTypeOfDestinationConforms(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, allowPrivate)
	forEach(t, quickKinds, func(t *testing.T, kind string) { conforms(t, site, kind, 1050, "-action:unwanted") })
}

// mistake returns a change that breaks the destination, the status that follows, and a part of its error.
func (d *double) mistake() (change, status, reason string) {
	switch d.kind {
	case "syslog":
		return `{"ca_certificate":""}`, "retrying", "bad certificate"
	case "slack":
		return `{"url":"` + d.url + `-revoked"}`, "paused", "404 Not Found with code no_service"
	}
	return `{"token":"wrong:wrong"}`, "paused", "the service answered 40"
}

// conforms is what every type must do.
func conforms(t *testing.T, site *harness.Site, kind string, backlog int, q string) {
	d, admin := newDouble(t, kind), site.Operator.For(t).NewTenant(kind)
	weekOld := time.Now().Add(-7 * day).UTC().Format(time.RFC3339)
	want := admin.Write(numbered(backlog, `{"action":"old","ts":"`+weekOld+`","actor_email":"ann@example.com","message":"`+strings.Repeat("w", 5000)+`"}`)...)
	path := d.add(admin, `"from_sequence":1`, fmt.Sprintf(`"q":%q`, q))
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
	d.with(func() {
		check.Equal(t, "requests over the rate limit", d.limited, 0)
		d.posted = time.Time{}
	})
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

	change, broken, reason := d.mistake()
	admin.Do(http.MethodPatch, path, change).OK()
	waiting := admin.Write(`{"action":"waits"}`)
	awaitStatus(t, admin, path, "status", broken).OK(reason)
	admin.Do(http.MethodPatch, path, "{"+d.settings()+`,"paused":false}`).OK()
	arrives("after a set-up error", waiting...)

	largest, _ := workload.Largest()
	ids := admin.Write(`{"action":"a"}`, `{"action":"poison"}`, largest, `{"action":"b"}`)
	aside, known := map[string][]string{"splunk": ids[1:3], "datadog": ids[1:3], "sentinel": ids[1:3], "syslog": ids[2:3], "s3": nil}[kind]
	if !known {
		aside = ids[1:2]
	}
	status := arrives("around events that are refused", slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return slices.Contains(aside, id) })...)
	check.Equal(t, "set aside", status.Each("set_aside", "id"), aside)

	admin.Do(http.MethodPatch, path, `{"reveal_identities":true}`).OK()
	awaitStatus(t, admin, path, "lag", "0")
	d.with(func() { d.events = nil })
	if kind == "splunk" || kind == "datadog" { // with its short addresses in place of pseudonyms, the largest event fits
		want = slices.Insert(want, len(want)-1, ids[2])
	}
	admin.Post(path+"/replay", `{"from":"`+weekOld+`"}`).OK()
	arrives("a replay")
	check.Equal(t, "the address", d.got("actor_email")[0], "ann@example.com")
	check.Lacks(t, "what Annal shows", string(admin.Get("destinations").OK().JSON+admin.Get("records").JSON)+site.Log.String()+site.Audit.String(), d.token)
	check.Equal(t, "audited changes", admin.Count("action:admin.destination.*"), 6)
}

func TestEachTypeSendsValidOCSF(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	ids := admin.Write(`{"action":"user.login","actor_email":"ann@example.com","ip":"203.0.113.7","metadata":{"n":1}}`,
		`{"action":"doc.update","resource_id":"d1","before":{"a":1},"after":{"a":"x"},"metadata":{"n":{"deep":true}}}`)
	forEach(t, quickKinds, func(t *testing.T, kind string) {
		admin, d := admin.For(t), newDouble(t, kind)
		awaitStatus(t, admin, d.add(admin, `"from_sequence":1`, `"format":"ocsf"`, `"q":"-source:annal"`), "delivered", "2").OK(`"format":"ocsf"`)
		check.Equal(t, "the ids", d.got("metadata.uid"), ids)
		d.with(func() {
			for _, e := range d.events {
				must(t, ocsfcheck.Validate(strings.Replace(string(e), `,"late":""`, "", 1)))
			}
		})
	})
}
