package test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
	"github.com/annal-audit/annal/sink"
)

func statementsOf(t *testing.T, migration string) []string {
	text, err := os.ReadFile(harness.Root("sink/migrations/" + migration))
	must(t, err)
	return strings.Split(strings.TrimSuffix(string(text), ";\n"), ";\n")
}

// migrated runs some statements in a new database, migrates it, and describes its tables, apart from the size of their granules.
// The table of events is left out, since the sink replaces that.
func migrated(t *testing.T, statements []string) (shape []string) {
	dsn := harness.Database(t)
	db, err := store.Open(t.Context(), dsn)
	must(t, err)
	defer db.Close()
	for _, statement := range statements {
		must(t, db.Define(t.Context(), statement))
	}
	must(t, sink.Migrate(t.Context(), db))
	sql := harness.OpenSQL(t, dsn)
	eventually(t, "the mutations end", func() bool {
		return sql.Int("SELECT count() FROM system.mutations WHERE database = currentDatabase() AND NOT is_done") == 0
	})
	if len(statements) > 0 {
		check.Equal(t, "the old entry", sql.Strings("SELECT value FROM vault WHERE pseudonym IN ('id:1') AND lookup_start = 0x04030201"), []string{"ann@example.com"})
	}
	return sql.Strings("SELECT replaceRegexpAll(create_table_query, database || '|index_granularity = [0-9]+', '') FROM system.tables WHERE database = currentDatabase() AND name != 'events' ORDER BY name")
}

func TestAMigrationThatWasCutAnywhereEndsInTheSchemaOfANewDatabase(t *testing.T) {
	t.Parallel()
	format1 := append(statementsOf(t, "001_events.sql"), "INSERT INTO vault (tenant_id, lookup, pseudonym, value) SELECT 't', '01020304ff', 'id:1', 'ann@example.com'")
	want, next := migrated(t, nil), slices.Concat(statementsOf(t, "002_vault.sql"), statementsOf(t, "003_expunged.sql"), statementsOf(t, "004_lots.sql"), statementsOf(t, "005_witnesses.sql"))
	for cut := 1; cut <= len(next); cut++ {
		check.Equal(t, fmt.Sprint("after ", cut, " statements"), migrated(t, slices.Concat(format1, next[:cut])), want)
	}
}
