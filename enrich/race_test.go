package enrich_test

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/annal-audit/annal/enrich"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func TestEnrichersRacingOnOnePartitionDoNotForkIt(t *testing.T) {
	site := harness.Start(t)
	ctx, stop := context.WithCancel(t.Context())
	var lost, sent atomic.Int64
	first, second := enrich.Race(ctx, site.Backend, &lost), enrich.Race(ctx, site.Backend, &lost)
	var producers sync.WaitGroup
	for range 4 {
		producers.Go(func() {
			for sent.Load() < 200 || lost.Load() < 40 && sent.Load() < 20_000 {
				n := sent.Add(1)
				keyed := fmt.Sprintf(`{"action":"keyed","idempotency_key":"%d","actor_email":"user%d@example.com"}`, n, n%50)
				site.Admin.Post("events", keyed+`{"action":"plain"}`).Want(http.StatusAccepted)
				site.Admin.Post("events", keyed).Want(http.StatusAccepted)
			}
		})
	}
	producers.Wait()
	stop()
	first()
	second()
	site.Admin.Settle()
	if lost.Load() < 40 {
		t.Errorf("the rivals lost only %d races", lost.Load())
	}
	if got, want := site.Admin.Verify(), 2*int(sent.Load()); got != want {
		t.Errorf("the chain has %d records, want %d", got, want)
	}
	if nameless := site.Admin.Count("action:keyed -actor_email:user*@example.com"); nameless != 0 {
		t.Errorf("%d records have a pseudonym that the vault lacks", nameless)
	}
}
