//go:build long

package destinations

import (
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestEveryEventArrivesThroughFailuresAndKills(t *testing.T) {
	t.Parallel()
	server, d := harness.Serve(t, "--clickhouse", harness.Database(t), "--allow-private-destinations"), newDouble(t, "webhook")
	dice := rand.New(rand.NewPCG(1, 2))
	d.meddle = func() int { return []int{http.StatusInternalServerError, 0, 0, 0, 0, 0, 0, 0}[dice.IntN(8)] }
	path := d.add(server.Admin)
	var want []string
	const kills = 4
	for range kills {
		want = append(want, server.Admin.Post("events", strings.Join(numbered(40_000/kills, `{"action":"a"}`), "\n")).Want(http.StatusAccepted).Each("ids", "")...)
		// The kill comes when the service has a batch, and Annal has not yet heard so.
		killed, batches := make(chan struct{}), 3+dice.IntN(7)
		d.with(func() {
			d.lose = func() bool {
				if batches--; batches == 0 {
					server.Kill()
					close(killed)
				}
				return batches == 0
			}
		})
		<-killed
		server.Start()
	}
	awaitStatus(t, server.Admin, path, "lag", "0")
	got := d.got("id")
	if repeats := len(got) - len(want); !slices.Equal(firstArrivals(got), want) || repeats == 0 || repeats > kills*d.largest {
		t.Errorf("%d of %d events arrived, with %d repeats in batches of %d", len(firstArrivals(d.got("id"))), len(want), repeats, d.largest)
	}
}
