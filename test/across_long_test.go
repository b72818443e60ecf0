//go:build long

package test

import (
	"testing"

	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestTheOperatorReadsAcrossTenants(t *testing.T) {
	t.Parallel()
	readsAcross(t, harness.Start(t))
}
