package test

import (
	"bytes"
	"encoding/base64"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestALockedTokenSeesOnlyItsFilterAndExpires(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	admin := site.Admin
	seen := admin.Write(numbered(3, `{"action":"open","team":"blue","actor_email":"ann@example.com"}`)...)
	hidden := admin.Write(numbered(4, `{"action":"classified","team":"red","resource_id":"classified#"}`)...)
	job := admin.Post("exports", nil).Want(http.StatusAccepted).Text("id")
	site.Operator.NewTenant("other").Write(`{"action":"classified","team":"blue"}`)
	maker := admin.Post("keys", `{"name":"platform","scopes":["events.read"]}`).Want(http.StatusCreated)
	made := admin.As(maker.Text("secret")).Post("viewer-tokens", `{"q":"team:blue OR team:green"}`).Want(http.StatusCreated)
	check.Holds(t, "the URL", made.Text("url"), "/#tenant=default&token="+made.Text("token"))
	locked := admin.As(made.Text("token"))

	for _, q := range []string{"", "team:red", "team:red OR team:blue", "-team:blue OR action:*", "NOT (team:blue team:green)", "classified"} {
		want := len(seen)
		if q == "team:red" || q == "classified" {
			want = 0
		}
		check.Equal(t, "count of "+q, locked.Count(q), want)
		queued := locked.Post("exports", map[string]string{"q": q}).Want(http.StatusAccepted).Text("id")
		eventually(t, "the export is done", func() bool { return locked.Get("exports/"+queued).Text("status") == "done" })
		for _, reply := range []harness.Reply{
			locked.Get("events", "q", q), locked.Get("feed", "q", q), locked.Get("stats", "q", q, "group_by", "action,resource_id"),
			locked.Get("stats", "q", q, "group_by", "action", "interval", "day"), locked.Get("export", "q", q, "format", "csv"),
			locked.Get("export", "q", q, "format", "bundle", "from_sequence", "1"), locked.Get("exports/" + queued + "/download"), locked.Get("/api/v1/audit-events", "q", q),
		} {
			check.Lacks(t, "a reply to "+q, string(reply.OK().JSON), "classified", "ann@example.com")
			check.Equal(t, "a reply to "+q+" has events", strings.Contains(string(reply.JSON), "open"), want > 0)
		}
	}
	locked.Get("events", "q", "team:red) OR (team:red").Want(http.StatusBadRequest)
	for _, path := range []string{"actions", "events?team=red", "/v2/workspace/default/audit-logs", "/v2/workspace/default/audit-logs/export", "/api/v1/audits"} {
		check.Lacks(t, path, string(locked.Get(path).OK().JSON), "classified")
	}
	locked.Get("events/" + seen[0] + "/proof").OK("open")
	for _, path := range []string{"events/" + hidden[0], "events/" + hidden[0] + "/proof", "/api/v1/audit-events/" + hidden[0], "exports/" + job, "exports/" + job + "/download"} {
		locked.Get(path).Want(http.StatusNotFound)
	}
	for _, path := range []string{"records", "checkpoint", "consistency?from=1", "rejects", "keys", "/v1/tenants/other/events", "events?q=actor_email:ann@example.com"} {
		locked.Get(path).Want(http.StatusForbidden)
	}
	for _, path := range []string{"viewer-tokens", "verify", "events"} {
		locked.Post(path, "{}").Want(http.StatusForbidden)
	}

	parts := strings.Split(locked.Key, ".")
	claims, _ := base64.RawURLEncoding.DecodeString(parts[1])
	parts[1] = base64.RawURLEncoding.EncodeToString(bytes.Replace(claims, []byte("green"), []byte("red"), 1))
	admin.As(strings.Join(parts, ".")).Get("events").Want(http.StatusUnauthorized)
	brief := admin.As(admin.Post("viewer-tokens", `{"ttl_seconds":1}`).Want(http.StatusCreated).Text("token"))
	eventually(t, "the token has expired", func() bool { return brief.Get("events").Text("detail") == "the viewer token has expired" })
	admin.Do(http.MethodDelete, "keys/"+maker.Text("id"), nil).Want(http.StatusNoContent)
	locked.Get("events").Want(http.StatusUnauthorized, "revoked")
}

func TestTheDemoIsFilledOnceAndOnlyATerminalGetsTheSignInLink(t *testing.T) {
	t.Parallel()
	server := harness.NewProcess(t, "--demo", "--clickhouse", harness.Database(t))
	cmd := server.Command(server.Args...)
	screen, err := pty.Start(cmd)
	must(t, err)
	defer screen.Close()
	var shown harness.Buffer
	go func() { _, _ = io.Copy(&shown, screen) }()
	eventually(t, "the server has greeted", func() bool { return strings.Contains(shown.String(), "Next") })
	visitor := server.Operator.In("demo").As(regexp.MustCompile(`/#tenant=demo&token=(\S+)`).FindStringSubmatch(shown.String())[1])
	filled := visitor.Count(mine)
	if filled < 10_000 || visitor.Count("severity:error actor_email:owner@example.com") == 0 || visitor.Verify() < filled {
		t.Errorf("the demo has %d events", filled)
	}
	visitor.Do(http.MethodPut, "retention", `{"retention_days":90}`).OK()
	check.Equal(t, "events in the default tenant", server.Operator.Count(mine), 0)
	must(t, cmd.Process.Signal(syscall.SIGTERM))
	must(t, cmd.Wait())

	server.Start()
	check.Equal(t, "events after another start", visitor.Count(mine), filled)
	check.Lacks(t, "the log", server.Err.String(), "token=")
	check.Holds(t, "the policy", visitor.Get("/").OK().Header.Get("Content-Security-Policy"), "default-src 'none'", "frame-ancestors 'none'")
	server.Stop()
	server.Run(append(server.Args, "--frame-origins", "https://a.example.com; script-src *")...).Want(1, "is not an origin")
}

func TestAStoredFilterFindsPeopleOnlyIfItsMakerCould(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, func(cfg *node.Config) { cfg.Jobs.AllowPrivate = true })
	site.Admin.Write(`{"action":"a","actor_id":"u1","actor_name":"Zed Example"}`)
	receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer receiver.Close()
	for found, maker := range []harness.Caller{site.Admin.NewKey("settings.manage"), site.Admin} {
		check.Equal(t, "found by a token", maker.As(maker.Post("viewer-tokens", `{"q":"zed"}`).Want(http.StatusCreated).Text("token")).Count(""), found)
		path := "destinations/" + maker.Post("destinations", map[string]any{"type": "webhook", "url": receiver.URL, "q": "zed", "from_sequence": 1}).Want(http.StatusCreated).Text("id")
		eventually(t, "the destination has passed the event", func() bool { return maker.Get(path).Int("cursor") > 0 })
		check.Equal(t, "found by a destination", maker.Get(path).Int("delivered"), found)
	}
}

