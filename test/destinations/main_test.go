// Package destinations checks what leaves Annal: for the doubles of outside services, and for a real S3 server.
package destinations

import (
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

var (
	must       = harness.Must
	eventually = harness.Eventually
	numbered   = harness.Numbered
)

const day = 24 * time.Hour
