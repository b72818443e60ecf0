package main

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

// The names of the measurements of retention.
const (
	daysIngestTime = "s of processor for the days' ingest"
	retentionTime  = "s of processor for the days' retention"
	rewrites       = "rewrites of the events by retention"
	emptyPassReads = "parts read by passes with nothing to remove"
)

const day = 24 * time.Hour

// keptDays are the plans, which the tenants take in turn. Zero is for ever.
var keptDays = []int{30, 90, 0}

// measureRetention ingests a day's events, moves the clock by a day and lets the scheduled passes run, over and over.
func (b *bench) measureRetention() {
	const tenants = 60
	days := min(120, 33+b.events/20_000) // a run at a tiny size is for correctness
	l := prepare(workload.Workload{Events: max(b.events, days*workload.BatchSize), Tenants: tenants})
	offset := filepath.Join(b.dir, "offset")
	stepped := *b
	stepped.binary, stepped.env = b.build("clock"), []string{"FAULTS_CLOCK_OFFSET=" + offset}
	stepped.serve(func(s *server) {
		for n := range tenants {
			operator := client.Client{URL: s.URL, Key: s.operator.Key, Tenant: tenantName(n)}
			check(operator.JSON(s.ctx, client.Post("/v1/tenants", map[string]string{"id": operator.Tenant}), nil))
			body := fmt.Appendf(nil, `{"retention_days":%d}`, keptDays[n%len(keptDays)])
			check(operator.JSON(s.ctx, client.Request{Method: http.MethodPut, Path: "/retention", Body: body}, nil))
		}
		var ingest, retention float64
		for today := range days {
			first, end := len(l.bodies)*today/days, len(l.bodies)*(today+1)/days
			ingest += s.spend(func() {
				parallel(connections, end-first, func(_, n int) error { return s.post(l.Tenant(first+n), l.bodies[first+n]) })
				parallel(end-first, end-first, func(_, n int) error { return s.post(l.Tenant(first+n), []byte("[]"), "wait", "true") })
			})
			retention += s.spend(func() {
				check(os.WriteFile(offset+".next", []byte((time.Duration(today+1) * day).String()), 0o600))
				check(os.Rename(offset+".next", offset))
				s.awaitPasses(2) // the first may have begun yesterday
			})
		}
		s.results.add(daysIngestTime, ingest)
		s.results.add(retentionTime, retention)
		s.results.add(rewrites, float64(s.sql("SELECT count() FROM system.mutations WHERE table = 'events'")))
		before := s.partsRead()
		s.awaitPasses(5)
		s.results.add(emptyPassReads, float64(s.partsRead()-before))
		s.checkExpired(time.Now().Add(time.Duration(days) * day))
	}, "--retention-every", "200ms", "--verify-every", "24h")
}

// spend returns the processor's seconds for some work, and for the merges that it starts.
func (s *server) spend(work func()) float64 {
	ownBefore, engineBefore := s.processorSeconds()
	work()
	s.await("the merges", time.Hour, func() bool {
		time.Sleep(100 * time.Millisecond)
		return s.sql("SELECT count() FROM system.merges") == 0
	})
	own, engine := s.processorSeconds()
	return own - ownBefore + engine - engineBefore
}

func (s *server) awaitPasses(count int) {
	const finished = "annal_retention_last_success_timestamp_seconds"
	for range count {
		last := s.metric(finished)
		s.await("a pass of retention", time.Hour, func() bool {
			time.Sleep(100 * time.Millisecond)
			return s.metric(finished) > last
		})
	}
}

// checkExpired fails if a row is shown or stored for longer than it may be.
func (s *server) checkExpired(now time.Time) {
	for plan, days := range keptDays {
		older := func(table string, age time.Duration) int {
			return s.sql(fmt.Sprintf("SELECT count() FROM %s WHERE toUInt32OrNull(substring(tenant_id, 2)) %% %d = %d AND created_at < %d",
				table, len(keptDays), plan, now.Add(-age).Unix()))
		}
		if kept := time.Duration(days) * day; kept > 0 {
			expect(fmt.Sprint("events shown beyond ", days, " days"), older("audit_events", kept+day), 0)
			expect(fmt.Sprint("rows stored beyond ", days, " days"), older("events", kept+min(kept/10, 7*day)), 0)
		}
	}
}
