package main

import (
	"fmt"
	"runtime"
	"strings"
	"time"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

const (
	rulesPerTenant = 100
	eventsPerRule  = 200 // so the default size has 10,000 rules

	withoutRulesRate, withRulesRate = "events a second without alerts", "events a second with idle alerts"
	idleRuleReads, firingDelay      = "reads by idle alerts", "milliseconds from an event to its readable firing"
)

// idleRules match none of the workload's events. Half name their action, three in ten another label, and the others need a look at each event.
var idleRules = []string{"action:never.#", "action:never.#.* outcome:failure", "action:(never.# OR nor.#) ip:10.0.0.0/8", "action:*never#*",
	"action:never.# metadata.region:mars", "service:never#", "team:never# severity:error", "resource_type:never#", "ip:192.0.2.#", "metadata.never#:*"}

// measureAlerts sends the same events to the same tenants, with and without as many idle rules as each can have.
func (b *bench) measureAlerts() {
	tenants := max(1, b.events/eventsPerRule/rulesPerTenant)
	l := prepareRecent(workload.Workload{Events: b.events, Tenants: tenants})
	for range b.runs {
		for _, rules := range []int{0, tenants * rulesPerTenant} {
			b.serve(func(s *server) {
				parallel(platformClients, tenants, func(_, n int) error { return s.post(l.Tenant(n), []byte(`{"action":"first"}`), "wait", "true") })
				parallel(platformClients, rules, func(_, n int) error {
					q := strings.ReplaceAll(idleRules[n/tenants%len(idleRules)], "#", fmt.Sprint(n/tenants))
					return s.operatorIn(l.Tenant(n%tenants)).JSON(b.ctx, client.Post("/alerts", map[string]any{"name": "idle", "q": q, "max_delay_seconds": 86400}), nil)
				})
				s.quiet()
				if rules == 0 {
					b.results.add(withoutRulesRate, s.ingest(l, nil))
					return
				}
				before := s.metric("annal_alert_reads_total")
				b.results.add(withRulesRate, s.ingest(l, nil))
				s.quiet()
				b.results.add(idleRuleReads, s.metric("annal_alert_reads_total")-before)
				b.results.add(firingDelay, 1000*s.fire(l.Tenant(0)))
			})
		}
	}
	kept := 100 * b.results.median(withRulesRate) / b.results.median(withoutRulesRate)
	fmt.Printf("With %d idle alerts in %d tenants, ingest keeps %.0f%% of its rate (%s against %s events a second). They read %s times, and a firing takes %s ms.\n\n",
		tenants*rulesPerTenant, tenants, kept, b.results.cell(withRulesRate), b.results.cell(withoutRulesRate), b.results.cell(idleRuleReads), b.results.cell(firingDelay))
}

// prepareRecent moves a workload into the last hour, since alerts do not look at old events.
func prepareRecent(w workload.Workload) load {
	l, start := load{w, make([][]byte, w.Batches())}, time.Now().Add(-time.Hour).UnixNano()
	parallel(2, len(l.bodies), func(_, n int) error {
		events := w.Batch(n)
		for i := range events {
			events[i].TS = start + (events[i].TS-workload.Start.UnixNano())/int64(workload.Span/time.Hour)
		}
		l.bodies[n] = workload.Lines(events)
		return nil
	})
	runtime.GC()
	return l
}

func (s *server) operatorIn(tenant string) *client.Client {
	c := *s.operator
	c.Tenant = tenant
	return &c
}

// fire returns the seconds from sending an event that the first idle rule matches, until its firing can be read.
func (s *server) fire(tenant string) float64 {
	return seconds(func() {
		check(s.post(tenant, []byte(`{"action":"never.0"}`)))
		s.await("the alert to fire", time.Minute, func() bool { return s.sql("SELECT count() FROM events WHERE action = 'alert.fire'") > 0 })
	})
}
