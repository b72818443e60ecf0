package test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

const guessing = `{"name":"Guessing","q":"action:login outcome:failure","threshold":10,"window_seconds":300,"group_by":"ip"}`

func addAlert(c harness.Caller, body string) string {
	return c.Post("alerts", body).Want(http.StatusCreated).Text("id")
}

// failures are failed logins of some time ago.
func failures(count int, ip string, age time.Duration) []string {
	return numbered(count, fmt.Sprintf(`{"action":"login","outcome":"failure","ip":%q,"request_id":"#","ts":%q}`, ip, time.Now().Add(-age).Format(time.RFC3339Nano)))
}

// firings waits until an alert has fired some times, and returns all that it has. A rule takes
// its records in order, so a test that expects no firing sends one that does fire afterwards.
func firings(t *testing.T, c harness.Caller, id string, count int) (found []harness.JSON) {
	t.Helper()
	eventually(t, fmt.Sprint("the alert has fired ", count, " times"), func() bool {
		found = c.Search("source:annal action:alert.fire resource_id:" + id)
		return len(found) >= count
	})
	return found
}

func groupsOf(found []harness.JSON) []string {
	return slices.Sorted(slices.Values(pluck(found, "metadata.group")))
}

func TestAnAlertFiresOnceForEachGroupAndLinksToWhatMatched(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	var delivered harness.Buffer
	hook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(&delivered, r.Body) }))
	defer hook.Close()
	admin.Post("destinations", map[string]string{"type": "webhook", "url": hook.URL, "q": "action:alert.fire"}).Want(http.StatusCreated)
	admin.Write(failures(9, "10.0.0.2", 0)...) // from before the rule
	id, echo := addAlert(admin, guessing), addAlert(admin, `{"name":"echo","q":"source:annal OR action:last","window_seconds":1,"group_by":["action"]}`)

	admin.Write(slices.Concat(failures(50, "10.0.0.3", 3*time.Hour), failures(9, "10.0.0.2", 0), failures(5, "10.0.0.4", 6*time.Minute), failures(5, "10.0.0.4", 0))...)
	ids := admin.Write(failures(6, "10.0.0.1", time.Minute)...)
	admin.Write(`{"action":"login","outcome":"success","ip":"10.0.0.1"}`)
	ids = append(ids, admin.Write(failures(7, "10.0.0.1", 0)...)[:4]...)
	first := firings(t, admin, id, 1)[0]
	check.Equal(t, "the firing", []string{first.Text("metadata.alert_id"), first.Text("metadata.alert_name"), first.Text("metadata.count"), first.Text("reason")},
		[]string{id, "Guessing", "10", "Guessing: 10 events in 5m for ip 10.0.0.1"})
	matched := admin.Search(first.Text("metadata.q"))
	check.Equal(t, "what it links to", pluck(matched, "id"), ids)
	check.Equal(t, "its sequences", []int{first.Int("metadata.first_sequence"), first.Int("metadata.last_sequence")}, []int{matched[0].Int("sequence_id"), matched[9].Int("sequence_id")})

	admin.Write(slices.Concat(failures(20, "10.0.0.1", 0), failures(10, "10.0.0.5", -1000*time.Hour))...)
	check.Equal(t, "after a rest, and events dated ahead", groupsOf(firings(t, admin, id, 2)), []string{"10.0.0.1", "10.0.0.5"})
	eventually(t, "the webhook has both", func() bool { return strings.Count(delivered.String(), `"alert_name":"Guessing"`) == 2 })
	admin.Get("alerts/"+id).OK(`"fired":2`, `"status":"active"`)
	admin.Write(`{"action":"last"}`)
	check.Equal(t, "neither firings nor its own creation set a rule off", groupsOf(firings(t, admin, echo, 1)), []string{"last"})

	preview := admin.Get("alerts/preview", "q", "action:login outcome:failure", "threshold", "10", "group_by", "ip").OK()
	check.Equal(t, "a preview takes history too", slices.Sorted(slices.Values(preview.Each("latest", "group"))), []string{"10.0.0.1", "10.0.0.2", "10.0.0.3", "10.0.0.5"})
	admin.Verify()
}

