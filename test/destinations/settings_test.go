package destinations

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestEachTypeIsSetUpTestedAndEditedOnTheCommandLine(t *testing.T) {
	t.Parallel()
	forEach(t, []string{"syslog", "otlp", "sentinel", "elasticsearch", "slack"}, func(t *testing.T, kind string) {
		d, shell := newDouble(t, kind), harness.Tenant(t).Shell()
		args := []string{"destination", "create", kind, "-", "--json", "--query", "action:none", "--ca-file", shell.File("ca.pem", "\uFEFF"+strings.ReplaceAll(d.ca, "\n", "\r\n"))}
		for member, value := range d.options {
			args = append(args, "--"+strings.ReplaceAll(member, "_", "-"), value)
		}
		if d.takesToken() {
			args = append(args, "--token", d.token)
		}
		id := harness.JSON(shell.Piping(d.url + "\r\n").Run(args...).Want(0).Out).Text("id")
		shell.Run("destination", "update", id, "--name", "The SIEM").Want(0, "The SIEM")
		shell.Run("destination", "test", id).Want(0, "took the test event")
		d.with(func() { check.Equal(t, "test events", len(d.events), 1) })
		check.Lacks(t, "the list", shell.Run("destination", "list", "--json").Want(0, kind).Out, d.token)
	})
}

func TestASettingThatCannotWorkIsRefusedWithItsCause(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	_, keyFile := harness.Certificate(t)
	key, err := os.ReadFile(keyFile)
	must(t, err)
	const local, stream = `"url":"https://127.0.0.1:1`, `"type":"sentinel","token":"s","url":"https://127.0.0.1:1` + sentinelStream + `"`
	for settings, cause := range map[string]string{
		`"type":"kafka"`: "elasticsearch, otlp",
		`"type":"syslog","url":"udp://127.0.0.1:1"`:                                             "tls:// or tcp://",
		`"type":"syslog","url":"tcp://127.0.0.1:70000"`:                                         "port",
		`"type":"syslog","url":"tcp://127.0.0.1:1","token":"t"`:                                 "takes no token",
		`"type":"syslog","url":"tcp://127.0.0.1:1","max_message_bytes":-1`:                      "from 480",
		`"type":"otlp","format":"cef",` + local + `"`:                                           "json or ocsf",
		`"type":"otlp","token_header":"Host",` + local + `"`:                                    "token_header",
		`"type":"slack","format":"ocsf",` + local + `"`:                                         "format must be json",
		`"type":"elasticsearch","index":"../_security",` + local + `"`:                          "index must be",
		`"type":"sentinel",` + local + `"`:                                                      "dataCollectionRules",
		stream:                                                                                  "client_id",
		stream + `,"client_id":"c","directory_id":"../x"`:                                       "directory_id",
		stream + `,"client_id":"c","token_url":"ftp://127.0.0.1:1"`:                             "token_url must start",
		`"type":"webhook","ca_certificate":` + string(marshal(string(key))) + `,` + local + `"`: "hold no key",
	} {
		admin.Post("destinations", `{"paused":true,`+settings+`}`).Want(http.StatusBadRequest, cause)
	}
}

func TestACredentialCannotBeReadBackOrSentElsewhere(t *testing.T) {
	t.Parallel()
	site, sentinel, slack := harness.Start(t, allowPrivate), newDouble(t, "sentinel"), newDouble(t, "slack")
	admin, path := site.Admin, sentinel.add(site.Admin, `"paused":true`)
	for _, change := range []string{`{"token_url":"` + slack.url + `"}`, `{"ca_certificate":""}`} {
		admin.Do(http.MethodPatch, path, change).Want(http.StatusBadRequest, "needs the token again")
	}
	host := strings.Split(slack.url, "/services")[0]
	for _, settings := range []string{`"type":"slack",` + slack.settings(), `"type":"webhook","secret_url":true,` + slack.settings(), `"type":"webhook","url":"` + host + `/hook?sig=` + serviceToken + `"`,
		`"type":"webhook","url":"` + host + `/hook?v=1&Authorization=` + serviceToken + `"`} {
		created := admin.Post("destinations", `{"paused":true,`+settings+`}`).Want(http.StatusCreated, `"secret_url":true`)
		check.Equal(t, "the URL that is shown", created.Text("url"), host+"/…")
		path = "destinations/" + created.Text("id")
		admin.Do(http.MethodPatch, path, `{"name":"n","url":"`+host+`/…"}`).OK()
		admin.Do(http.MethodPatch, path, `{"secret_url":false}`).Want(http.StatusBadRequest, "needs the URL again")
		if created.Text("type") == "slack" {
			admin.Post(path+"/test", nil).OK(`"ok":true`)
		}
		stored, err := site.Backend.KV.JS.KeyValue(t.Context(), "ANNAL_DESTINATIONS")
		must(t, err)
		entry, err := stored.Get(t.Context(), created.Text("id"))
		must(t, err)
		check.Lacks(t, "the control data", string(entry.Value()), serviceToken)
	}
	admin.Settle()
	check.Lacks(t, "what Annal shows", string(admin.Get("destinations").JSON+admin.Get("records").JSON)+site.Log.String(), serviceToken)
}

