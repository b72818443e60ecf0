package store

import (
	"fmt"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
)

func TestADefinitionKeepsOnlyWhatReadersDependOn(t *testing.T) {
	const elements = "(`a` String%s, INDEX i f(a, ',)\\'') TYPE set(1), PROJECTION p (SELECT a, count() GROUP BY a))"
	want := definition{" ENGINE = ReplacingMergeTree(v) ORDER BY a", map[string]string{
		"column a": "`a` String", "index i": `INDEX i f(a, ',)\'') TYPE set(1)`, "projection p": "PROJECTION p (SELECT a, count() GROUP BY a)"}}
	for _, statement := range []string{
		"CREATE TABLE t " + fmt.Sprintf(elements, "") + " ENGINE = ReplacingMergeTree(v) ORDER BY a",
		"CREATE TABLE db.t " + fmt.Sprintf(elements, " CODEC(Delta(8), ZSTD(1))") + " ENGINE = ReplicatedReplacingMergeTree('/p', '1', v) ORDER BY a TTL a SETTINGS x = 1",
	} {
		check.Equal(t, statement, parseDefinition(statement, "db"), want)
	}
}

func FuzzDefinition(f *testing.F) {
	f.Add("CREATE TABLE t (`a` String CODEC(NONE), INDEX i f(a, '\\'') TYPE set(1)) ENGINE = MergeTree")
	f.Fuzz(func(t *testing.T, statement string) {
		for name, element := range parseDefinition(statement, "db").elements {
			if len(element) > len(statement) || !strings.Contains(name, " ") {
				t.Fatalf("%q has %q as %q", statement, element, name)
			}
		}
	})
}
