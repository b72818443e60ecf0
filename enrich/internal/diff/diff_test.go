package diff

import (
	"fmt"
	"strconv"
	"testing"

	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/testkit/check"
)

func plain(value string) Snapshot { return Snapshot{value, value} }

func TestChangesListsWhatDiffersByPath(t *testing.T) {
	for _, c := range [][3]string{
		{`{"a":{"b":1,"c":2}}`, `{"a":{"c":2,"b":3}}`, `{"a.b":{"old":1,"new":3}}`},
		{`{"gone":1}`, `{"new":2}`, `{"gone":{"old":1,"new":null},"new":{"old":null,"new":2}}`},
		{``, `{"a":{}}`, `{"a":{"old":null,"new":{}}}`},
		{`{"a":[{"x":1,"y":2}]}`, `{"a":[{"y":2,"x":1}]}`, ``},
		{`{"a":[1,2]}`, `{"a":[2,1]}`, `{"a":{"old":[1,2],"new":[2,1]}}`},
		{`[1,0,0.05,1200,-1e999]`, `[1.0,-0,5e-2,1.2E+3,-10E998]`, ``},
		{`{"a":10,"b":-1,"c":9007199254740993}`, `{"a":1.0,"b":1,"c":9007199254740992}`, `{"a":{"old":10,"new":1.0},"b":{"old":-1,"new":1},"c":{"old":9007199254740993,"new":9007199254740992}}`},
		{`1`, `{"a":1}`, `{"value":{"old":1,"new":{"a":1}}}`},
		{`{"":1}`, `{"":2}`, `{"\"\"":{"old":1,"new":2}}`},
	} {
		check.Equal(t, c[0]+" to "+c[1], Changes(plain(c[0]), plain(c[1])), c[2])
	}
}

func TestAChangedSecretIsListedAndNotShown(t *testing.T) {
	const shown = `{"changed":"[redacted]","same":"[redacted]"}`
	got := Changes(Snapshot{`{"changed":"a","same":"s"}`, shown}, Snapshot{`{"changed":"b","same":"s"}`, shown})
	check.Equal(t, "changes", got, `{"changed":{"old":"[redacted]","new":"[redacted]"}}`)
}

func TestChangesThatDoNotFitAreCounted(t *testing.T) {
	const paths = 10_000
	var members []rawjson.Member
	for i := range paths {
		members = append(members, rawjson.Member{Name: strconv.Itoa(i), Value: "1"})
	}
	got := Changes(plain("{}"), plain(rawjson.Object(members)))
	listed := len(rawjson.Split(nil, got)) - 1
	check.Holds(t, "the last entry", rawjson.Get(got, truncatedPath), fmt.Sprint(`"`, paths-listed, " more paths"))
	check.Equal(t, "within the limit", len(got) < maxSize+100, true)
}
