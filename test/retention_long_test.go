//go:build long

package test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestAKillDuringRetentionLeavesALogThatVerifies(t *testing.T) {
	t.Parallel()
	// The records are sealed in the past by one server, and expired by the real binary.
	site := harness.Start(t)
	site.Travel(-40 * day)
	var tenants []harness.Caller
	for n := range 8 {
		tenants = append(tenants, site.Operator.NewTenant(fmt.Sprint("t", n), `"plan":"free"`))
		tenants[n].Write(numbered(300, `{"action":"old","actor_email":"u#@example.com"}`)...)
	}
	site.Stop()
	server := harness.NewProcess(t, "--data", site.Config.Data, "--clickhouse", site.Config.ClickHouse)
	sql := site.SQL()
	moments := []string{
		"SELECT count() FROM events WHERE action = 'retention.expire'",
		"SELECT count() FROM system.mutations WHERE database = currentDatabase() AND table = 'vault'",
	}
	for _, moment := range moments {
		server.Start()
		go func() { _, _ = server.Operator.Try(http.MethodPost, "/v1/retention/run", nil) }()
		eventually(t, "the job is under way", func() bool { return sql.Int(moment) > 0 })
		server.Kill()
		server.Start()
		for _, c := range tenants {
			server.Operator.As(c.Key).In(c.Tenant).Verify()
		}
		server.Kill()
	}
	server.Start()
	server.Operator.Post("/v1/retention/run", nil).OK()
	check.Equal(t, "left", sql.Int("SELECT count() FROM events WHERE action = 'old'"), 0)
	check.Equal(t, "boundaries", sql.Int("SELECT count() FROM events WHERE action = 'retention.expire'"), len(tenants))
	check.Equal(t, "vault entries left", sql.Int("SELECT count() FROM vault"), 0)
}
