//go:build long

package test

import (
	"math/rand/v2"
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
