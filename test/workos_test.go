package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

const workosEvents, workosExports = "/audit_logs/events", "/audit_logs/exports"

// workosEvent is a request, in which more is further members of the event.
func workosEvent(organization, action, more string) string {
	return fmt.Sprintf(`{"organization_id":%q,"event":{%s"action":%q,"occurred_at":"2026-03-14T08:30:00Z","actor":{"id":"u_1","type":"user","name":"First Person"},`+
		`"targets":[{"id":"doc_1","type":"doc"},{"id":"u_2","type":"user","name":"Second Person"}],"context":{"location":"Oslo"}}}`, organization, more, action)
}

func schemasOf(action string) string { return "/audit_logs/actions/" + action + "/schemas" }

func TestAWorkOSEventIsStoredOnceAndFoundByEachTarget(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	sent := workosEvent(admin.Tenant, "doc.share", `"metadata":{"token":"hunter2"},`)
	keyed := admin.With("Idempotency-Key", "share-1")
	for _, body := range []string{sent, sent, strings.Replace(sent, "08:30", "08:31", 1), strings.Replace(sent, "03-14", "03-15", 1), strings.Replace(sent, "doc.share", "doc.other", 1)} {
		keyed.Post(workosEvents, body).OK(`{"success":true}`)
	}
	admin.Post(workosEvents, strings.Replace(sent, `"id":"u_2",`, "", 1)).Want(http.StatusUnprocessableEntity, `{"code":"event.targets.1.id is required","field":"event.targets.1.id"}`)
	admin.Post(workosEvents, strings.Replace(sent, "2026-03-14T08:30:00Z", "soon", 1)).Want(http.StatusBadRequest, "occurred_at")
	admin.Post(workosEvents, strings.Replace(sent, "hunter2", strings.Repeat("x", 512<<10), 1)).Want(http.StatusRequestEntityTooLarge, "512 KiB")
	admin.Settle()
	events := admin.Search("")
	check.Equal(t, "times", pluck(events, "ts"), []string{"2026-03-14T08:30:00Z", "2026-03-14T08:30:00Z", "2026-03-15T08:30:00Z"})
	admin.Get("events/" + events[0].Text("id")).OK("First Person")
	for _, q := range []string{"resource_id:doc_1", "u_2", "metadata.target_ids:u_2", "metadata.target_types:user"} {
		check.Equal(t, q, admin.Count(q), 3)
	}
	check.Lacks(t, "the records", string(admin.Get("records").OK().JSON), "hunter2", "Person")
	admin.Verify()
}

func TestWorkOSSchemasHaveVersionsAndOwners(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	operator, producer, owner := site.Operator, site.Operator.NewProducer(), site.Operator.NewTenant("org")
	schema := func(kind string) string {
		return `{"targets":[{"type":"doc"},{"type":"user"}],"metadata":{"type":"object","properties":{"n":{"type":"` + kind + `"}}}}`
	}
	for range 2 {
		owner.With("Idempotency-Key", "k").Post(schemasOf("own"), schema("number")).Want(http.StatusCreated, `"version":1`)
	}
	shell := owner.Shell()
	shell.Run("schema", "create", "own", shell.File("s.json", schema("string"))).Want(0, "audit_log_schema")
	shell.Run("schema", "create", "own", shell.File("s.json", schema("date"))).Want(1, "must be string, number")
	shell.Run("schema", "list", "own", "--before", "2").Want(0, `"number"`)
	owner.Post(schemasOf("own"), `{"targets":[]}`).Want(http.StatusCreated, `"version":3`)
	owner.Post(schemasOf("own"), `{"targets":[],"metadata":{"type":"object","minProperties":1}}`).Want(http.StatusBadRequest, "minProperties")
	owner.Post(schemasOf("wide"), `{"targets":[{"type":"`+strings.Repeat("x", 64<<10)+`"}]}`).Want(http.StatusConflict, "64 KiB")
	check.Equal(t, "a page", owner.Get(schemasOf("own"), "limit", "2").OK(`"after":"2"`).Each("data", "version"), []string{"3", "2"})
	check.Equal(t, "the one before", owner.Get(schemasOf("own"), "order", "asc", "before", "3").OK(`"before":null`).Each("data", "version"), []string{"1", "2"})
	site.Admin.Get(schemasOf("own")).OK(`"data":[]`)
	check.Equal(t, "logged", owner.Count("action:admin.schema.create resource_id:own"), 3)

	const text = `"metadata":{"n":"one"},`
	owner.Post(workosEvents, workosEvent("org", "own", text)).Want(http.StatusBadRequest, "invalid_audit_log_event", `"instancePath":"/metadata/n"`)
	owner.Post(workosEvents, workosEvent("org", "own", text+`"version":2,`)).OK()
	producer.Post(workosEvents, workosEvent("org", "own", `"version":3,`)).Want(http.StatusBadRequest, "/targets/1/type")
	producer.Post(workosEvents, workosEvent("org", "own", `"version":4,`)).Want(http.StatusBadRequest, "/version")
	// A tenant cannot keep the platform's events out of its log, and its schemas are nothing to another.
	producer.Post(workosEvents, workosEvent("org", "own", text)).OK()
	site.Admin.Post(workosEvents, workosEvent("default", "own", text)).OK()

	operator.Post(schemasOf("everyones"), schema("number")).Want(http.StatusCreated)
	owner.Post(schemasOf("everyones"), schema("string")).Want(http.StatusConflict, "every tenant")
	site.Restart()
	producer.Post(workosEvents, workosEvent("default", "everyones", text)).Want(http.StatusBadRequest, "/metadata/n")
	owner.Get(schemasOf("everyones")).OK(`"number"`)

	operator.Do(http.MethodDelete, "/v1/tenants/org?now=true", nil).Want(http.StatusAccepted)
	eventually(t, "only the installation's schemas are left", func() bool {
		var owners []string
		must(t, site.Backend.KV.Dump(t.Context(), tenant.SchemaBucket, func(value kv.Raw) error {
			owners = append(owners, value.Key)
			return nil
		}))
		return strings.Join(owners, " ") == "_annal"
	})
}

