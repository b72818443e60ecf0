package test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestADeletedTenantStopsAndThenLeavesOnlyItsLastCheckpoint(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	site := harness.Start(t, func(cfg *node.Config) {
		cfg.Jobs.AllowPrivate, cfg.Jobs.Archive.Location, cfg.Jobs.ArchiveEvery = true, folder, 50*time.Millisecond
	})
	var delivered atomic.Int64
	receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { delivered.Add(1) }))
	defer receiver.Close()
	admin, operator, producer := site.Operator.NewTenant("doomed"), site.Operator.In("doomed"), site.Operator.NewProducer().In("doomed")
	js := producerConnection(t, site.NATS, producer.Key)
	publish := func() {
		_, err := js.Publish(t.Context(), "annal.events.doomed", []byte(`{"action":"late"}`))
		must(t, err)
	}
	site.Admin.Write(`{"action":"stays","actor_email":"ann@example.com"}`)
	admin.Do(http.MethodPatch, "settings", `{"redact_keys":["telltale"]}`).OK()
	admin.Post("destinations", `{"type":"webhook","url":"`+receiver.URL+`","q":"action:admin.org.undelete"}`).Want(http.StatusCreated)
	admin.Archived(numbered(300, `{"action":"a","actor_email":"ann@example.com"}`)...)
	finishedJob(t, admin, admin.Post("exports", nil).Want(http.StatusAccepted).Text("url"))
	token := admin.As(admin.Post("viewer-tokens", nil).Want(http.StatusCreated).Text("token"))
	hold := admin.Post("holds", `{"reason":"case"}`).Want(http.StatusCreated).Text("id")
	const path = "/v1/tenants/doomed"
	operator.Do(http.MethodDelete, path, nil).Want(http.StatusConflict, "legal hold")
	admin.Do(http.MethodDelete, "holds/"+hold, nil).Want(http.StatusNoContent)

	operator.Do(http.MethodDelete, path, nil).Want(http.StatusAccepted, "remove_at")
	admin.Get("events").Want(http.StatusUnauthorized, "deleted")
	token.Get("events").Want(http.StatusUnauthorized, "deleted")
	producer.Post("events", `{"action":"late"}`).Want(http.StatusGone)
	publish()
	operator.Post("undelete", nil).OK()
	operator.Post("undelete", nil).Want(http.StatusConflict)
	eventually(t, "the destination works again", func() bool { return delivered.Load() == 1 })
	check.Equal(t, "events after the undeletion", admin.Count("action:a"), 300)

	operator.Do(http.MethodDelete, path, nil).Want(http.StatusAccepted)
	publish()
	eventually(t, "the event is refused", func() bool { return strings.Contains(string(operator.Get("rejects").OK().JSON), "has been deleted") })
	site.Travel(71 * time.Hour)
	operator.Verify()
	site.Travel(2 * time.Hour)
	eventually(t, "the tenant has been removed", func() bool { return site.Operator.In("_annal").Count("action:admin.org.remove") == 1 })
	publish()
	site.Restart() // the sink reads SEALED again
	site.Admin.Settle()
	for _, table := range store.Tables[:len(store.Tables)-1] {
		check.Equal(t, "rows in "+table.Name, site.SQL().Int("SELECT count() FROM "+table.Name+" WHERE tenant_id = 'doomed'"), 0)
	}
	check.Equal(t, "copies of its settings", site.SQL().Int("SELECT count() FROM control_copies WHERE data LIKE '%telltale%'"), 0)
	eventually(t, "NATS has only the tenant itself, and the archive nothing", func() bool {
		buckets, err := site.Backend.KV.Buckets(t.Context())
		must(t, err)
		left := folderContent(t, folder)
		for _, name := range slices.DeleteFunc(buckets, func(name string) bool { return name == tenant.StoredBucket }) {
			must(t, site.Backend.KV.Dump(t.Context(), name, func(value kv.Raw) error {
				left += value.Key + string(value.Data)
				return nil
			}))
		}
		objects, _ := filepath.Glob(filepath.Join(folder, "doomed", "*", "*"))
		files, err := site.Backend.Streams.State(t.Context(), "OBJ_ANNAL_EXPORT_FILES")
		return !strings.Contains(strings.ReplaceAll(left, folderContent(t, folder), ""), "doomed") && len(objects) == 0 && err == nil && files.Msgs == 0
	})
	last, err := chain.OpenCheckpoint(string(operator.Get("checkpoint").OK().JSON), "doomed", site.Backend.Keyring.Trust)
	must(t, err)
	check.Equal(t, "the last checkpoint covers the log", last.Size > 300, true)
	operator.Get("events").Want(http.StatusGone)
	operator.Post("undelete", nil).Want(http.StatusGone)
	producer.Post("events", `{"action":"late"}`).Want(http.StatusGone)
	site.Operator.Post("/v1/tenants", `{"id":"doomed"}`).Want(http.StatusConflict, "cannot be used again")
	site.RunRetention()
	check.Equal(t, "the neighbour's events", site.Admin.Count("actor_email:ann@example.com"), 1)
	site.Admin.Verify()

	site.Operator.In("_annal").Verify()
	for _, id := range []string{"doomed", "nobody"} {
		site.SQL().Exec("INSERT INTO events SELECT * REPLACE ('" + id + "' AS tenant_id) FROM (SELECT * FROM events WHERE tenant_id = 'default' LIMIT 1)")
		failsWith(t, site.Operator.In("_annal"), id)
	}
}

