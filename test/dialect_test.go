package test

import (
	"fmt"
	"net/http"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

const (
	lumoauthPath  = "/orgs/default/api/v1/admin/audit-logs"
	lucaroPath    = "/v2/workspace/default/audit-logs"
	collectorPath = "/api/v1/audits"
	edmPath       = "/api/v1/audit-events"
	lumiPath      = "/api/v1/dashboard/api-keys/events"
	publicKeyID   = "6f1d0c1e-0000-4000-8000-000000000001"
	secretKeyID   = "6f1d0c1e-0000-4000-8000-000000000002"

	lumoauthEntry = `{"id":"old-1","orgId":"default","eventType":"user.login","action":"login","severity":"info","actorId":"u_1","actorType":"user","actorEmail":"ann@example.com",` +
		`"targetId":"u_1","targetType":"user","ipAddress":"203.0.113.9","userAgent":"Firefox","result":"success","metadata":{"mfaMethod":"passkey"},"createdAt":"2026-03-02T08:00:00Z"}`
	lucaroEntry = `{"id":"old-2","timestamp":"2026-03-03T23:59:59Z","actor":{"id":"u_2","email":"bo@example.com","type":"user"},"action":"dashboard.update",` +
		`"resource":{"type":"dashboard","id":"d_9","name":"Churn"},"changes":{"title":{"old":"Draft","new":"Churn"}},"context":{"ip_address":"198.51.100.4","user_agent":"Safari","project_id":"p_1"}}`
	collectorEntry = `{"serviceName":"gatekeeper","logType":"AUTHORIZATION_DECISION","sourceType":"POLICY_ENGINE","createTime":"2026-03-04T10:30:00Z",` +
		`"logEntity":{"message":"Not allowed to edit","details":{"subject":"u_3","resource":"doc_5","action":"edit","decision":"deny"}}}`
	edmEntry = `{"ts":"2026-03-05T12:00:00Z","action":"accounts.update","actor_type":"user","actor_id":"u_4","impersonated_user_id":"u_5","resource_type":"Person","resource_id":"per_7",` +
		`"outcome":"error","reason":"quota","before":{"seats":1},"after":{"seats":2},"ip":"192.0.2.8","user_agent":"cli","request_id":"r-1","policy_decision_ids":["dec_1","dec_2"],"source_type":"backend"}`
)

func lumiLine(event, keyID, keyType string) string {
	return fmt.Sprintf(`{"time":"2026-03-06T09:00:00Z","audit_schema":"lumi.audit.v1","audit_event":"api_key.%s","audit_category":"api_key","audit_operation":%[1]q,"audit_outcome":"success",`+
		`"actor_type":"oidc_user","actor_user_ref":"user-123","team_slug":"red","resource_type":"api_key","resource_id":%q,"key_type":%q,"key_prefix":"lumi_%[3]s_live"}`, event, keyID, keyType)
}

func TestEachPublishedExampleWorksWithCurl(t *testing.T) {
	t.Parallel()
	server := harness.Serve(t, "--clickhouse", harness.Database(t), "--jwt-secret", jwtSecret)
	admin := server.Admin
	id := strings.TrimPrefix(admin.Write(lumoauthEntry, lucaroEntry, lumiLine("create", publicKeyID, "pk"),
		fmt.Sprintf(`{"action":"recent.thing","ts":%q}`, time.Now().Add(-time.Hour).Format(time.RFC3339)))[0], "evt_")
	curl := func(status int, path string, args ...string) harness.JSON {
		t.Helper()
		out, err := exec.Command("curl", append([]string{"-sS", "--noproxy", "*", "-w", "\n%{http_code}", admin.URL(path)}, args...)...).Output()
		must(t, err)
		at := strings.LastIndexByte(string(out), '\n')
		if string(out[at+1:]) != strconv.Itoa(status) {
			t.Fatalf("%s: want %d: %s", path, status, out)
		}
		return harness.JSON(out[:at])
	}
	apiKey, bearer, asJSON := "Authorization: ApiKey "+admin.Key, "Authorization: Bearer "+admin.Key, "Content-Type: application/json"
	same := func(got harness.JSON, want string) {
		t.Helper()
		check.Equal(t, "the reply", strings.TrimSpace(string(got)), want)
	}
	entry := strings.Replace(lumoauthEntry, "old-1", id, 1)

	same(curl(200, lumoauthPath+"?startDate=2026-03-01T00:00:00Z&endDate=2026-03-02T08:00:00Z&limit=50", "-H", apiKey),
		`{"data":{"data":[`+entry+`],"meta":{"limit":50,"page":1,"total":1,"totalPages":1}}}`)
	same(curl(200, lumoauthPath+"/"+id, "-H", apiKey), `{"data":{"data":`+entry+`}}`)
	same(curl(200, lumoauthPath+"/stats", "-H", apiKey).At("data.data.0"), `{"action":"api_key.create","count":1}`)
	same(curl(200, lumoauthPath+"/actions", "-H", apiKey), `{"data":{"data":["api_key.create","create","dashboard.update","login","recent.thing","thing","update","user.login"]}}`)
	const quarter = "&startDate=2026-01-01T00:00:00Z&endDate=2026-03-31T23:59:59Z"
	check.Equal(t, "CSV", exported(t, "csv", string(curl(200, lumoauthPath+"/export?format=csv"+quarter, "-H", apiKey)), "eventType"), []string{"api_key.create", "dashboard.update", "user.login"})
	check.Equal(t, "JSON", exported(t, "json", string(curl(200, lumoauthPath+"/export?format=json"+quarter, "-H", apiKey)), "id")[2], id)
	same(curl(200, lumoauthPath+"/retention", "-H", apiKey), `{"data":{"data":{"autoDelete":true,"retentionDays":0}}}`)
	same(curl(200, lumoauthPath+"/retention", "-X", "PUT", "-H", apiKey, "-H", asJSON, "-d", "{\n\"retentionDays\": 365,\n\"autoDelete\": true\n}"),
		`{"data":{"data":{"autoDelete":true,"retentionDays":365}}}`)
	check.Equal(t, "native retention", admin.Get("retention").OK().Int("retention_days"), 365)

	listed := curl(200, lucaroPath, "-H", bearer, "-G", "-d", "start_date=2026-03-01", "-d", "end_date=2026-03-03", "-d", "action=dashboard.*", "-d", "actor_email=bo@example.com")
	same(listed, `{"data":[`+strings.Replace(lucaroEntry, "old-2", listed.Text("data.0.id"), 1)+`],"next_cursor":null}`)
	recent := exported(t, "csv", string(curl(200, lucaroPath+"/export", "-H", bearer, "-d", `{"format": "csv", "date_range": "last_1_days", "action": "*.thing"}`)), "action")
	check.Equal(t, "the last day", recent, []string{"recent.thing"})
	curl(200, lucaroPath+"/export", "-H", bearer, "-d", `{"format": "csv", "date_range": "last_90_days"}`)

	created := curl(201, collectorPath, "-H", bearer, "-H", asJSON, "-d", `{"audit":`+collectorEntry+`}`)
	audit := `{"id":"` + created.Text("audit.id") + `",` + collectorEntry[1:]
	same(created, `{"success":true,"error":null,"audit":`+audit+`}`)
	same(curl(200, collectorPath+"?service_name=gatekeeper&log_type=AUTHORIZATION_DECISION&log_source_type=POLICY_ENGINE&date_range_min=2026-03-04T10:30:00Z&date_range_max=2026-03-04T10:30:00Z", "-H", bearer),
		`{"error":null,"metaData":{"pagination":{"count":50,"offset":0},"timeRange":{"endDate":"2026-03-04T10:30:00Z","startDate":"2026-03-04T10:30:00Z"},"total":1},"results":[`+audit+`],"success":true}`)
	same(curl(400, collectorPath, "-H", bearer, "-d", `{"audit":{"logType":"AUTHORIZATION_DECISION","logEntity":{"message":"m"}}}`), `{"success":false,"error":"serviceName is required","audit":null}`)
	for _, method := range []string{"PUT", "PATCH", "DELETE"} {
		check.Equal(t, method, curl(405, collectorPath+"/"+created.Text("audit.id"), "-X", method, "-H", bearer).Text("success"), "false")
	}

	user := "Authorization: Bearer " + sharedSecretToken(claims{"app_id": "crm", "permissions": []string{"events.write", "events.read"}})
	logged := curl(201, edmPath, "-H", user, "-H", asJSON, "-d", `{"tenant_id":"other","created_by":"root",`+edmEntry[1:])
	for name, want := range map[string]string{"tenant_id": "default", "app_id": "crm", "created_by": "user-123", "updated_by": "user-123", "updated_at": logged.Text("created_at"),
		"source": "edm", "is_deleted": "false", "changes": `{"seats":{"old":1,"new":2}}`, "schema_version": "1"} {
		check.Equal(t, name, logged.Text(name), want)
	}
	for name, value := range rawjson.Members(edmEntry) {
		check.Equal(t, name, string(logged.At(name)), value)
	}
	check.Holds(t, "the event", string(logged), `"deleted_at":null`, `"worm_ref":null`, `"previous_hash":"`, `"record_hash":"`)
	check.Equal(t, "get", curl(200, edmPath+"/"+logged.Text("id"), "-H", user), logged)
	same(curl(200, edmPath, "-H", user), `{"data":[`+strings.TrimSpace(string(logged))+`],"next_cursor":null}`)

	trail := curl(200, lumiPath+"?team=red&keyId="+publicKeyID+"&limit=10", "-H", "Authorization: Bearer "+sharedSecretToken(claims{"teams": []string{"red"}}))
	same(trail, `{"events":[{"id":"`+trail.Text("events.0.id")+`","keyId":"`+publicKeyID+`","keyPrefix":"lumi_pk_live","keyType":"pk","eventType":"created",`+
		`"actor":{"type":"oidc_user","userRef":"id:fcdec6df4d44","keyId":null},"createdAt":"2026-03-06T09:00:00Z"}],"nextBefore":null}`)
}

func TestAnEventWrittenInEachDialectReadsInAll(t *testing.T) {
	t.Parallel()
	admin := harness.Start(t).Admin
	admin.Write(lumoauthEntry, lucaroEntry, lumiLine("revoke", secretKeyID, "sk"))
	admin.Post(collectorPath, `{"audit":`+collectorEntry+`}`).Want(http.StatusCreated)
	admin.Post(edmPath, edmEntry).Want(http.StatusCreated)
	column := func(path, array string, members ...string) (all []string) {
		for _, entry := range admin.Get(path).OK().At(array).List() {
			var texts []string
			for _, member := range members {
				texts = append(texts, entry.Text(member))
			}
			all = append(all, strings.Join(texts, " "))
		}
		return all
	}
	check.Equal(t, "native", column("events", "events", "action", "actor_id", "outcome", "source"), []string{"api_key.revoke id:fcdec6df4d44 success lumi",
		"accounts.update u_4 failure edm", "authorization_decision u_3 denied collector", "dashboard.update u_2 unknown lucaro", "user.login u_1 success lumoauth"})
	check.Equal(t, "lumoauth", column(lumoauthPath, "data.data", "eventType", "action", "targetId", "result"), []string{"api_key.revoke revoke " + secretKeyID + " success",
		"accounts.update update per_7 failure", "authorization_decision edit doc_5 failure", "dashboard.update update d_9 success", "user.login login u_1 success"})
	check.Equal(t, "lucaro", column(lucaroPath, "data", "action", "actor.id", "actor.type", "context.ip_address"), []string{"api_key.revoke id:fcdec6df4d44 user ",
		"accounts.update u_4 user 192.0.2.8", "authorization_decision u_3 user ", "dashboard.update u_2 user 198.51.100.4", "user.login u_1 user 203.0.113.9"})
	check.Equal(t, "collector", column(collectorPath, "results", "serviceName", "logType", "logEntity.message", "logEntity.details.subject"), []string{"lumi POLICY_CHANGE api_key.revoke id:fcdec6df4d44",
		"edm POLICY_CHANGE accounts.update u_4", "gatekeeper AUTHORIZATION_DECISION Not allowed to edit u_3", "lucaro POLICY_CHANGE dashboard.update u_2", "lumoauth AUTHORIZATION_DECISION user.login u_1"})
	check.Equal(t, "edm", column(edmPath, "data", "action", "outcome", "source_type"), []string{"api_key.revoke success api",
		"accounts.update error backend", "authorization_decision denied backend", "dashboard.update unknown api", "user.login success api"})

	// The lumi route reads only a team's api_key events, so those are written here in the dialects that can say so.
	admin.Post(edmPath, `{"action":"api_key.rotate","team":"red","actor_id":"user-123"}`).Want(http.StatusCreated)
	admin.Write(`{"eventType":"api_key.create","createdAt":"2026-01-01T00:00:00Z","actorId":"u","metadata":{"team_slug":"red"}}`,
		`{"action":"api_key.create","timestamp":"2026-01-01T00:00:00Z","actor":{"id":"k","type":"api_key"},"context":{"team_slug":"red"}}`)
	check.Equal(t, "lumi", column(lumiPath+"?team=red", "events", "eventType", "actor.type"), []string{"rotated oidc_user", "revoked oidc_user", "created api_key", "created oidc_user"})

	for _, entry := range admin.Get(collectorPath).At("results").List() {
		admin.Get(lumoauthPath + "/" + entry.Text("id")).OK()
		found := admin.Get(collectorPath, "log_type", entry.Text("logType"), "log_source_type", entry.Text("sourceType"), "service_name", entry.Text("serviceName")).OK(entry.Text("id"))
		for _, other := range found.At("results").List() {
			check.Equal(t, "a filtered type", other.Text("logType"), entry.Text("logType"))
		}
	}
}

func TestDialectParametersAliasesAndCaps(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	admin := site.Admin
	admin.Write(append(numbered(130, `{"action":"doc.view","ts":"2026-02-01T00:00:00Z","actor_id":"bulk","request_id":"#"}`), lumoauthEntry, edmEntry)...)
	for query, total := range map[string]int{"": 132, "userId=u_1": 1, "actorId=u_1": 1, "targetId=per_7": 1, "resourceType=Person": 1, "targetType=user": 1, "action=login": 1,
		"action=user.login": 1, "action=user": 0, "severity=error": 1, "result=failure": 1, "result=success": 131, "from=2026-03-01": 2, "to=2026-03-02": 131,
		"ipAddress=192.0.2.8": 1, "search=PASSKEY+firefox": 1, "search=action:doc.view": 0, "search=ann@example.com": 1} {
		check.Equal(t, query, admin.Do(http.MethodGet, lumoauthPath+"?"+query, nil).OK().Int("data.meta.total"), total)
	}
	admin.Get(lumoauthPath).OK(`{"limit":20,"page":1,"total":132,"totalPages":7}`)
	check.Equal(t, "the last page", len(admin.Get(lumoauthPath, "limit", "500", "page", "2").OK(`"limit":100`).At("data.data").List()), 32)
	admin.Get(lumoauthPath, "page", "9").OK(`"data":[]`, `"total":132`)
	admin.Get(lumoauthPath+"/stats", "groupBy", "user", "endDate", "2026-02-28").OK(`[{"actorId":"bulk","count":130}]`)
	admin.Get(lumoauthPath, "page", "0").Want(http.StatusBadRequest)

	check.Equal(t, "collector's offset", len(admin.Get(collectorPath, "pg_offset", "100").OK(`"total":132`).At("results").List()), 32)
	admin.Get(collectorPath, "log_type", "OTHER").Want(http.StatusBadRequest, `"success":false`, "ROLE_ASSIGNMENT")
	admin.Post(collectorPath, `{"audit":{"serviceName":"s","logType":"POLICY_CHANGE","sourceType":"CRON"}}`).Want(http.StatusBadRequest, "sourceType must be one of")
	admin.Post(edmPath, `{"action":"a","source_type":"cron"}`).Want(http.StatusBadRequest, "frontend")
	for _, path := range []string{lucaroPath, edmPath} {
		first := admin.Get(path, "limit", "100").OK()
		check.Equal(t, path, len(admin.Get(path, "cursor", first.Text("next_cursor")).OK(`"next_cursor":null`).At("data").List()), 32)
	}
	admin.Get(lucaroPath+"/export", "date_range", "recently").Want(http.StatusBadRequest, "last_N_days")

	for plan, days := range map[string]int{"free": 30, "starter": 30, "business": 365, "enterprise": 0} {
		owner := site.Operator.NewTenant(plan, `"plan":"`+plan+`"`)
		check.Equal(t, plan, owner.Get("retention").OK().Int("retention_days"), days)
		owner.Do(http.MethodPut, "retention", `{"retention_days":400}`).Want(map[bool]int{true: http.StatusOK, false: http.StatusBadRequest}[days == 0])
	}
}

func TestALumoauthExportOverTenThousandIsAJobThatHasThemAll(t *testing.T) {
	t.Parallel()
	admin := harness.Start(t).Admin
	admin.Write(numbered(10_000, `{"action":"a"}`)...)
	check.Equal(t, "at the limit", len(exported(t, "csv", string(admin.Get(lumoauthPath+"/export", "action", "a").OK().JSON), "id")), 10_000)
	admin.Write(`{"action":"a"}`)
	for _, format := range []string{"csv", "json"} {
		location := admin.Get(lumoauthPath+"/export", "action", "a", "format", format).Want(http.StatusAccepted).Header.Get("Location")
		check.Equal(t, format, len(exported(t, format, string(finishedJob(t, admin, location).JSON), "eventType")), 10_001)
	}
}

func TestLumisVisibilityRules(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, newIssuer(t).trusted)
	site.Admin.Write(lumiLine("create", publicKeyID, "pk"), lumiLine("create", secretKeyID, "sk"), lumiLine("rotate", secretKeyID, ""))
	own := site.Admin.Post("keys", `{"name":"widget","type":"pk","team":"red"}`).Want(http.StatusCreated)
	member, orgAdmin := site.Admin.As(sharedSecretToken(claims{"teams": []string{"red"}})), site.Admin.As(sharedSecretToken(claims{"org_admin": true}))
	check.Equal(t, "a member's", member.Get(lumiPath, "team", "red").OK(own.Text("prefix")).Each("events", "keyId"), []string{own.Text("id"), publicKeyID})
	check.Equal(t, "an admin's", orgAdmin.Get(lumiPath, "team", "red", "keyId", secretKeyID).OK().Each("events", "keyType"), []string{"sk", "sk"})
	secret, unknown := member.Get(lumiPath, "team", "red", "keyId", secretKeyID).OK(), member.Get(lumiPath, "team", "red", "keyId", strings.Replace(secretKeyID, "2", "9", 1)).OK()
	secret.Header.Del("Date")
	unknown.Header.Del("Date")
	check.Equal(t, "the reply for an sk key", []any{secret.JSON, secret.Header}, []any{unknown.JSON, unknown.Header})

	member.Get(lumiPath).Want(http.StatusBadRequest, "team")
	member.Get(lumiPath, "team", "blue").Want(http.StatusForbidden)
	member.Get(lumiPath, "team", "red", "limit", "101").Want(http.StatusBadRequest)
	site.Admin.Settle()
	check.Equal(t, "logged", pluck(site.Admin.Search("action:auth.*"), "action"), []string{"auth.team.explicit_team_missing", "auth.team.denied"})
}

