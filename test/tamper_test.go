package test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

// failsAt fails the test unless verification fails and names one of the sequences first.
func failsAt(t *testing.T, c harness.Caller, sequences ...string) {
	t.Helper()
	report := c.For(t).Post("verify", nil).OK()
	named := report.Each("problems", "sequence_id")
	if report.Text("ok") != "false" || !slices.ContainsFunc(sequences, func(s string) bool { return slices.Contains(named, s) }) {
		t.Errorf("verification should fail at %v, and said %s", sequences, report.At("problems"))
	}
}

func TestAnyChangeToARowFailsVerificationAndNamesIt(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	site.Admin.Write(numbered(9, `{"action":"a#","message":"m","metadata":{"n":#},"before":{"a":1},"after":{"a":2}}`)...)
	sql := site.SQL()
	sql.Exec("CREATE TABLE original ENGINE = Memory AS SELECT * FROM events")
	load := func(rows string) {
		sql.Exec("TRUNCATE TABLE events")
		sql.Exec("INSERT INTO events " + rows)
	}
	replaced := func(changes string) string {
		return "SELECT * FROM original WHERE sequence_id != 5 UNION ALL SELECT * REPLACE (" + changes + ") FROM (SELECT * FROM original WHERE sequence_id = 5)"
	}
	columns := sql.Strings("SELECT name || ' ' || type FROM system.columns WHERE database = currentDatabase() AND table = 'events' AND name != 'kept_days'") // which only chooses the partition
	check.Equal(t, "columns", len(columns), 40)
	for _, column := range columns {
		name, kind, _ := strings.Cut(column, " ")
		changed := name + " || '0'"
		switch {
		case strings.HasPrefix(kind, "Date"):
			changed = "addNanoseconds(" + name + ", 1)"
		case strings.HasPrefix(kind, "UInt"):
			changed = name + " + 100"
		case strings.HasPrefix(kind, "Fixed"):
			changed = "SHA256('other')"
		}
		t.Run(name, func(t *testing.T) {
			load(replaced(fmt.Sprintf("CAST(%s, '%s') AS %s", changed, strings.ReplaceAll(kind, "'", `\'`), name)))
			failsAt(t, site.Admin, "5")
		})
	}
	for name, attack := range map[string][2]string{
		"deleted":          {"SELECT * FROM original WHERE sequence_id != 5", "5"},
		"duplicated":       {"SELECT * FROM original UNION ALL SELECT * FROM original WHERE sequence_id = 5", "5"},
		"cut tail":         {"SELECT * FROM original WHERE sequence_id < 8", "8"},
		"cut head":         {"SELECT * FROM original WHERE sequence_id > 2", "1"},
		"all gone":         {"SELECT * FROM original WHERE false", "1"},
		"swapped":          {"SELECT * REPLACE (toUInt64(transform(sequence_id, [4, 5], [5, 4], sequence_id)) AS sequence_id) FROM original", "4"},
		"appended":         {"SELECT * FROM original UNION ALL SELECT * REPLACE (toUInt64(10) AS sequence_id) FROM (SELECT * FROM original LIMIT 1)", "10"},
		"before the first": {"SELECT * FROM original UNION ALL SELECT * REPLACE (toUInt64(0) AS sequence_id) FROM (SELECT * FROM original LIMIT 1)", "0"},
		"moved text":       {replaced(`'{"a":1},"after":{"a":2}' AS before, '' AS after`), "5"},
	} {
		t.Run(name, func(t *testing.T) {
			load(attack[0])
			failsAt(t, site.Admin, attack[1])
		})
	}
	load(replaced("'edited' AS message"))
	site.Admin.Shell().Run("verify").Want(1, "FAILED", "sequence 5:")
	load("SELECT * FROM original")
	site.Admin.Shell().Run("verify").Want(0, "OK: 9 records")
}