func TestAProducerKeyCanBeBarredFromMakingTenants(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	barred := site.Operator.As(site.Operator.Post("/v1/keys", `{"name":"x","create_tenants":false}`).Want(http.StatusCreated, `"create_tenants":false`).Text("secret"))
	barred.In("default2").Post("events", `{"action":"a"}`).Want(http.StatusNotFound)
	js := producerConnection(t, site.NATS, barred.Key)
	_, err := js.Publish(t.Context(), "annal.events.default2", []byte(`{"action":"a"}`))
	check.Holds(t, "the error", fmt.Sprint(err), "cannot create")
	_, err = js.Publish(t.Context(), "annal.events.default", []byte(`{"action":"nats"}`))
	must(t, err)
	barred.Write(`{"action":"http"}`)
	check.Equal(t, "stored", pluck(site.Admin.Search(mine), "action"), []string{"nats", "http"})
	check.Equal(t, "tenants", site.Operator.Get("/v1/tenants").OK().Each("tenants", "id"), []string{"default"})

	site.Restart()
	check.Holds(t, "the keys", string(site.Operator.Get("/v1/keys").OK().JSON), `"create_tenants":false`, "last_used_at")
}

func TestAKeyExpiresWithAllThatItHasMade(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	until := func(d time.Duration) string {
		return `"expires_at":"` + time.Now().Add(d).Format(time.RFC3339Nano) + `"`
	}
	admin.Post("keys", `{"name":"x","scopes":["events.read"],`+until(-time.Second)+`}`).Want(http.StatusBadRequest, "in the future")
	lasting := admin.Post("keys", `{"name":"unused","scopes":["events.read"]}`).Want(http.StatusCreated)
	hourly := admin.NewKey("settings.manage", until(time.Hour))
	hourly.Post("keys", `{"name":"x","scopes":["events.read"],`+until(2*time.Hour)+`}`).Want(http.StatusForbidden, "expires at")
	hourly.Post("keys/"+lasting.Text("id")+"/rotate", nil).Want(http.StatusForbidden)
	hourly.Post("keys", `{"name":"child","scopes":["events.read"]}`).Want(http.StatusCreated, "expires_at")
	for _, key := range admin.Get("keys").OK().At("keys").List() {
		check.Equal(t, key.Text("name")+" has been used", key.Text("last_used_at") != "", key.Text("name") == "admin" || key.Text("name") == "test")
	}
	hourly.Do(http.MethodDelete, "keys/"+lasting.Text("id"), nil).Want(http.StatusNoContent)

	brief := admin.NewKey("events.read", until(6*time.Second))
	token := admin.As(brief.Post("viewer-tokens", nil).Want(http.StatusCreated).Text("token"))
	check.Equal(t, "the token says that it ends with its key", token.Get("me").OK().Int("expires_in") <= 6, true)
	admin.Shell().Run("key", "create", "x", "--scopes", "events.read", "--expires", "").Want(1, "--expires is empty")
	eventually(t, "the key has expired", func() bool { return brief.Get("me").Status == http.StatusUnauthorized })
	token.Get("me").Want(http.StatusUnauthorized, "expired")
}