func TestLumiTakesAKeysTypeFromItsPrefix(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	admin.Write(strings.Replace(lumiLine("create", publicKeyID, "pk"), `"key_type":"pk",`, "", 1), strings.Replace(lumiLine("create", secretKeyID, "sk"), `"key_type":"sk",`, "", 1))
	check.Equal(t, "a member's", admin.NewKey("events.read").Get(lumiPath, "team", "red").OK().Each("events", "keyId"), []string{publicKeyID})
}

func TestEDMTakesAnEventWithoutAnActionAndChangesAsAList(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	check.Equal(t, "the action", admin.Post(edmPath, `{"actor_id":"u"}`).Want(http.StatusCreated).Text("action"), "unknown")
	for sent, want := range map[string]string{
		`[{"field":"role","from":"viewer","to":"editor"},{"field":"password","to":"hunter2"}]`: `[{"field":"role","from":"viewer","to":"editor"},{"field":"password","to":"[redacted]"}]`,
		`["role",{"password":"hunter2"}]`: `["role",{"password":"[redacted]"}]`,
		`[]`:                              `[]`,
	} {
		check.Equal(t, "changes", admin.Post(edmPath, `{"action":"a","changes":`+sent+`}`).Want(http.StatusCreated).Text("changes"), want)
	}
	check.Equal(t, "found by a change", admin.Count("changes.role.old:viewer"), 1)
	check.Lacks(t, "the records", string(admin.Get("records").OK().JSON), "hunter2")
}

