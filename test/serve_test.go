package test

import (
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func folderContent(t testing.TB, dir string) string {
	t.Helper()
	var all strings.Builder
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			content, _ := os.ReadFile(path)
			all.Write(content)
		}
		return nil // a running server removes files
	}))
	return all.String()
}

func TestTheQuickStartWorksAndSIGTERMLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	server := harness.NewProcess(t)
	server.Env = server.Env[:3] // the server makes its own operator key
	server.Start()
	check.Holds(t, "the greeting", server.Err.String(), server.Server().URL, " import ")
	example, err := filepath.Abs("../examples/events.jsonl")
	must(t, err)
	server.Run("import", example).Want(0, "12 new, 0 duplicate, 0 rejected")
	server.Run("search", "outcome:denied").Want(0, "dashboard.delete", "analyst@example.com")
	server.Run("stats", "--by", "action").Want(0, "user.login", "█", "12 events")
	server.Run("verify").Want(0, "OK: 12 records")
	server.Run("tenant", "create", "acme", "--plan", "business").Want(0, "business")
	server.Run("tenant", "list").Want(0, "acme", "default")
	key := harness.JSON(server.Run("key", "create", "ci", "--tenant", "acme", "--scopes", "events.read", "--json").Want(0).Out)
	server.Run("search", "--tenant", "acme", "--key", key.Text("secret")).Want(0, "api_key.create")
	server.Run("key", "revoke", key.Text("id"), "--tenant", "acme").Want(0)
	server.Run("search", "--tenant", "acme", "--key", key.Text("secret")).Want(1, "revoked")
	server.Run("search", "--url", "http://"+harness.Address()).Want(1, "--url needs --key")
	for _, path := range []string{"/healthz", "/readyz"} {
		server.Admin.As("").Get(path).OK()
	}
	check.Lacks(t, "the metrics", string(server.Admin.As("").Get("/metrics").OK("annal_sealed_total", "annal_stream_fill_ratio").JSON), "acme")
	for name, want := range map[string]fs.FileMode{".": 0o700, "master.key": 0o600, "operator.key": 0o600, "admin.key": 0o600, "server.json": 0o600} {
		info, err := os.Stat(filepath.Join(server.Data, name))
		must(t, err)
		check.Equal(t, "the mode of "+name, info.Mode().Perm(), want)
	}

	server.Admin.Post("events", strings.Join(numbered(5000, `{"action":"last"}`), "\n")).Want(202)
	children := server.Children()
	check.Equal(t, "children", len(children), 1)
	check.Equal(t, "exit code", server.Stop(), 0)
	check.Equal(t, "the engine is alive", harness.Alive(children[0]), false)
	check.Lacks(t, "the log", server.Err.String(), "WARN", "ERROR")
	server.Run("search").Want(1, "annal serve")
	server.Start()
	check.Holds(t, "the metrics", string(server.Admin.Get("/metrics").JSON), "annal_stored_total 0")
	check.Equal(t, "events readable at once", server.Admin.Count("action:last"), 5000)
	server.Run("import", example).Want(0, "0 new, 12 duplicate")
}

func TestAStartThatCannotWorkSaysWhatToDo(t *testing.T) {
	t.Parallel()
	running := harness.Serve(t)
	busy, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer busy.Close()
	attempt := func(env string, args ...string) harness.Result {
		p := harness.NewProcess(t)
		p.Env = append(p.Env, strings.Fields(env)...)
		return p.Run(append([]string{"serve"}, args...)...)
	}
	attempt("", "--data", running.Data).Want(1, "in use by another annal", "--data")
	attempt("", "--listen", busy.Addr().String()).Want(1, "address already in use", "--listen")
	attempt("", "--nats-listen", busy.Addr().String()).Want(1, "address already in use", "--nats-listen")
	attempt("PATH=/nowhere XDG_CACHE_HOME="+t.TempDir()).Want(1, "npm is needed once", "--clickhouse DSN")
	attempt("ANNAL_MASTER_KEY=short").Want(1, "at least 32 characters")
	attempt("ANNAL_PARTITIONS=many").Want(1, "ANNAL_PARTITIONS")
	attempt("", "--roles", "query").Want(1, "--nats and --clickhouse")
	check.Lacks(t, "the error", attempt("", "--clickhouse", "clickhouse://annal:hunter2@"+harness.Address()).Want(1, "check --clickhouse").Err, "hunter2")
	check.Lacks(t, "the error", attempt("", "--nats", "nats://annal:hunter2@"+harness.Address()).Want(1, "check --nats").Err, "hunter2")

	running.Admin.Write(`{"action":"a"}`)
	running.Stop()
	attempt("ANNAL_MASTER_KEY="+strings.Repeat("x", 32), "--data", running.Data).Want(1, "not the one that this installation was created with")
	running.Start()
	check.Equal(t, "records after a wrong key was tried", running.Admin.Verify(), 1)
}

func TestEmbeddedClickHouseNeedsAPasswordAndItsReaderSeesOnlyTheView(t *testing.T) {
	t.Parallel()
	server := harness.Serve(t)
	server.Admin.Write(`{"action":"a","actor_email":"ann@example.com"}`)
	engine := server.Children()
	defer func() { check.Equal(t, "the engine's process", server.Children(), engine) }()
	logins := harness.JSON(server.Run("sql", "--json").Want(0).Out)
	for _, dsn := range []string{logins.Text("native"), logins.Text("http")} {
		for _, user := range []*url.Userinfo{nil, url.User("default"), url.User("annal"), url.UserPassword("annal", "guess"), url.User("annal_reader")} {
			address, err := url.Parse(dsn)
			must(t, err)
			if address.User, address.Path = user, ""; harness.OpenSQL(t, address.String()).Try("SELECT 1") == nil {
				t.Errorf("%s let %q in", address.Scheme, user)
			}
		}
		address, err := url.Parse(dsn)
		must(t, err)
		stray, err := net.Dial("tcp", address.Host)
		must(t, err)
		_, _ = stray.Write([]byte("\xff\xfe not the protocol\r\n\r\n"))
		_, _ = io.ReadAll(io.LimitReader(stray, 1))
		must(t, stray.Close())
		reader := harness.OpenSQL(t, dsn)
		check.Holds(t, "the view", reader.Strings("SELECT actor_email FROM audit_events")[0], "id:")
		for _, statement := range []string{"SELECT * FROM vault", "SELECT * FROM events", "SELECT * FROM file('config.xml', 'LineAsString')",
			"INSERT INTO events (id) VALUES ('x')", "DROP VIEW audit_events", "SELECT query FROM system.processes"} {
			if reader.Try(statement) == nil {
				t.Errorf("the reader could run %s", statement)
			}
		}
	}
}

func TestASigningKeyThatIsGivenIsNotStored(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, func(cfg *node.Config) { cfg.Keys.Signing = strings.Repeat("s", 32) })
	site.Admin.Write(`{"action":"a"}`)
	site.Admin.Verify()
	site.Stop()
	for key, cause := range map[string]string{"": "give it ANNAL_SIGNING_KEY", strings.Repeat("x", 32): "is not the one"} {
		site.Config.Keys.Signing = key
		_, err := node.Start(t.Context(), site.Config)
		check.Holds(t, "the error", fmt.Sprint(err), cause)
	}
}
