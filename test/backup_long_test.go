//go:build long

package test

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestABackupOfExternalServersUnderLoadHasAllThatWasAcknowledged(t *testing.T) {
	t.Parallel()
	s3 := harness.StartS3(t)
	location := "s3://" + s3.Bucket(t, false) + "/monday"
	role := func() *harness.Process {
		p := harness.NewRole(t, "ingest,enrich,sink,query", "nats://"+harness.StartNATS(t, nil, "--jetstream").Address, harness.Database(t))
		p.Env = append(p.Env, s3.Env()...)
		return p
	}
	live, restored := role(), role()
	live.Start()
	ledger := harness.Produce(t, 5, 50, 50*time.Millisecond, harness.OverHTTP(live.Operator.NewProducer()))
	leak := live.Admin.Write(`{"action":"a","message":"leaked text","actor_email":"ann@example.com","idempotency_key":"k"}`)[0]
	live.Operator.Post("events/"+leak+"/expunge", `{"reason":"r","remove":["leaked"]}`).OK()
	ledger.Progress(t, 1000)
	before := ledger.Now()
	live.Run("backup", "-o", location).Want(0, "cannot be restored without the master key")
	live.Run("backup", "-o", "copy", "--url", live.Address, "--key", harness.OperatorKey).Want(0)
	ledger.Stop()
	check.Lacks(t, "the backup", live.Read("copy"), harness.MasterKey, harness.OperatorKey, "example.com")

	for master, cause := range map[string]string{"": "set ANNAL_MASTER_KEY", strings.Repeat("x", 32): "when the backup was made"} {
		wrong := restored.Shell
		wrong.Env = append(slices.Clone(wrong.Env), "ANNAL_MASTER_KEY="+master)
		wrong.Run("restore", location).Want(1, cause)
	}
	live.Run("restore", location).Want(1, "is not empty")
	restored.Run("restore", location).Want(0)
	restored.Start()
	before.Audit(t, restored.Operator)
	restored.Admin.Get("events/" + leak).Want(http.StatusGone)
	restored.Admin.Post("events?wait=true", `{"action":"a","message":"leaked text","actor_email":"ann@example.com","idempotency_key":"k"}`).Want(http.StatusCreated, `"duplicates":1`)
	restored.Admin.Verify()
}

func TestARestoreCatchesUpFromAnArchiveThatIsAhead(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	// The clock of this site can move, so it stands in for the server between two runs of the real command.
	site := harness.Start(t, func(cfg *node.Config) {
		cfg.ClickHouse, cfg.Jobs.Archive.Location, cfg.Jobs.ArchiveEvery = "", folder, 50*time.Millisecond
	})
	admin, month, shell := site.Admin, site.Operator.NewTenant("month", `"plan":"free"`), harness.NewShell(t)
	leaked := admin.Post("keys", `{"name":"leaked","scopes":["events.read"]}`)
	admin.Write(`{"action":"early","actor_email":"erased@example.com"}`, `{"action":"early","actor_email":"kept@example.com"}`)
	month.Write(numbered(300, `{"action":"old","actor_email":"expired@example.com"}`)...)
	site.Operator.NewTenant("doomed").Write(`{"action":"a","actor_email":"doomed@example.com"}`)
	site.Operator.NewTenant("sudden")
	shell.Env = append(shell.Env, "ANNAL_OPERATOR_KEY="+harness.OperatorKey)
	shell.Run("backup", "--data", site.Config.Data, "-o", "copy", "--with-keys").Want(0)

	site.Operator.Do(http.MethodDelete, "/v1/tenants/doomed?now=true", nil).Want(http.StatusAccepted)
	admin.Post("erasures", `{"email":"erased@example.com"}`).OK(`"erased":1`)
	admin.Do(http.MethodDelete, "keys/"+leaked.Text("id"), nil).Want(http.StatusNoContent)
	month.Archived(numbered(300, `{"action":"old"}`)...)
	site.Travel(31 * day)
	site.RunRetention().OK(`"through_sequence":602`)
	month.Archived(`{"action":"new"}`)
	site.Operator.NewTenant("later").Archived(`{"action":"a"}`)
	keyed := numbered(700, `{"action":"keyed","idempotency_key":"#","ts":"2026-03-01T08:00:00Z"}`)
	admin.Archived(keyed...)
	records := admin.Get("records").OK().JSON
	admin.Archived(`{"action":"last"}`)
	auditor := admin.Shell()
	auditor.Run("verify", "--checkpoint", "newest").Want(0)
	eventually(t, "the removal is archived", func() bool {
		return site.Operator.In("_annal").Get("events", "action", "admin.org.remove").Text("events.0.worm_ref") != ""
	})
	site.Operator.NewTenant("reprieved").Archived(`{"action":"a"}`)
	site.Operator.Do(http.MethodDelete, "/v1/tenants/reprieved", nil).Want(http.StatusAccepted)
	site.Operator.Do(http.MethodDelete, "/v1/tenants/sudden?now=true", nil).Want(http.StatusAccepted)
	eventually(t, "a deletion is archived, if not yet its removal", func() bool {
		return site.Operator.In("_annal").Get("events", "action", "admin.org.delete", "resource_id", "sudden").Text("events.0.worm_ref") != ""
	})
	site.Stop()

	site.Config.Data = filepath.Join(t.TempDir(), "new")
	shell.Run("restore", "copy", "--data", site.Config.Data, "--archive", folder).Want(0, "default: 704 records restored, 0 still missing", "month: 2 records restored", "later: 3 records")
	site.Restart()
	check.Equal(t, "the records", admin.Get("records", "to_sequence", "705").OK().JSON, records)
	check.Equal(t, "restores in the chain", pluck(admin.Search("action:admin.restore"), "resource_type"), []string{"archive", "backup"})
	admin.Post("events?wait=true", keyed[699]).Want(http.StatusCreated, `"duplicates":1`)
	admin.Shell().Run("verify", "--checkpoint", filepath.Join(auditor.Dir, "newest")).Want(0)
	check.Equal(t, "kept", kept(month), "new")
	site.Operator.In("later").Verify()
	admin.As(leaked.Text("secret")).Get("events").Want(http.StatusUnauthorized)
	_, server, _ := datadir.Find(site.Config.Data)
	eventually(t, "the tenant is removed again", func() bool { return !site.Backend.Tenants.Get("doomed").Deletion.RemovedAt.IsZero() })
	check.Equal(t, "deleted for good", []bool{site.Backend.Tenants.IsRemoved("sudden"), site.Backend.Tenants.IsRemoved("reprieved")}, []bool{true, false})
	check.Equal(t, "the vault", harness.OpenSQL(t, server.ClickHouse).Strings("SELECT value FROM vault"), []string{"kept@example.com"})
	admin.Archived(`{"action":"next"}`)
	shell.Run("verify", "--archive", folder, "--verifier-key", string(admin.Get("/v1/verifier-key").JSON)).Want(0)
}

func TestABackupOfAStoppedFolderOfFormat1DoesNotUpgradeIt(t *testing.T) {
	t.Parallel()
	var f fixture
	server := unpackFixture(t, "testdata/format1", &f)
	server.Run("backup", "-o", "copy").Want(0, "in format 1")
	check.Equal(t, "the folder is of format 1", datadir.Dir(server.Data).IsFormat1(), true)
	must(t, os.RemoveAll(server.Data))
	server.Run("restore", "copy").Want(0)
	check.Equal(t, "the restored one is", datadir.Dir(server.Data).IsFormat1(), false)
}
