// Package test checks Annal from outside: through its HTTP API, NATS, SQL and the real binary.
package test

import (
	"testing"

	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

var (
	must       = harness.Must
	eventually = harness.Eventually
	pluck      = harness.Pluck
	numbered   = harness.Numbered
)

// mine leaves out Annal's own events.
const mine = "-source:annal"
