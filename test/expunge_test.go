package test

import (
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

const (
	leak       = "Walnut Harbour"
	correction = `{"reason":"a name in prose","remove":["` + leak + `"]}`
	leaking    = `{"action":"note.add","actor_id":"u1","actor_email":"ann@example.com","idempotency_key":"k","ts":"2026-03-01T08:00:00Z",` +
		`"message":"call ` + leak + ` today","before":{"n":1},"after":{"n":"` + leak + `"}}`
)

func TestAnExpungedTextIsInNoReadAndTheProofsHold(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	admin, operator, auditor := site.Admin, site.Operator, site.Admin.Shell()
	ids := admin.Write(`{"action":"first"}`, leaking, `{"action":"last","resource_id":"`+leak+`","message":"`+leak+` again"}`)
	path := "events/" + ids[1] + "/expunge"
	auditor.Run("verify", "--checkpoint", "earlier").Want(0)
	stored := admin.Post("exports?format=bundle", nil).Want(http.StatusAccepted).Text("url")
	finishedJob(t, admin, stored).OK(leak)

	admin.Post(path, correction).Want(http.StatusForbidden)
	operator.Post("events/"+ids[2]+"/expunge", correction).Want(http.StatusBadRequest, "resource_id")
	operator.Post("events/"+ids[0]+"/expunge", correction).Want(http.StatusBadRequest, "any of the texts")
	operator.Post(path, `{"reason":"of `+leak+`","remove":["`+leak+`"]}`).Want(http.StatusBadRequest, "reason is logged")
	admin.Settle()
	own := admin.Search("action:export.events")[0].Text("id")
	operator.Post("events/"+own+"/expunge", `{"reason":"x","remove":["bundle"]}`).Want(http.StatusConflict, "own events")
	hold := admin.Post("holds", `{"reason":"case 7"}`).Want(http.StatusCreated).Text("id")
	operator.Post(path, correction).Want(http.StatusConflict, "legal hold")
	admin.Do(http.MethodDelete, "holds/"+hold, nil).Want(http.StatusNoContent)
	operator.Shell().Run("expunge", ids[1], "--remove", leak, "--dry-run").Want(0, "call [redacted] today")
	operator.Shell().Run("expunge", "--query", mine, "--remove", "today", "--remove", "ann@example.com", "--dry-run").Want(1, "no record had text 2", "annal erase")
	original := admin.Get("events/" + ids[1]).OK(leak)

	copied := operator.Post(path, correction).OK().Text("replaced_by")
	admin.Get("events/"+ids[1]).Want(http.StatusGone, copied)
	operator.Post(path, correction).Want(http.StatusGone, copied)
	admin.NewKey("events.read", `"app_id":"other"`).Get("events/" + ids[1]).Want(http.StatusNotFound)
	corrected := admin.Get("events/"+copied).OK(`"call [redacted] today"`, `{"n":{"old":1,"new":"[redacted]"}}`)
	for _, field := range []string{"ts", "action", "actor_id", "actor_email", "created_by", "before"} {
		check.Equal(t, field, corrected.Text(field), original.Text(field))
	}
	report := admin.Search("action:event.expunge")[0]
	check.Equal(t, "the event", []string{report.Text("resource_id"), report.Text("metadata.replaced_by"), report.Text("reason")}, []string{ids[1], copied, "a name in prose"})

	gone := func() {
		t.Helper()
		admin.Post("events?wait=true", leaking).Want(http.StatusCreated, `"duplicates":1`)
		check.Equal(t, "the list", pluck(admin.Search("action:note.add"), "id"), []string{copied})
		check.Equal(t, "the feed", admin.Get("feed", "q", mine, "after", "1").OK().Each("events", "id"), []string{ids[2], copied})
		check.Equal(t, "rows with the text", site.SQL().Strings("SELECT id FROM events WHERE formatRow('TSV', *) LIKE '%Walnut%'"), ids[2:])
		shell := admin.Shell()
		shell.Run("verify", "--checkpoint", shell.File("earlier", auditor.Read("earlier"))).Want(0, "Expunged, each under a signed note: 1", "sequence 2: "+ids[1])
	}
	gone()
	admin.Get("events/" + ids[0] + "/proof").OK()
	check.Equal(t, "its line", admin.Get("records", "from_sequence", "2").OK().Lines()[0].Text("expunged.id"), ids[1])
	eventually(t, "the export is withdrawn", func() bool { return admin.Get(stored+"/download").Status == http.StatusGone })
	check.Lacks(t, "the logs", site.Log.String()+site.Audit.String(), leak)

	bundle, key := string(admin.Get("export", "format", "bundle").OK().JSON), string(admin.Get("/v1/verifier-key").JSON)
	offline := func(text string) harness.Result {
		return auditor.Piping(text).Run("verify", "--bundle", "-", "--verifier-key", key)
	}
	offline(bundle).Want(0, "complete from sequence 1", "1 record that was expunged", ids[1])
	offline(strings.Replace(bundle, `"sequence_id":2,"id":"`+ids[1], `"sequence_id":2,"id":"`+ids[0], 1)).Want(1, "what its note says")
	offline(string(admin.Get("export", "format", "bundle", "q", "action:last").OK().JSON)).Want(0)

	// SEALED still has the original, and ClickHouse loses both it and its digest.
	site.Stop()
	site.SQL().Exec("TRUNCATE TABLE events")
	site.SQL().Exec("TRUNCATE TABLE expunged")
	site.Config.Jobs.VerifyEvery = time.Second
	site.Restart()
	admin.Settle()
	gone()
	eventually(t, "it is verified in the background", func() bool { return admin.Metric("annal_verified_total") != "0" })
	check.Equal(t, "failing tenants", admin.Metric("annal_verify_failing_tenants"), "0")

	// A digest counts only with its event, and only for its own record.
	sql := site.SQL()
	sql.Exec("INSERT INTO expunged SELECT * REPLACE (toUInt64(1) AS sequence_id) FROM expunged")
	sql.Exec("ALTER TABLE events DELETE WHERE sequence_id = 1 OR action = 'event.expunge'")
	failsAt(t, admin, "1")
	check.Holds(t, "the problems", string(admin.Post("verify", nil).OK().At("problems")), "records 1 to 2 are missing")
}

func TestOfTwoRequestsAtOnceNoneSucceedsWhileItsTextStays(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	id := admin.Write(`{"action":"a","message":"first second"}`)[0]
	var requests sync.WaitGroup
	for _, text := range []string{"first", "second"} {
		requests.Go(func() {
			reply := admin.As(harness.OperatorKey).Post("events/"+id+"/expunge", `{"reason":"a leak","remove":["`+text+`"]}`)
			if stays := admin.Count("message:"+text+" "+mine) > 0; stays == (reply.Status == http.StatusOK) {
				t.Errorf("%s stays: %v, after %d %s", text, stays, reply.Status, reply.JSON)
			}
		})
	}
	requests.Wait()
}
