package test

import (
	"bytes"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestAProcessWorksBesideThoseOfALaterRelease(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	admin, sql := site.Operator.NewTenant("t"), site.SQL()
	later, err := kv.OpenBucket[map[string]any](t.Context(), site.Backend.KV, tenant.StoredBucket)
	must(t, err)
	_, _, err = later.Change(t.Context(), "t", func(value *map[string]any, _ bool) error {
		(*value)["from_later"] = "kept"
		return nil
	})
	must(t, err)
	sql.Exec("ALTER TABLE events ADD COLUMN later String")
	sql.Exec("ALTER TABLE migrations ADD COLUMN runs_with UInt32")
	sql.Exec("INSERT INTO migrations (version, runs_with) SELECT max(version) + 1, max(version) FROM migrations")
	site.Restart()
	admin.Write(`{"action":"a"}`)
	admin.Do(http.MethodPatch, "settings", `{"ip":"truncate"}`).OK()
	later, err = kv.OpenBucket[map[string]any](t.Context(), site.Backend.KV, tenant.StoredBucket)
	must(t, err)
	value, _, err := later.Get(t.Context(), "t")
	must(t, err)
	check.Equal(t, "what the later release has stored", (*value)["from_later"], any("kept"))
	admin.Post("verify", nil).Want(http.StatusServiceUnavailable, "a process that has been upgraded")

	site.Stop()
	sql.Exec("INSERT INTO migrations (version, runs_with) SELECT max(version) + 1, max(version) FROM migrations")
	_, err = node.Start(t.Context(), site.Config)
	check.Holds(t, "the error", fmt.Sprint(err), "from a later release")
}

func TestACommandNeverFallsBackToAnotherInstallation(t *testing.T) {
	t.Parallel()
	cache := "XDG_CACHE_HOME=" + t.TempDir()
	start := func() *harness.Process {
		p := harness.NewProcess(t, "--clickhouse", harness.Database(t))
		p.Data = filepath.Join(p.Dir, datadir.Default)
		p.Env = append(p.Env, "ANNAL_DATA=", cache)
		p.Start()
		return p
	}
	stopped := start()
	stopped.Kill()
	running := start()
	stopped.Piping(`{"action":"astray"}`).Run("import", "-").Want(1, "is not running")
	stopped.Run("search", "--key", running.Admin.Key).Want(1, "is not running")
	elsewhere := running.Shell
	elsewhere.Dir = t.TempDir()
	elsewhere.Piping(`{"action":"a","actor_email":"ann@example.com"}`).Run("import", "-").Want(0, "Using the server at http://"+running.Address, running.Data)
	check.Equal(t, "events", pluck(running.Admin.Search(mine), "action"), []string{"a"})

	running.File("old.csv", "mine")
	for _, command := range []string{"erase --email ann@example.com", "export -o old.csv", "tenant delete default --now", "retention run", "key rotate some-id", "key revoke some-id"} {
		check.Holds(t, command, running.Piping("n\n").OnTerminal(200, strings.Fields(command)...), "[y/N]", "nothing was changed")
	}
	check.Equal(t, "the file", running.Read("old.csv"), "mine")
	check.Holds(t, "after a yes", running.Piping("y\n").OnTerminal(200, "erase", "--email", "ann@example.com"), "erased  1")
	check.Lacks(t, "with --yes", running.OnTerminal(200, "export", "-o", "old.csv", "--yes"), "[y/N]")
}

func TestAStartBeginsAgainWhenNATSDropsARequest(t *testing.T) {
	t.Parallel()
	var connections atomic.Int32
	front := harness.NewFront(t, nil, func(sent []byte) {
		if bytes.HasPrefix(sent, []byte("CONNECT ")) {
			connections.Add(1)
		}
		if at := bytes.Index(sent, []byte("PUB $KV.ANNAL_TENANTS.")); at >= 0 && connections.Load() == 1 {
			copy(sent[at:], "PUB $XX")
		}
	}, harness.StartNATS(t, nil, "--jetstream").Address)
	p := harness.NewRole(t, "ingest,enrich,sink,query", "nats://"+front.Address, harness.Database(t))
	p.Start()
	p.Operator.In("default").Settle()
	check.Holds(t, "the log", p.Err.String(), "starting again")
}
