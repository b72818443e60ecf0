package destinations

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestAWebhookThatLacksItsSecretLosesNothing(t *testing.T) {
	t.Parallel()
	admin, d := harness.Tenant(t), newDouble(t, "webhook")
	d.meddle = func() int { return http.StatusBadRequest }
	want := admin.Write(numbered(3, `{"action":"a"}`)...)
	path := d.add(admin, `"from_sequence":1`)
	awaitStatus(t, admin, path, "status", "retrying").OK(`"set_aside_count":0`, `"cursor":0`, "400 Bad Request, and has taken no other event")
	d.with(func() { d.meddle = nil })
	awaitStatus(t, admin, path, "lag", "0").OK(`"set_aside_count":0`, `"status":"active"`)
	check.Equal(t, "arrived", slices.Sorted(slices.Values(d.got("id"))), slices.Sorted(slices.Values(want)))

	poison := admin.Write(`{"action":"poison"}`)
	check.Equal(t, "the last event of the log is set aside", awaitStatus(t, admin, path, "lag", "0").Each("set_aside", "id"), poison)
}

func TestSplunksCursorWaitsForTheAcknowledgementFromBehindALoadBalancer(t *testing.T) {
	t.Parallel()
	admin, d := harness.Tenant(t), newDouble(t, "splunk")
	d.withAcks = true
	path := d.add(admin)
	admin.Write(`{"action":"a"}`)
	check.Lacks(t, "the status", string(awaitStatus(t, admin, path, "lag", "0").JSON), "last_error")
	d.with(func() { check.Equal(t, "polls still needed", slices.Compact(d.acks), []int{0}) })
}

func TestS3IsAskedOnceForTheRegionAndSentinelOnceForAToken(t *testing.T) {
	t.Parallel()
	admin, s3, sentinel := harness.Tenant(t), newDouble(t, "s3"), newDouble(t, "sentinel")
	paths := []string{s3.add(admin), sentinel.add(admin)}
	write := func() {
		admin.Write(`{"action":"a"}`)
		for _, path := range paths {
			check.Lacks(t, "the status", string(awaitStatus(t, admin, path, "lag", "0").JSON), "last_error")
		}
	}
	write()
	write()
	sentinel.with(func() {
		check.Equal(t, "tokens", sentinel.signIns, 1)
		sentinel.signIns++ // which revokes it
	})
	write()
	sentinel.with(func() { check.Equal(t, "tokens after a 401", sentinel.signIns, 3) })
	s3.with(func() { check.Equal(t, "questions about the region", s3.questions, 1) })
}

func TestElasticsearchsItemsAreRetriedOrSetAsideOneByOne(t *testing.T) {
	t.Parallel()
	admin, d := harness.Tenant(t), newDouble(t, "elasticsearch")
	dice := rand.New(rand.NewPCG(1, 2))
	d.token, d.busyItem = "annal:"+serviceToken, func() bool { return dice.IntN(5) == 0 }
	want := admin.Write(numbered(30, `{"action":"a","metadata":{"n":#}}`)...)
	refused := admin.Write(numbered(15, `{"action":"poison"}`)...)
	want = append(want, admin.Write(`{"action":"a","metadata":{"n":{"now":"an object"}}}`)...)
	status := awaitStatus(t, admin, d.add(admin, `"from_sequence":1`, `"q":"-source:annal"`), "lag", "0")
	status.OK(`"delivered":31`, "400 Bad Request with code document_parsing_exception", `"status":"active"`)
	check.Lacks(t, "the status", string(status.JSON), serviceToken)
	check.Equal(t, "set aside", status.Each("set_aside", "id"), refused)
	check.Equal(t, "stored", slices.Sorted(slices.Values(d.got("id"))), slices.Sorted(slices.Values(want)))
}

func TestOTLPsPartialSuccessIsCountedAndNotSentAgain(t *testing.T) {
	t.Parallel()
	admin, d := harness.Tenant(t), newDouble(t, "otlp")
	ids := admin.Write(`{"action":"a"}`, `{"action":"dropped"}`, `{"action":"dropped"}`, `{"action":"b"}`)
	path := d.add(admin, `"from_sequence":1`, `"q":"-source:annal"`, `"token_header":"X-Api-Key"`)
	awaitStatus(t, admin, path, "lag", "0").OK(`"delivered":2`, `"rejected":2`, "rejected 2 of the 4 events from sequence 1 to 4")
	check.Equal(t, "arrived", d.got("id"), []string{ids[0], ids[3]})
}

func TestA200ThatIsNotTheServicesOwnIsNoDelivery(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	for _, reply := range []struct{ settings, body string }{
		{`"type":"slack"`, "<html>Sign in</html>"},
		{`"type":"splunk","token":"t"`, "<html>Sign in</html>"}, {`"type":"splunk","token":"t"`, `{}`}, {`"type":"splunk","token":"t"`, `{"code":9}`},
		{`"type":"elasticsearch"`, "<html>Sign in</html>"}, {`"type":"elasticsearch"`, `{}`}, {`"type":"elasticsearch"`, `{"errors":true,"items":[]}`},
	} {
		service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, reply.body) }))
		t.Cleanup(service.Close)
		id := admin.Post("destinations", `{"paused":true,"url":"`+service.URL+`",`+reply.settings+`}`).Want(http.StatusCreated).Text("id")
		check.Equal(t, reply.settings+" after "+reply.body, admin.Post("destinations/"+id+"/test", nil).OK().Text("ok"), "false")
	}
}

func TestAnnalTakesWhatItsOwnOTLPDestinationSends(t *testing.T) {
	t.Parallel()
	from, to := harness.Tenant(t), harness.Tenant(t)
	from.Write(`{"action":"doc.share","outcome":"denied","actor_id":"u1","ts":"2026-03-01T08:00:00Z"}`)
	created := from.Post("destinations", map[string]any{"type": "otlp", "url": to.URL("/v1/logs"), "token": to.NewKey("events.write").Key, "from_sequence": 1, "q": "-source:annal"})
	awaitStatus(t, from, "destinations/"+created.Want(http.StatusCreated).Text("id"), "lag", "0").OK(`"delivered":1`)
	to.Settle()
	check.Equal(t, "events", to.Count("action:doc.share outcome:denied actor_id:u1 ts:2026-03-01"), 1)
}
