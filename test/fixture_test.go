package test

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

var newFixture = flag.String("new-fixture", "", "write this version's data folder to testdata/NAME")

// A fixture is a data folder that a release wrote, with what that release answered.
// It is never changed, so every later release has to open it.
type fixture struct {
	Admin, Revoked, Retained, Producer string // keys
	Answers                            map[string]string
}

// Later versions can add to a reply, but not to a record, a checkpoint or the verifier key.
var fixedAnswers = []string{"checkpoint", "/v1/verifier-key", "records"} // the last is logged, and so moves the first

func embedded(cfg *node.Config) { cfg.ClickHouse = "" }

func writeFixture(t *testing.T, folder string) {
	site := harness.Start(t, embedded)
	site.Travel(-40 * 24 * time.Hour)
	admin, retained := site.Admin, site.Operator.NewTenant("retained")
	retained.Do(http.MethodPut, "retention", `{"retention_days":30}`).OK()
	retained.Write(numbered(300, `{"action":"expired"}`)...)
	site.Travel(40 * 24 * time.Hour)
	retained.Write(`{"action":"kept"}`)
	site.Operator.Post("/v1/retention/run", nil).OK()
	retained.Do(http.MethodPut, "retention", `{"retention_days":0}`).OK()

	examples, err := os.ReadFile(harness.Root("examples/events.jsonl"))
	must(t, err)
	admin.Write(string(examples), keyedInFixture, `{"action":"erased","actor_email":"gone@example.com"}`)
	admin.Write(numbered(300, `{"action":"filler","metadata":{"n":#}}`)...)
	admin.Post("erasures", `{"email":"gone@example.com"}`).OK()
	admin.Post("holds", `{"reason":"case 7"}`).Want(http.StatusCreated)
	admin.Do(http.MethodPatch, "settings", `{"ip":"truncate","redact_keys":["pin"]}`).OK()
	revoked := admin.Post("keys", `{"name":"old","scopes":["events.read"]}`).Want(http.StatusCreated)
	admin.Do(http.MethodDelete, "keys/"+revoked.Text("id"), nil).Want(http.StatusNoContent)
	admin.Post("searches", `{"name":"denied","q":"outcome:denied"}`).Want(http.StatusCreated)
	admin.Post("alerts", `{"name":"next","q":"action:next"}`).Want(http.StatusCreated)
	f := fixture{admin.Key, revoked.Text("secret"), retained.Key, site.Operator.NewProducer().Key, map[string]string{}}
	admin.Get("records").OK() // only the first such read is logged
	admin.Settle()
	for _, path := range fixedAnswers {
		f.Answers[path] = fmt.Sprintf("%x", sha256.Sum256([]byte(admin.Get(path).OK().JSON)))
	}
	site.Stop()

	var packed bytes.Buffer
	answers, _ := json.MarshalIndent(f, "", "  ")
	must(t, errors.Join(datadir.Dir(site.Config.Data).Pack(&packed), os.Mkdir(folder, 0o755)))
	must(t, errors.Join(os.WriteFile(filepath.Join(folder, "data.tar.zst"), packed.Bytes(), 0o644), os.WriteFile(filepath.Join(folder, "expected.json"), append(answers, '\n'), 0o644)))
}

const keyedInFixture = `{"action":"keyed","idempotency_key":"k1"}`

func TestTheDataFolderOfEveryReleaseOpensAndVerifies(t *testing.T) {
	t.Parallel()
	if *newFixture != "" {
		writeFixture(t, filepath.Join("testdata", *newFixture))
	}
	folders, _ := filepath.Glob("testdata/format*")
	if len(folders) == 0 {
		t.Fatal("there is no fixture")
	}
	for _, folder := range folders {
		t.Run(filepath.Base(folder), func(t *testing.T) { openFixture(t, folder) })
	}
}

// unpackFixture returns a server that has yet to start on a fixture's data folder.
func unpackFixture(t *testing.T, folder string, into any) *harness.Process {
	expected, err := os.ReadFile(filepath.Join(folder, "expected.json"))
	must(t, errors.Join(err, json.Unmarshal(expected, into)))
	packed, err := os.Open(filepath.Join(folder, "data.tar.zst"))
	must(t, err)
	defer packed.Close()
	server := harness.NewProcess(t)
	dir, err := datadir.Restore(server.Data, packed)
	must(t, err)
	_, unmark := dir.Restored() // this is an upgrade in place, which logs no restore
	must(t, unmark())
	return server
}

func openFixture(t *testing.T, folder string) {
	var f fixture
	server := unpackFixture(t, folder, &f)
	server.Start()

	admin, retained := server.Admin.As(f.Admin), server.Admin.As(f.Retained).In("retained")
	for _, path := range fixedAnswers {
		check.Equal(t, "the digest of "+path, fmt.Sprintf("%x", sha256.Sum256([]byte(admin.Get(path).OK().JSON))), f.Answers[path])
	}
	for q, want := range map[string]int{"actor_email:owner@example.com": 7, `"sales report"`: 6, "action:erased": 1, "gone@example.com": 0, "metadata.n:>=100": 200} {
		check.Equal(t, q, admin.Count(q), want)
	}
	admin.Get("holds").OK("case 7")
	admin.Get("settings").OK(`"truncate"`, `"pin"`)
	check.Equal(t, "duplicates", admin.Post("events?wait=true", keyedInFixture).Int("duplicates"), 1)
	check.Equal(t, "what retention left", pluck(retained.Search(mine), "action"), []string{"kept"})
	admin.As(f.Revoked).Get("events").Want(http.StatusUnauthorized)
	for _, c := range []harness.Caller{admin, retained} {
		before := c.Verify()
		id := c.As(f.Producer).Write(`{"action":"next"}`)[0]
		c.Get("events/" + id + "/proof").OK()
		if after := c.Verify(); after <= before {
			t.Errorf("%s: %d records, and %d after one more", c.Tenant, before, after)
		}
	}
	if filepath.Base(folder) != "format1" {
		admin.Get("searches").OK("outcome:denied")
		eventually(t, "the stored alert fires", func() bool { return admin.Count("action:alert.fire") == 1 })
	}
}
