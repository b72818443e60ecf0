//go:build long

package test

import (
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

// Format 1 wrote stuck1, with one partition. The tenant loud had the patterns ".", ".", "." and sent 280 kB,
// which became a record of 280 MB that the sink could not read. The tenant default has one keyed event from
// before that, one behind it in SEALED, and one in RAW. Then the server was killed.
func TestAnInstallationThatFormat1LeftStuckRecoversWithNothingLost(t *testing.T) {
	var keys struct{ Admin, Loud string }
	server := unpackFixture(t, "testdata/stuck1", &keys)
	server.Start()
	server.Kill() // while the vault is being migrated, and the record stored
	server.Start()

	admin, loud := server.Admin.As(keys.Admin), server.Admin.As(keys.Loud).In("loud")
	admin.Settle()
	check.Equal(t, "the people", pluck(admin.Search(mine), "actor_email"), []string{"ann@example.com", "bob@example.com", "cy@example.com"})
	for _, event := range []string{
		`{"action":"stored","idempotency_key":"k1","actor_email":"ann@example.com"}`,
		`{"action":"sealed","idempotency_key":"k2","actor_email":"bob@example.com"}`,
		`{"action":"raw","idempotency_key":"k3","actor_email":"cy@example.com"}`,
	} {
		check.Equal(t, "duplicates of "+event, admin.Post("events?wait=true", event).Int("duplicates"), 1)
	}
	admin.Verify()
	check.Equal(t, "the large record", harness.OpenSQL(t, server.Server().ClickHouse).Int("SELECT max(length(message)) FROM events"), 280_000_000)
	loud.Write(`{"action":"next"}`)
	loud.Verify()
}
