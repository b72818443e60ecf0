//go:build long

package test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestManyRecordsAreExpungedAtOnceAndNoRestoreBringsThemBack(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	site := harness.Start(t, func(cfg *node.Config) {
		cfg.Jobs.Archive.Location, cfg.Jobs.ArchiveEvery = folder, 200*time.Millisecond
	})
	admin, sql := site.Admin, site.SQL()
	admin.Do(http.MethodPut, "retention", `{"retention_days":30}`).OK()
	admin.Archived(append(numbered(3, `{"action":"locked","message":"`+leak+` #"}`), `{"action":"locked","message":"clean"}`)...)
	site.Config.Jobs.ArchiveEvery = 0
	site.Restart()
	admin.Write(numbered(2, `{"action":"later","metadata":{"`+leak+`":"{\"a\":\"`+leak+`\"}"}}`)...)
	sql.Exec("CREATE TABLE original ENGINE = Memory AS SELECT * FROM events")
	site.Operator.Shell().Piping(leak+"\r\n").Run("expunge", "--query", "action:locked OR action:later", "--remove-file", "-", "--reason", "leak").Want(0, "5 expunged, 0 refused, 1 left")
	clean := func(when string) {
		t.Helper()
		check.Equal(t, "events "+when, admin.Count(mine), 6)
		check.Lacks(t, "the records "+when, string(admin.Get("records").OK().JSON), leak)
		admin.Post("verify", nil).OK(`"ok":true`, `"expunged":5`)
	}
	clean("at first")

	// As if the request had been cut short before the rows went.
	site.Stop()
	sql.Exec("INSERT INTO events SELECT * FROM original WHERE sequence_id = 2")
	site.Config.Jobs.ArchiveEvery = 200 * time.Millisecond
	site.Restart()
	eventually(t, "the row is removed", func() bool { return sql.Int("SELECT count() FROM events WHERE sequence_id = 2") == 0 })
	admin.Archived(`{"action":"next"}`)
	harness.NewShell(t).Run("verify", "--archive", folder, "--verifier-key", string(admin.Get("/v1/verifier-key").JSON)).Want(0, "signed note: 2")

	sql.Exec("TRUNCATE TABLE events")
	sql.Exec("TRUNCATE TABLE expunged")
	must(t, site.Jobs.Restore(t.Context(), func(_ string, _, missing uint64, problems []string) {
		check.Equal(t, "missing, and problems", fmt.Sprint(missing, problems), "0 []")
	}))
	check.Equal(t, "rows with the text", sql.Int("SELECT count() FROM events WHERE formatRow('TSV', *) LIKE '%Walnut%'"), 0)
	admin.Post("verify", nil).OK(`"ok":true`, `"expunged":5`)

	site.Travel(31 * day)
	admin.Archived(`{"action":"new"}`)
	site.RunRetention().OK(`"result":"ok"`)
	check.Equal(t, "after retention", kept(admin), "new")
}