func TestLumiEventsGetTheStrictRulesInAnyTenant(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	line := func(more string) string {
		return `{"audit_schema":"lumi.audit.v1","audit_event":"survey_feedback.delete","audit_category":"delete","audit_operation":"delete","audit_outcome":"success",` +
			`"actor_type":"oidc_user","resource_type":"survey",` + more + `}`
	}
	admin.Write(line(`"actor_user_ref":"user-123","resource_id":"RAW survey","resource_count":4,"email":"raw@example.com","displayName":"RAW","feedback":"RAW text",`+
		`"filter":{"q":"RAW"},"session_id":"RAW","oidc_groups":["RAW"],"route_template":"/api/x?id=RAW"`),
		line(`"actor_user_ref":"id:0123456789ab","resource_id":"id:ba9876543210","resource_id_pseudonymized":true`))
	events := admin.Search("")
	check.Lacks(t, "the events", events[0].Text("metadata")+events[0].Text("resource_id"), "raw")
	check.Equal(t, "actors", pluck(events, "actor_id"), []string{"id:fcdec6df4d44", "id:0123456789ab"})
	check.Equal(t, "a resource that was a pseudonym", events[1].Text("resource_id"), "id:ba9876543210")
	check.Holds(t, "metadata", events[0].Text("metadata"), `"resource_count":4`, `"resource_id_pseudonymized":true`)
	for from, to := range map[string]string{`v1"`: `v2"`, `"audit_category":"delete"`: `"audit_category":"misc"`, `"success"`: `"ok"`, `"oidc_user"`: `"user"`,
		`"resource_type":"survey",`: "", `"audit_operation":"delete"`: `"audit_operation":"free text"`} {
		admin.Post("events", strings.Replace(line(`"a":1`), from, to, 1)).Want(http.StatusBadRequest)
	}
}