func TestAChangedOrResumedAlertCountsAfresh(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	id := addAlert(admin, `{"name":"a","q":"action:login","group_by":"ip"}`)
	patch := func(body string) harness.Reply { return admin.Do(http.MethodPatch, "alerts/"+id, body) }
	patch(`{"paused":true}`).OK(`"status":"paused"`)
	admin.Write(failures(1, "10.0.0.1", 0)...)
	patch(`{"paused":false,"max_delay_seconds":7200}`).OK()
	admin.Write(failures(1, "10.0.0.2", time.Hour)...)
	firings(t, admin, id, 1)
	patch(`{"name":"renamed"}`).OK()
	admin.Write(slices.Concat(failures(1, "10.0.0.2", time.Hour), failures(1, "10.0.0.3", 0))...)
	found := firings(t, admin, id, 2)
	check.Equal(t, "groups", groupsOf(found), []string{"10.0.0.2", "10.0.0.3"})
	check.Equal(t, "the name", found[1].Text("metadata.alert_name"), "renamed")

	for body, cause := range map[string]string{
		`{"threshold":0}`: "threshold must be", `{"window_seconds":86401}`: "window_seconds must be", `{"group_by":"acton"}`: "did you mean action?", `{"group_by":7}`: "group_by must be",
		`{"q":"(a"}`: "never closed", `{"q":" "}`: "q is required", `{"name":""}`: "name is required", `{"group_by":"ts"}`: "cannot be a time", `{"windw":1}`: "unknown field",
	} {
		patch(body).Want(http.StatusBadRequest, cause)
	}
	harness.Tenant(t).Get("alerts/" + id).Want(http.StatusNotFound)
	admin.Do(http.MethodDelete, "alerts/"+id, nil).Want(http.StatusNoContent)
	admin.Get("alerts/" + id).Want(http.StatusNotFound)
	admin.Settle()
	check.Equal(t, "the log", actionsOf(admin, "action:admin.alert.*"), "admin.alert.create admin.alert.update admin.alert.update admin.alert.update admin.alert.delete")
}

func TestSavedSearchesAreSharedWithinTheTenant(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	admin.Write(`{"action":"a","outcome":"denied"}`, `{"action":"b","outcome":"denied"}`)
	path := "searches/" + admin.Post("searches", `{"name":"Denials","q":"status=403"}`).Want(http.StatusCreated, "metadata.status:403").Text("id")
	admin.Do(http.MethodPatch, path, `{"q":"outcome:denied or outcome:failure"}`).OK(`"name":"Denials"`)
	admin.Post("searches", `{"name":"x","q":"acton:a"}`).Want(http.StatusBadRequest, "did you mean action?")
	check.Equal(t, "a reader's", admin.NewKey("events.read").Get("searches").OK().Each("searches", "q"), []string{"outcome:denied or outcome:failure"})
	admin.As(admin.Post("viewer-tokens", `{"q":"action:a"}`).Want(http.StatusCreated).Text("token")).Get("searches").OK(`"searches":[]`)
	harness.Tenant(t).Do(http.MethodDelete, path, nil).Want(http.StatusNotFound)

	shell := admin.Shell()
	shell.Run("stats", "--saved", "denials", "action:a").Want(0, "1 events")
	shell.Run("search", "--saved", "Denails").Want(1, `did you mean "Denials"?`)
	shell.Run("saved", "delete", "Denials").Want(0)
	admin.Settle()
	check.Equal(t, "the log", actionsOf(admin, "action:admin.search.*"), "admin.search.create admin.search.update admin.search.delete")
	shell.Run("alert", "create", "Denied", "outcome:denied", "--threshold", "2", "--window", "1m", "--by", "actor").Want(0, "active")
	shell.Run("alert", "preview", "outcome:denied", "--threshold", "2").Want(0, "would have fired once, on 2 matching events")
	admin.Write(numbered(2, `{"action":"a","outcome":"denied","actor_id":"u_9"}`)...)
	firings(t, admin, admin.Get("alerts").OK().Text("alerts.0.id"), 1)
	shell.Run("alert", "firings").Want(0, "Denied", "u_9", "sequence_id:(")
}

// controlData is all that NATS holds of alerts and saved searches.
func controlData(t *testing.T, site *harness.Site) (all string) {
	for _, bucket := range []string{"ALERTS", "ALERTING", "SEARCHES"} {
		must(t, site.Backend.KV.Dump(t.Context(), bucket, func(value kv.Raw) error {
			all += string(value.Data)
			return nil
		}))
	}
	return all
}

