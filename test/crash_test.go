package test

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestNoAcknowledgedEventIsLostOrRepeatedWhenProcessesAreKilled(t *testing.T) {
	t.Parallel()
	server := harness.Serve(t)
	producer := server.Operator.NewProducer()
	l := harness.Produce(t, 50, 20, 40*time.Millisecond, harness.OverHTTP(producer), harness.OverHTTP(producer), harness.OverNATS(producerConnection(t, server.Server().NATS, producer.Key)))
	d := rand.New(rand.NewPCG(3, 4))
	for round := range 4 {
		l.Progress(t, 1000+d.Int64N(4000))
		if round%2 == 0 {
			var engine []int
			eventually(t, "the engine runs", func() bool { engine = server.Children(); return len(engine) == 1 })
			must(t, syscall.Kill(engine[0], syscall.SIGKILL))
			continue
		}
		children := server.Children()
		server.Kill()
		server.Start()
		for _, child := range children {
			check.Equal(t, "an orphaned engine is alive", harness.Alive(child), false)
		}
	}
	l.Progress(t, 2000)
	l.Stop()
	l.Settle(server.Operator)
	l.Audit(t, server.Operator)
}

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