func TestAnOperatorsViewerTokenIsLoggedAsTheOperatorIs(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	viewer := site.Admin.As(site.Operator.Post("viewer-tokens", "{}").Want(http.StatusCreated).Text("token"))
	viewer.Get("events").OK()
	viewer.In("other").Get("events").Want(http.StatusForbidden)
	site.Admin.Settle()
	check.Equal(t, "accesses", site.Admin.Count("action:super_admin.access"), 2)
}

func TestALongPollEndsWithItsToken(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	brief := admin.As(admin.Post("viewer-tokens", `{"q":"action:late","ttl_seconds":3}`).Want(http.StatusCreated).Text("token"))
	polled := make(chan harness.Reply)
	go func() {
		reply, _ := brief.Try(http.MethodGet, "feed?wait=60", nil)
		polled <- reply
	}()
	eventually(t, "the token has expired", func() bool { return brief.Get("me").Status == http.StatusUnauthorized })
	admin.Write(`{"action":"late"}`)
	check.Equal(t, "the status", (<-polled).Status, http.StatusUnauthorized)
}

func TestAReaderWithManyExportsDisplacesOnlyItsOwn(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	busy := admin.As(admin.Post("viewer-tokens", `{"q":"action:none"}`).Want(http.StatusCreated).Text("token"))
	queue := func(c harness.Caller) string {
		return "exports/" + c.Post("exports", nil).Want(http.StatusAccepted).Text("id")
	}
	kept, displaced := queue(admin), []string{queue(busy), queue(busy)}
	for _, path := range append(displaced, kept) {
		eventually(t, "the export is done", func() bool { return admin.Get(path).Text("status") == "done" })
	}
	for range 98 {
		queue(busy)
	}
	admin.Get(displaced[0]).Want(http.StatusNotFound)
	admin.Get(kept + "/download").OK()
}