func TestAlertsInAnInstallation(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)

	t.Run("a rule that nothing can match costs no query", func(t *testing.T) {
		admin := site.Admin.For(t)
		marker := addAlert(admin, `{"name":"marker","q":"action:marker","group_by":"request_id"}`)
		for _, q := range []string{"action:never.*", "outcome:denied", "ip:192.0.2.0/24", "metadata.region:mars", "message:meteor", "action:login"} {
			addAlert(admin, fmt.Sprintf(`{"name":"idle","q":%q}`, q))
		}
		reads := func(step int) (n int) {
			admin.Write(fmt.Sprintf(`{"action":"marker","request_id":"%d"}`, step))
			firings(t, admin, marker, step)
			_, _ = fmt.Sscan(admin.Metric("annal_alert_reads_total"), &n)
			return n
		}
		reads(1)
		before := reads(2)
		for range 10 {
			admin.Write(append(numbered(50, `{"action":"doc.view","ip":"10.0.0.1","message":"hi","metadata":{"region":"eu"}}`), failures(20, "10.0.0.1", 48*time.Hour)...)...)
		}
		// The marker's own check can come once before its record is readable. Without the screen there would be seven a round.
		if made := reads(3) - before; made < 1 || made > 4 {
			t.Errorf("the rules asked ClickHouse %d times", made)
		}
	})

	t.Run("a firing is sealed once whatever is lost", func(t *testing.T) {
		admin := site.Operator.For(t).NewTenant("restarted")
		id := addAlert(admin, guessing)
		for _, q := range []string{"action:never", "meteor", "metadata.a.b:>1", "actor:u_1", "ip:192.0.2.0/24", "ann@example.com", "-request_id:* message:x"} {
			addAlert(admin, fmt.Sprintf(`{"name":"idle","q":%q}`, q))
		}
		admin.Write(slices.Concat(failures(10, "10.0.0.1", 0), failures(6, "10.0.0.2", 0))...)
		firings(t, admin, id, 1)
		site.Restart()
		admin.Write(slices.Concat(failures(10, "10.0.0.1", 0), failures(4, "10.0.0.2", 0))...)
		check.Equal(t, "counts and rests outlive a restart", groupsOf(firings(t, admin, id, 2)), []string{"10.0.0.1", "10.0.0.2"})
		eventually(t, "the firings are noted as sealed", func() bool { return !strings.Contains(controlData(t, site), "pending") })
		must(t, site.Backend.KV.Remove(t.Context(), "ALERTING", "restarted"))
		site.Restart()
		eventually(t, "both have fired again", func() bool { return admin.Get("alerts/"+id).OK().Int("fired") == 2 })
		// Eight rules were behind. Those without a match are asked about together.
		if reads, _ := strconv.Atoi(admin.Metric("annal_alert_reads_total")); reads > 7 {
			t.Errorf("catching up asked ClickHouse %d times", reads)
		}
		admin.Write(failures(10, "10.0.0.3", 0)...)
		check.Equal(t, "groups", groupsOf(firings(t, admin, id, 3)), []string{"10.0.0.1", "10.0.0.2", "10.0.0.3"})
	})

	t.Run("nothing stored names a person", func(t *testing.T) {
		admin, strict := site.Operator.For(t).NewTenant("people"), site.Operator.For(t).NewTenant("strict", `"privacy":"strict"`)
		const q, act = `actor:Ann.Lee@example.com -"bob@example.com"`, `{"action":"a","actor_email":"ann.lee@example.com","actor_name":"Ann Lee"}`
		for _, c := range []harness.Caller{strict, admin} {
			id := c.Post("alerts", map[string]any{"name": "Watched", "q": q, "group_by": "actor"}).Want(http.StatusCreated, "shown as a hash").Text("id")
			c.Write(`{"action":"a","actor_email":"eve@example.com"}`, act)
			check.Equal(t, "what it fired on in "+c.Tenant, pluck(c.Search(firings(t, c, id, 1)[0].Text("metadata.q")), "sequence_id"), pluck(c.Search("actor_email:ann.lee@example.com action:a"), "sequence_id"))
		}
		admin.Post("searches", `{"name":"Hers","q":"actor_email:ann.lee@example.com"}`).Want(http.StatusCreated, `"q":"actor_email:ann.lee@example.com"`)
		reader := admin.NewKey("events.read")
		check.Equal(t, "a reader of pseudonyms runs it", reader.Count(reader.Get("searches").OK().Text("searches.0.q")), 1)
		for _, body := range []string{`{"name":"x","q":"actor_name:lee"}`, `{"name":"x","q":"\"ann lee\""}`, `{"name":"x","q":"actor_email:ann.lee@*"}`, `{"name":"ann.lee@example.com","q":"a"}`} {
			admin.Post("searches", body).Want(http.StatusBadRequest, "outlive an erasure")
		}
		admin.NewKey("settings.manage").Post("alerts", `{"name":"x","q":"ann.lee@example.com"}`).Want(http.StatusForbidden, "identities.read")
		check.Holds(t, "the control data", controlData(t, site), "Watched", "Hers")
		check.Lacks(t, "the control data", controlData(t, site), "ann.lee", "@example")
		admin.Get("events", "q", "action:alert.fire").OK(`"group":"ann.lee@example.com"`)
		admin.Post("erasures", `{"email":"ann.lee@example.com"}`).OK()
		for _, path := range []string{"alerts", "searches", "events"} {
			check.Lacks(t, path, string(admin.Get(path).OK().JSON), "ann.lee")
		}

		site.Operator.For(t).Do(http.MethodDelete, "/v1/tenants/people?now=true", nil).Want(http.StatusAccepted)
		eventually(t, "a deleted tenant's rules and searches are gone", func() bool {
			all := controlData(t, site)
			return !strings.Contains(all, `"people"`) && !strings.Contains(all, "Hers")
		})
	})
}
