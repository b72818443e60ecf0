//go:build long

package test

import (
	"fmt"
	"testing"

	"github.com/annal-audit/annal/internal/lib/tuning"
	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestAWindowFullOfKeyedEventsWithoutATimeVerifies(t *testing.T) {
	t.Parallel()
	admin := harness.Start(t, func(cfg *node.Config) { cfg.Tuning = tuning.Default() }).Admin
	for batch := range 10 {
		admin.Write(numbered(9000, fmt.Sprintf(`{"action":"a","idempotency_key":"%d-#"}`, batch))...)
	}
	check.Equal(t, "records", admin.Verify(), 90_000)
}
