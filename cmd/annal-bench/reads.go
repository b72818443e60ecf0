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
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

const (
	repeats  = 9
	pageSize = 50
)

var (
	counts = []string{"by action", "by actor", "by day"}
	pages  = []string{"newest", "by actor", "by resource", "by request id", "by a rare word", "by a common word", "by id", "page 1,000"}
)

// A question is what one repeat of a read looks for. Each repeat looks for something else.
type question struct {
	event.Event
	actor, rare, common string
}

func ask(w workload.Workload, n int) question {
	return question{w.Batch(w.Batches() * (2*n + 1) / (2 * repeats))[n], workload.Actor(200 + 7*n), workload.Word(4000 + 50*n), workload.Word(n)}
}

// deepPage is the page that a cursor leads to: the thousandth, if the workload has that many.
func deepPage(events int) int { return min(1000, events/pageSize/2) }

// time runs a read once to warm the caches of the operating system, and then for each question.
func (b *bench) time(name string, w workload.Workload, read func(question) (rows int)) {
	read(ask(w, 0))
	found := 0
	for n := range repeats {
		q := ask(w, n)
		b.results.addQuietly(name, 1000*seconds(func() { found += read(q) }))
	}
	if say("%s: %.1f", name, b.results.median(name)); found == 0 {
		check(fmt.Errorf("%s found nothing", name))
	}
}

func (s *server) measurePages(w workload.Workload, size string) {
	list := func(parameters ...string) (ids []string, next string) {
		body := string(must(s.admin.Bytes(s.ctx, client.Get("/events", values(parameters...)))))
		for e := range rawjson.Elements(rawjson.Get(body, "events")) {
			ids = append(ids, rawjson.Text(rawjson.Get(e, "id")))
		}
		return ids, rawjson.Text(rawjson.Get(body[:len(body)-1], "next_cursor"))
	}
	rows := func(parameters ...string) int {
		ids, _ := list(parameters...)
		return len(ids)
	}
	cursor, ids := "", map[string]string{}
	for left := (deepPage(w.Events) - 1) * pageSize; left > 0; left -= 1000 {
		_, cursor = list("cursor", cursor, "limit", strconv.Itoa(min(left, 1000)))
	}
	for n := range repeats {
		found, _ := list("request_id", ask(w, n).RequestID)
		expect("events with a request id", len(found), 1)
		ids[ask(w, n).RequestID] = found[0]
	}
	for i, read := range []func(question) int{
		func(question) int { return rows() },
		func(q question) int { return rows("actor_id", q.actor) },
		func(q question) int { return rows("resource_id", q.ResourceID) },
		func(q question) int { return rows("request_id", q.RequestID) },
		func(q question) int { return rows("q", q.rare) },
		func(q question) int { return rows("q", q.common) },
		func(q question) int { s.get("/events/"+ids[q.RequestID], nil); return 1 },
		func(question) int { return rows("cursor", cursor) },
	} {
		s.time(size+pages[i], w, read)
	}
}

// period is the 90 days of the workload, as dates.
func period() (from, to string) {
	return workload.Start.Format(time.DateOnly), workload.Start.Add(workload.Span).Format(time.DateOnly)
}

func (s *server) measureReads(l load, loaded time.Time) {
	from, to := period()
	for i, grouping := range [][]string{{"group_by", "action"}, {"group_by", "actor_id"}, {"interval", "day"}} {
		s.time("annal count "+counts[i], l.Workload, func(question) int {
			var reply struct{ Total int }
			s.get("/stats", &reply, append(grouping, "from", from, "to", to)...)
			expect("counted events", reply.Total, l.Events)
			return reply.Total
		})
	}
	s.measurePages(l.Workload, "annal ")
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
	s.measureDestinations(l.Events)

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

func (s *server) measureDestinations(events int) {
	var requests atomic.Int64
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		requests.Add(1)
	}))
	defer receiver.Close()
	var status struct {
		ID        string
		Delivered int
	}
	s.results.add(webhookRate, float64(events)/seconds(func() {
		check(s.admin.JSON(s.ctx, client.Post("/destinations", map[string]any{"type": "webhook", "url": receiver.URL, "from_sequence": 1}), &status))
		s.await("the webhook to drain", time.Hour, func() bool {
			time.Sleep(50 * time.Millisecond)
			s.get("/destinations/"+status.ID, &status)
			return status.Delivered >= events
		})
	}))
	check(s.admin.JSON(s.ctx, client.Request{Method: http.MethodDelete, Path: "/destinations/" + status.ID}, nil))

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
		// Only a read of events reads rows, so the sink's check that ClickHouse is still up is not counted.
		reads := func() int { return idle.sql("SELECT sum(value) FROM system.events WHERE event = 'SelectedParts'") }
		before := reads()
		retry.Sleep(s.ctx, s.window)
		s.results.add(idleReads, float64(reads()-before))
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
			s.quiet()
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
