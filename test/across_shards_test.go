//go:build long

package test

import (
	"net/http"
	"testing"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestTheOperatorReadsAcrossShards(t *testing.T) {
	t.Parallel()
	shards := startCluster(t, true, "")
	site := harness.Start(t, func(cfg *node.Config) { cfg.ClickHouse, cfg.Cluster = shards[0].DSN(), "audit" })
	readsAcross(t, site)
	onShard := map[int]string{}
	for _, id := range []string{"t0", "t1", "t2", "10", "9"} {
		onShard[site.Backend.DB.ShardOf(id)] = id
	}
	check.Equal(t, "shards with tenants", len(onShard), 2)
	site.Operator.Get("/v1/stats", "distinct", "action").OK(`"approximate":true`)

	shards[1].Kill()
	site.Operator.Get("/v1/events").Want(http.StatusServiceUnavailable)
	site.Operator.Get("/v1/events", "tenant_id", onShard[1], "action", "doc.now").OK("doc.now")
	eventually(t, "the console says why", func() bool { return site.Operator.Get("/v1/pipeline").OK().Text("down.0") == "shard 2, replica 1" })
	site.Operator.Get("/v1/tenants").OK(onShard[2])
	shards[1].Start()
}