func TestACallerWithAFilterManagesOnlyDestinationsThatAreConfinedToIt(t *testing.T) {
	t.Parallel()
	site, d := harness.Start(t, allowPrivate), newDouble(t, "datadog")
	holder := func(filter string, scopes ...access.Scope) harness.Caller {
		return site.Admin.As(site.Admin.Post("viewer-tokens", map[string]any{"q": filter, "scopes": scopes}).Want(http.StatusCreated).Text("token"))
	}
	const lock = "team:red OR actor_email:ann@example.com"
	admin, red, blue := site.Admin, holder(lock, access.Destinations), holder("team:blue", access.Destinations)
	ids := admin.Write(`{"action":"a","team":"red"}`, `{"action":"b","actor_email":"ann@example.com"}`, `{"action":"a","team":"blue","ts":"2200-01-01"}`, `{"action":"c"}`)
	unconfined := d.add(admin, `"paused":true`, fmt.Sprintf(`"q":%q`, lock))
	path := d.add(red, `"from_sequence":1`, `"q":"action:a OR team:blue"`)
	awaitStatus(t, admin, path, "lag", "0").OK(`"confined_to":"` + lock + `"`)
	check.Equal(t, "sent within the filter", d.got("id"), ids[:1])
	check.Lacks(t, "what its maker sees", string(red.Get("destinations").OK(`"q":"action:a OR team:blue"`, `"confined":true`).JSON), "team:red")

	for _, editor := range []harness.Caller{red, admin} {
		editor.Do(http.MethodPatch, path, `{"q":""}`).OK(`"q":""`)
		awaitStatus(t, admin, path, "lag", "0")
		d.with(func() { d.events = nil })
		editor.Post(path+"/replay", `{"from_sequence":1}`).OK()
		awaitStatus(t, admin, path, "lag", "0")
		check.Equal(t, "sent without a q", d.got("id"), ids[:2])
	}
	red.Post(path+"/replay", `{"from":"2199-01-01"}`).Want(http.StatusBadRequest, "no event")
	red.Do(http.MethodPatch, path, `{"q":"actor_email:ann@example.com"}`).Want(http.StatusForbidden)
	red.Do(http.MethodPatch, path, `{"reveal_identities":true}`).Want(http.StatusForbidden)
	admin.Do(http.MethodPatch, path, `{"q":"actor_email:ann@example.com"}`).Want(http.StatusBadRequest, "only together with reveal_identities")

	blue.Get("destinations").OK(`"destinations":[]`)
	check.Equal(t, "what its maker lists", len(red.Get("destinations").At("destinations").List()), 1)
	for stranger, path := range map[*harness.Caller]string{&blue: path, &red: unconfined} {
		for _, route := range [][2]string{{http.MethodGet, ""}, {http.MethodPatch, ""}, {http.MethodPost, "/test"}, {http.MethodPost, "/replay"}, {http.MethodDelete, ""}} {
			stranger.Do(route[0], path+route[1], nil).Want(http.StatusNotFound)
		}
	}
	for range 4 {
		d.add(red, `"paused":true`)
	}
	red.Post("destinations", `{"type":"datadog",`+d.settings()+`}`).Want(http.StatusConflict, "under this credential's filter")
	d.add(blue, `"paused":true`)
	holder(lock, access.Destinations).Do(http.MethodDelete, path, nil).Want(http.StatusNoContent)
}

func TestTheMetricsShowPausedAndLaggingDestinationsAndNoJobThatIsOff(t *testing.T) {
	t.Parallel()
	site, d := harness.Start(t, allowPrivate), newDouble(t, "datadog")
	admin := site.Admin
	shows := func(failure, request string, isLagging bool) {
		t.Helper()
		eventually(t, fmt.Sprint("the metrics show ", failure, request, isLagging), func() bool {
			return admin.Metric(`annal_destinations_paused{cause="failure"}`) == failure && admin.Metric(`annal_destinations_paused{cause="request"}`) == request &&
				(admin.Metric("annal_delivery_lag_seconds") != "0") == isLagging
		})
	}
	d.meddle = func() int { return http.StatusServiceUnavailable }
	path := d.add(admin)
	awaitStatus(t, admin, path, "status", "retrying")
	shows("0", "0", true)
	d.with(func() { d.meddle = func() int { return http.StatusForbidden } })
	shows("1", "0", false)
	admin.Do(http.MethodPatch, path, `{"paused":true}`).OK()
	shows("0", "1", false)
	d.with(func() { d.meddle = nil })
	admin.Do(http.MethodPatch, path, `{"paused":false}`).OK()
	awaitStatus(t, admin, path, "lag", "0")
	shows("0", "0", false)
	check.Lacks(t, "the metrics", string(admin.Get("/metrics").JSON), "last_success_timestamp", "job_deadline")

	site.Config.Jobs.RetentionEvery, site.Config.Jobs.VerifyEvery = 7*day, 2*day
	site.Restart()
	for job, allowance := range map[string]time.Duration{"retention": 8 * day, "verify": 2*day + time.Hour} {
		eventually(t, job+" has its interval and its grace, counted from the start", func() bool {
			var deadline float64
			_, err := fmt.Sscan(site.Admin.Metric(`annal_job_deadline_timestamp_seconds{name="`+job+`"}`), &deadline)
			return err == nil && (time.Until(time.Unix(int64(deadline), 0))-allowance).Abs() < 10*time.Minute
		})
	}
}