func TestAWorkOSExportsLinkOpensThatFileAloneWhileItsKeyLives(t *testing.T) {
	t.Parallel()
	admin, stranger := harness.Tenant(t), harness.Tenant(t)
	admin.Post(workosEvents, workosEvent(admin.Tenant, "doc.share", `"metadata":{"n":1},`)).OK()
	admin.Write(`{"action":"native","ts":"2026-03-14T09:00:00Z","resource_type":"team"}`, `{"action":"late","ts":"2026-04-01T00:00:00Z"}`)
	request := func(filters string) string {
		return fmt.Sprintf(`{%s"organization_id":%q,"range_start":"2026-03-14T00:00:00Z","range_end":"2026-03-15T00:00:00Z"}`, filters, admin.Tenant)
	}
	link := func(c harness.Caller, filters string) (id, path string) {
		id = c.Post(workosExports, request(filters)).Want(http.StatusCreated).Text("id")
		eventually(t, "the export is ready", func() bool {
			path = strings.TrimPrefix(c.Get(workosExports+"/"+id).OK().Text("url"), strings.TrimSuffix(c.URL("/"), "/"))
			return path != ""
		})
		return id, path
	}
	anyone := admin.As("")
	id, path := link(admin, `"targets":["user"],`)
	file := string(anyone.Get(path).OK("First Person", "Oslo").JSON)
	check.Equal(t, "by the second target's type", exported(t, "csv", file, "metadata"), []string{`{"n":1}`})
	stranger.Shell().Piping(file).Run("import", "-").Want(0, "1 new")
	check.Equal(t, "imported again", stranger.Count("actor_id:u_1 metadata.target_ids:u_2 metadata.n:1 ts:2026-03-14"), 1)

	key := admin.Post("keys", `{"name":"x","scopes":["events.read"]}`).Want(http.StatusCreated)
	reader := admin.As(key.Text("secret"))
	otherID, otherPath := link(reader, "")
	file = string(anyone.Get(otherPath).OK().JSON)
	check.Equal(t, "the range", exported(t, "csv", file, "action"), []string{"native", "doc.share"})
	check.Lacks(t, "a file without identities", file, "Person")
	reader.Post(workosExports, request(`"actor_names":["First Person"],`)).Want(http.StatusForbidden, "identities.read")
	reader.Get(workosExports + "/" + id).Want(http.StatusNotFound)
	stranger.Get(workosExports + "/" + id).Want(http.StatusForbidden)
	anyone.Get(strings.Replace(otherPath, otherID, id, 1)).Want(http.StatusUnauthorized, "not valid")
	admin.As(otherPath[strings.Index(otherPath, "=")+1:]).Get("events").Want(http.StatusUnauthorized)
	admin.Do(http.MethodDelete, "keys/"+key.Text("id"), nil).Want(http.StatusNoContent)
	anyone.Get(otherPath).Want(http.StatusUnauthorized, "revoked")
}

func TestWorkOSRetentionIsTheTenantsOwn(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	path := "/organizations/" + admin.Tenant + "/audit_logs_retention"
	admin.Get(path).OK(`{"retention_period_in_days":null}`)
	admin.Do(http.MethodPut, path, `{"retention_period":"12_MONTHS"}`).Want(http.StatusUnprocessableEntity, "retention_period")
	admin.Do(http.MethodPut, path, `{"retention_period":"3_MONTHS"}`).OK(`{"retention_period_in_days":90}`)
	admin.Get("retention").OK(`"retention_days":90`, "grace_until")
}
