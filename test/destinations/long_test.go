//go:build long

package destinations

import (
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestSlackConforms(t *testing.T) {
	t.Parallel()
	conforms(t, harness.Start(t, allowPrivate), "slack", 2, "-action:unwanted -source:annal")
}

func TestEveryTypeGetsEveryEventThroughFailuresAndKills(t *testing.T) {
	t.Parallel()
	server := harness.Serve(t, "--clickhouse", harness.Database(t), "--allow-private-destinations")
	doubles, paths := map[string]*double{}, map[string]string{}
	for _, kind := range append([]string{"slack"}, quickKinds...) {
		d, dice := newDouble(t, kind), rand.New(rand.NewPCG(1, uint64(len(doubles))))
		d.meddle = func() int { return []int{http.StatusInternalServerError, 0, 0, 0, 0, 0, 0, 0}[dice.IntN(8)] }
		doubles[kind], paths[kind] = d, d.add(server.Admin, map[bool]string{true: `"q":"action:first"`, false: `"q":""`}[kind == "slack"])
	}
	var all, firsts []string
	for _, victim := range []string{"slack", "syslog", "otlp", "sentinel", "elasticsearch"} {
		// The kill comes when this service has a batch, and Annal has not yet heard so. The others are wherever they are.
		killed, accepted, d := make(chan struct{}), make(chan struct{}), doubles[victim]
		d.with(func() {
			d.lose = func() bool {
				<-accepted
				d.lose = nil
				server.Kill()
				close(killed)
				return true
			}
		})
		ids := server.Admin.Post("events", `{"action":"first"}`+"\n"+strings.Join(numbered(2000, `{"action":"a"}`), "\n")).Want(http.StatusAccepted).Each("ids", "")
		all, firsts = append(all, ids...), append(firsts, ids[0])
		close(accepted)
		<-killed
		server.Start()
	}
	for kind, d := range doubles {
		awaitStatus(t, server.Admin, paths[kind], "lag", "0").OK(`"set_aside_count":0`)
		got := firstArrivals(d.got("id"))
		if kind == "slack" {
			check.Equal(t, kind, got, firsts)
		} else if !slices.Equal(got, all) {
			t.Errorf("%s has %d events, which are not the %d written in their order", kind, len(got), len(all))
		}
	}
}
