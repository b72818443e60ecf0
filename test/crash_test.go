package test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestRecordsThatClickHouseLosesAreWrittenAgain(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	for range 3 {
		site.Admin.Write(numbered(400, `{"action":"a"}`)...)
	}
	site.Stop()
	site.SQL().Exec("ALTER TABLE events DELETE WHERE sequence_id > 900 OR sequence_id % 7 = 0")
	site.SQL().Exec("TRUNCATE TABLE tree_nodes")
	site.Restart()
	site.Admin.Settle()
	check.Equal(t, "records", site.Admin.Verify(), 1200)
	site.Admin.Get("consistency", "from", "300").OK()
}

func TestAKillBetweenABlockAndItsKeyDoesNotStopTheNextStart(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	site.Admin.Write(`{"action":"before"}`)
	site.Stop()
	blocks := filepath.Join(site.Config.Data, "nats/jetstream/ANNAL/streams/ANNAL_RAW/msgs")
	must(t, errors.Join(os.Remove(filepath.Join(blocks, "index.db")), os.WriteFile(filepath.Join(blocks, "900.blk"), nil, 0o600)))
	site.Restart()
	site.Admin.Write(`{"action":"after"}`)
	check.Equal(t, "records", site.Admin.Verify(), 2)
}
