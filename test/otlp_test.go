package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

const logsPath = "/v1/logs"

// logsOf is an OTLP request with one record for each tenant.
func logsOf(action string, tenants ...string) string {
	var resources []string
	for _, tenant := range tenants {
		resources = append(resources, fmt.Sprintf(`{"resource":{"attributes":[{"key":"tenant.id","value":{"stringValue":%q}}]},`+
			`"scopeLogs":[{"logRecords":[{"eventName":%q,"timeUnixNano":"1773477000000000000"}]}]}`, tenant, action))
	}
	return `{"resourceLogs":[` + strings.Join(resources, ",") + `]}`
}

func asJSON(c harness.Caller) harness.Caller { return c.With("Content-Type", "application/json") }

func TestOTLPAnswersAsItsExportersExpect(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	exporter, binary := asJSON(admin.NewKey("events.write", `"app_id":"shop"`)), admin.With("Content-Type", "application/x-protobuf")
	records := func(list ...string) string {
		return `{"resourceLogs":[{"scopeLogs":[{"logRecords":[` + strings.Join(list, ",") + `]}]}]}`
	}
	const timed = `{"eventName":"twin","observedTimeUnixNano":"1773477000000000000","body":{"stringValue":"password=hunter2"}}`
	for range 2 {
		check.Equal(t, "a success", exporter.Post(logsPath, gzipped(records(timed, timed, `{"eventName":"untimed"}`))).OK().JSON, "{}")
	}
	exporter.Post(logsPath, logsOf("elsewhere", "another")).OK()
	exporter.Post(logsPath, records(`{}`, `{"eventName":"named"}`, `{}`)).OK(`"rejectedLogRecords":"2"`, "record 0 and 1 more: it has no event name")
	// One record, whose field 12 is its name.
	check.Equal(t, "a success in protobuf", binary.Post(logsPath, "\x0a\x0a\x12\x08\x12\x06\x62\x04wire").OK().JSON, "")
	binary.Post(logsPath, "").OK()

	binary.Post(logsPath, "\x0a\x0a\x12\x08\x12\x06\x62\x04lost\x0a\x7f").Want(http.StatusBadRequest, "\x08\x03\x12", "cut off")
	binary.As("wrong").Post(logsPath, "").Want(http.StatusUnauthorized, "\x08\x10\x12")
	exporter.Post(logsPath, `{"action":"lost"}`).Want(http.StatusBadRequest, `"code":3`, "no resourceLogs")
	admin.Post(logsPath, records(timed)).Want(http.StatusUnsupportedMediaType, "application/x-protobuf")
	exporter.Post(logsPath, zstded(strings.Repeat(" ", 33<<20))).Want(http.StatusRequestEntityTooLarge, "32 MiB")
	wide := strings.Replace(logsOf("lost", strings.Repeat("x", 400<<10)), `"logRecords":[`, `"logRecords":[`+strings.Repeat(`{"body":{"kvlistValue":{}}},`, 400), 1)
	exporter.Post(logsPath, wide).Want(http.StatusRequestEntityTooLarge, "each with its resource")

	admin.Settle()
	check.Equal(t, "stored", pluck(admin.Search(mine+" app_id:shop ts:<2026-04-01"), "action"), []string{"twin", "twin", "elsewhere"})
	check.Equal(t, "all", admin.Count(mine), 7)
	check.Lacks(t, "the records", string(admin.Get("records").OK().JSON), "hunter2", "lost")
}

func TestEachRouteThatNamesATenantRefusesWhatTheNativeOneDoes(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, func(cfg *node.Config) { cfg.WriteRate = 1 })
	operator := site.Operator
	producer := asJSON(operator.NewProducer())
	cautious := producer.As(operator.Post("/v1/keys", `{"name":"x","create_tenants":false}`).Want(http.StatusCreated).Text("secret"))
	doomed := asJSON(operator.NewTenant("doomed"))
	operator.Do(http.MethodDelete, "/v1/tenants/doomed", nil).Want(http.StatusAccepted)

	for name, route := range map[string]func(tenant string) (path, body string){
		"otlp":     func(tenant string) (string, string) { return logsPath, logsOf("a", tenant) },
		"workos":   func(tenant string) (string, string) { return workosEvents, workosEvent(tenant, "a", "") },
		"retraced": func(tenant string) (string, string) { return retracedPath + "/event", retracedEvent(tenant) },
	} {
		send := func(c harness.Caller, tenant string) harness.Reply { return c.Post(route(tenant)) }
		send(cautious, name).Want(http.StatusNotFound, "no such tenant")
		check.Equal(t, name+" makes a tenant", send(producer, name).Status/100, 2)
		send(producer, "doomed").Want(http.StatusGone, "deleted")
		send(doomed, "doomed").Want(http.StatusUnauthorized, "deleted")
		send(producer, "_annal").Want(http.StatusForbidden)
		send(asJSON(operator), "_annal").Want(http.StatusForbidden)
		send(producer, "a b").Want(http.StatusBadRequest, "1 to 64 letters")
		replies := make(chan harness.Reply, 12)
		for range cap(replies) {
			go func() { replies <- send(cautious, name) }()
		}
		var refusal harness.Reply
		for range cap(replies) {
			if reply := <-replies; reply.Status >= refusal.Status {
				refusal = reply
			}
		}
		check.Equal(t, "Retry-After", refusal.Want(http.StatusTooManyRequests, "1 events a second").Header.Get("Retry-After"), "1")
	}
	site.Admin.Post(workosEvents, workosEvent("otlp", "a", "")).Want(http.StatusForbidden, "another tenant")
	site.Admin.Post(retracedPath+"/event", retracedEvent("otlp")).Want(http.StatusForbidden, "another tenant")

	// A bulk is stored whole or not at all. In a collector's batch, no tenant spoils it for the others.
	operator.NewTenant("bulk")
	producer.Post(retracedPath+"/event/bulk", `{"events":[`+retracedEvent("bulk")+","+retracedEvent("doomed")+`]}`).Want(http.StatusGone)
	producer.Post(retracedPath+"/event/bulk", `{"events":[`+retracedEvent("fresh")+","+retracedEvent("a b")+`]}`).Want(http.StatusBadRequest, "1 to 64 letters")
	producer.Post(retracedPath+"/event/bulk", `{"events":[`+retracedEvent("fresh")+","+retracedEvent("doomed")+`]}`).Want(http.StatusGone)
	operator.In("fresh").Get("events").Want(http.StatusNotFound, "no such tenant")
	producer.Post(logsPath, logsOf("a", "doomed", "mixed", "")).OK(`"rejectedLogRecords":"2"`, `1 of tenant \"doomed\"`, "no attribute tenant.id")
	producer.With("Annal-Tenant", "by-header").Post(logsPath, logsOf("a", "")).OK()
	var quiet string
	eventually(t, "a batch is to be sent again", func() bool {
		quiet += "q"
		return producer.Post(logsPath, logsOf("a", "loud", "loud", quiet)).Status == http.StatusTooManyRequests
	})
	for tenant, want := range map[string]int{"bulk": 0, "mixed": 1, "by-header": 1, quiet: 1} {
		operator.In(tenant).Settle()
		check.Equal(t, "stored in "+tenant, operator.In(tenant).Count(mine), want)
	}
}
