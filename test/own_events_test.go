package test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestTheInstallationHasALogThatOnlyTheOperatorReads(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	own, producer := site.Operator.In("_annal"), site.Operator.NewProducer()
	site.Operator.NewTenant("made")
	producer.In("overhttp").Write(`{"action":"a"}`)
	js := producerConnection(t, site.NATS, producer.Key)
	for _, tenant := range []string{"overnats", "_annal"} {
		_, err := js.Publish(t.Context(), "annal.events."+tenant, []byte(`{"action":"planted"}`))
		must(t, err)
	}
	eventually(t, "the tenants are logged", func() bool { return own.Count("action:admin.org.create") == 3 })
	site.Restart()
	check.Equal(t, "tenants", slices.Sorted(slices.Values(pluck(own.Search("action:admin.org.create"), "resource_id"))), []string{"made", "overhttp", "overnats"})
	check.Equal(t, "producer keys, and producers' events", []int{own.Count("action:api_key.create"), own.Count(mine)}, []int{1, 0})
	own.Verify()
	check.Lacks(t, "the list of tenants", string(site.Operator.Get("/v1/tenants").OK().JSON), "_annal")
	for _, c := range []harness.Caller{own, producer.In("_annal"), site.Admin.In("_annal")} {
		for _, path := range []string{"events", "keys", "viewer-tokens", "holds", "erasures", "expunge"} {
			c.Post(path, `{}`).Want(http.StatusForbidden)
		}
		c.Do(http.MethodPut, "retention", `{"retention_days":1}`).Want(http.StatusForbidden)
	}
	site.Admin.In("_annal").Get("events").Want(http.StatusForbidden)
	site.Operator.Post("/v1/tenants", `{"id":"_annal"}`).Want(http.StatusBadRequest)
}

func TestNoProducerPassesForAnnalInAnyDialect(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	admin.NewKey("events.write", `"team":"red"`)
	genuine := admin.Search("action:api_key.create")[0]
	copied := strings.NewReplacer(`"metadata":{`, `"metadata":{"Recorded_By":"annal",`, `"source":"annal"`, `"source":"\u0430nnal\u200b"`).Replace(string(genuine))
	admin.Write(string(genuine), copied)
	check.Equal(t, "sources", pluck(admin.Search("action:api_key.create"), "source"), []string{"annal", "", ""})
	newestFirst := []string{"producer", "producer", "annal"}
	lumoauth, lucaro := "/orgs/"+admin.Tenant+"/api/v1/admin/audit-logs", "/v2/workspace/"+admin.Tenant+"/audit-logs"
	check.Equal(t, "lumoauth", admin.Get(lumoauth).OK().Each("data.data", "metadata.recorded_by"), newestFirst)
	check.Equal(t, "lucaro", admin.Get(lucaro).OK().Each("data", "context.recorded_by"), newestFirst)
	collector := admin.Get("/api/v1/audits").OK()
	check.Equal(t, "collector", collector.Each("results", "logEntity.details.recorded_by"), newestFirst)
	check.Equal(t, "its services", collector.Each("results", "serviceName"), []string{"producer:annal", "producer:annal", "annal"})
	for service, total := range map[string]int{"annal": 1, "producer:annal": 2} {
		check.Equal(t, service, admin.Get("/api/v1/audits", "service_name", service).OK().Int("metaData.total"), total)
	}
	prefix := genuine.Text("metadata.key_prefix")
	check.Equal(t, "lumi", admin.Get("/api/v1/dashboard/api-keys/events", "team", "red").OK().Each("events", "keyPrefix"), []string{"producer:" + prefix, "producer:" + prefix, prefix})
	for _, path := range []string{lumoauth + "/export", lucaro + "/export"} {
		check.Equal(t, "producers in "+path, strings.Count(string(admin.Get(path, "action", "api_key.create").OK().JSON), `""recorded_by"":""producer""`), 2)
	}
}

func TestReadingInBulkIsLoggedOnceForEachCredential(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	for _, reader := range []harness.Caller{admin, admin.NewKey("events.read")} {
		for range 3 {
			reader.Get("records").OK()
			reader.Get("feed").OK()
		}
	}
	admin.Settle()
	const records, feed = "/v1/tenants/{tenant}/records", "/v1/tenants/{tenant}/feed"
	check.Equal(t, "logged", pluck(admin.Search("action:export.read"), "metadata.route_template"), []string{records, feed, records, feed})
}

func TestAViewerTokenEndsWithTheSecretThatMadeIt(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	key := admin.Post("keys", `{"name":"backend","scopes":["events.read"]}`).Want(http.StatusCreated)
	tokenOf := func(key harness.Reply) harness.Caller {
		return admin.As(admin.As(key.Text("secret")).Post("viewer-tokens", nil).Want(http.StatusCreated).Text("token"))
	}
	rotate := func(grace string) harness.Reply {
		return admin.Post("keys/"+key.Text("id")+"/rotate", `{"grace_seconds":`+grace+`}`).OK()
	}
	first := tokenOf(key)
	second := tokenOf(rotate("3600"))
	first.Get("events").OK()
	third := tokenOf(rotate("0"))
	first.Get("events").Want(http.StatusUnauthorized, "rotated")
	second.Get("events").Want(http.StatusUnauthorized, "rotated")
	third.Get("events").OK()
	admin.Do(http.MethodDelete, "keys/"+key.Text("id"), nil).Want(http.StatusNoContent)
	third.Get("events").Want(http.StatusUnauthorized, "revoked")
}
