package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

// ownName starts the names of Annal's reads, and the other two are reads that only it is asked.
const ownName, byID, byCursor = "Annal ", "Event by id", "Page 1,000"

// deepPage is the page that a cursor leads to: the thousandth, if the workload has that many.
func deepPage(events int) int { return min(1000, events/pageSize/2) }

func (s *server) list(parameters ...string) (ids []string, next string) {
	body := string(must(s.admin.Bytes(s.ctx, client.Get("/events", values(parameters...)))))
	for e := range rawjson.Elements(rawjson.Get(body, "events")) {
		ids = append(ids, rawjson.Text(rawjson.Get(e, "id")))
	}
	return ids, rawjson.Text(rawjson.Get(body[:len(body)-1], "next_cursor"))
}

func (s *server) rows(parameters ...string) int {
	ids, _ := s.list(parameters...)
	return len(ids)
}

func (s *server) measurePages(w workload.Workload, size string) {
	s.timePages(size, w, func(p pageRead, value string) int { return s.rows("q", fmt.Sprintf(p.annal, value)) })
	cursor, ids := "", map[int]string{}
	for left := (deepPage(w.Events) - 1) * pageSize; left > 0; left -= 1000 {
		_, cursor = s.list("cursor", cursor, "limit", strconv.Itoa(min(left, 1000)))
	}
	for n := range repeats {
		found, _ := s.list("request_id", ask(w, n).RequestID)
		expect("events with a request id", len(found), 1)
		ids[n] = found[0]
	}
	s.timeRead(size+byID, w, func(q question) int {
		s.get("/events/"+ids[q.n%repeats], nil)
		return 1
	})
	expect("events on deep pages", s.timeRead(size+byCursor, w, func(question) int { return s.rows("cursor", cursor) }), repeats*pageSize)
}

func (s *server) measureReads(l load, loaded time.Time) {
	s.measurePages(l.Workload, ownName)
	from, to := period()
	for _, c := range countReads {
		expect("counted events", s.timeRead(ownName+c.name, l.Workload, func(question) int {
			var reply struct{ Total int }
			s.get("/stats", &reply, append([]string{"from", from, "to", to}, c.annal...)...)
			return reply.Total
		}), repeats*l.Events)
	}
	s.results.add(readersRate, s.timeReaders(func() int { return s.rows() }))
	if !s.has("exports") {
		return
	}
	for range s.runs {
		var report struct {
			OK      bool
			Records int
		}
		s.results.add(verifyRate, float64(l.Events)/seconds(func() { check(s.admin.JSON(s.ctx, client.Post("/verify", nil), &report)) }))
		expect("verified records", map[bool]int{true: report.Records}[report.OK], l.Events)
	}
	export := func(events int) {
		expect("exported events", s.lines("/export", "to_sequence", strconv.Itoa(events)), events)
	}
	for range s.runs {
		s.results.add(exportRate, float64(l.Events)/seconds(func() { export(l.Events) }))
	}
	s.measureIdleDestinations()

	// A run at a tiny size is for correctness, and does not wait the two minutes for which SEALED keeps what is stored.
	if l.Events >= 1_000_000 {
		retry.Sleep(s.ctx, time.Until(loaded.Add(2*time.Minute)))
		s.await("the streams to drain", 5*time.Minute, func() bool { return folderSize(s.data.Path(datadir.NATS)) < 32<<20 })
		s.await("merged parts to be removed", 5*time.Minute, func() bool {
			return s.sql("SELECT count() FROM system.parts WHERE table = 'events' AND NOT active") == 0
		})
	}
	s.results.add(diskSize, float64(folderSize(string(s.data)))/float64(l.Events))
	for name, events := range map[string]int{smallExportPeak: l.Events / 10, largeExportPeak: l.Events} {
		s.restart()
		export(events)
		own, _ := s.peaks()
		s.results.add(name, own)
	}
}

func (s *server) measureIdleDestinations() {
	var requests atomic.Int64
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		requests.Add(1)
	}))
	defer receiver.Close()
	s.serve(func(idle *server) {
		const tenants, each = 50, 20
		parallel(16, tenants, func(_, n int) error {
			operator := *idle.operator
			operator.Tenant = fmt.Sprint("t", n)
			err := operator.JSON(s.ctx, client.Post("/v1/tenants", map[string]string{"id": operator.Tenant}), nil)
			for i := 0; i < each && err == nil; i++ {
				err = operator.JSON(s.ctx, client.Post("/destinations", map[string]string{"type": "webhook", "url": receiver.URL}), nil)
			}
			return err
		})
		for seen := int64(-1); seen != requests.Load(); time.Sleep(2 * time.Second) {
			seen = requests.Load()
		}
		before := idle.partsRead()
		retry.Sleep(s.ctx, s.window)
		s.results.add(idleReads, float64(idle.partsRead()-before))
	})
}

func (b *bench) measureScale() {
	for _, size := range []struct {
		name   string
		events int
	}{{"tiny ", b.events / 20}, {"small ", b.events / 2}, {"large ", b.events * 5}} {
		b.serve(func(s *server) {
			l := prepare(workload.Workload{Events: size.events})
			b.results.add(size.name+plainRate, s.ingest(l, nil))
			s.settle(l.Events)
			own, engine := s.peaks()
			b.results.add(size.name+ownPeak, own)
			b.results.add(size.name+enginePeak, engine)
			if size.name != "tiny " {
				s.measurePages(l.Workload, size.name)
			}
			for range b.runs {
				b.results.add(size.name+restartTime, 1000*s.restart())
			}
		})
	}
}
