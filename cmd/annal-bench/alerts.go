package main

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/annal-audit/annal/cmd/internal/client"
	"github.com/annal-audit/annal/internal/testkit/workload"
)

const (
	rulesPerTenant = 100
	eventsPerRule  = 200 // so the default size has 10,000 rules

	withoutRulesRate, withRulesRate = "events a second without alerts", "events a second with idle alerts"
	rulesCost                       = "processor time with idle alerts, % of that without"
	idleRuleReads, firingDelay      = "reads by idle alerts", "milliseconds from an event to its readable firing"
)

// idleRules match none of the workload's events. Half name their action, three in ten another label, and the others need a look at each event.
var idleRules = []string{"action:never.#", "action:never.#.* outcome:failure", "action:(never.# OR nor.#) ip:10.0.0.0/8", "action:*never#*",
	"action:never.# metadata.region:mars", "service:never#", "team:never# severity:error", "resource_type:never#", "ip:192.0.2.#", "metadata.never#:*"}

// measureAlerts sends the same events to two installations, of which one has as many idle rules as each tenant can have.
// Verification is off, because its rounds would fall into some turns and not others.
func (b *bench) measureAlerts() {
	tenants := max(1, b.events/eventsPerRule/rulesPerTenant)
	l := prepareRecent(workload.Workload{Events: b.events, Tenants: tenants})
	for range b.runs {
		b.serve(func(watched *server) {
			watched.addIdleRules(l, rulesPerTenant)
			b.serve(func(plain *server) {
				plain.addIdleRules(l, 0)
				before := watched.metric("annal_alert_reads_total")
				rates, costs := ingestInTurns(l, plain, watched)
				b.results.add(rulesCost, 100*costs[1]/costs[0])
				b.results.add(withoutRulesRate, rates[0])
				b.results.add(withRulesRate, rates[1])
				b.results.add(idleRuleReads, watched.metric("annal_alert_reads_total")-before)
				b.results.add(firingDelay, 1000*watched.fire(l.Tenant(0)))
			}, "--verify-every", "0")
		}, "--verify-every", "0")
	}
	kept := 100 * b.results.median(withRulesRate) / b.results.median(withoutRulesRate)
	fmt.Printf("With %d idle alerts in %d tenants, ingest keeps %.0f%% of its rate (%s against %s events a second), and takes %s%% of the processor time. They read %s times, and a firing takes %s ms.\n\n",
		tenants*rulesPerTenant, tenants, kept, b.results.cell(withRulesRate), b.results.cell(withoutRulesRate), b.results.cell(rulesCost),
		b.results.cell(idleRuleReads), b.results.cell(firingDelay))
}

// addIdleRules makes a load's tenants, with some rules each.
func (s *server) addIdleRules(l load, each int) {
	parallel(platformClients, l.Tenants, func(_, n int) error { return s.post(l.Tenant(n), []byte(`{"action":"first"}`), "wait", "true") })
	parallel(platformClients, l.Tenants*each, func(_, n int) error {
		q := strings.ReplaceAll(idleRules[n/l.Tenants%len(idleRules)], "#", fmt.Sprint(n/l.Tenants))
		return s.operatorIn(l.Tenant(n)).JSON(s.ctx, client.Post("/alerts", map[string]any{"name": "idle", "q": q, "max_delay_seconds": 86400}), nil)
	})
	s.quiet()
}

// ingestInTurns returns the rate and the processor time of each server. They take turns with pieces of the load, since a shared machine's speed drifts from minute to minute.
func ingestInTurns(l load, servers ...*server) (rates, costs []float64) {
	const requestsInATurn = 200
	elapsed, cost, order, sent := map[*server]float64{}, map[*server]float64{}, slices.Clone(servers), 0
	// A piece starts with the first tenant, as the load does.
	for bodies := range slices.Chunk(l.bodies, l.Tenants*max(1, requestsInATurn/l.Tenants)) {
		piece := load{l.Workload, bodies}
		piece.Events = min(len(bodies)*workload.BatchSize, l.Events-sent)
		for _, s := range order {
			ownBefore, engineBefore := s.processorSeconds()
			elapsed[s] += float64(piece.Events) / s.ingest(piece, nil)
			s.quiet()
			own, engine := s.processorSeconds()
			cost[s] += own - ownBefore + engine - engineBefore
		}
		sent += piece.Events
		slices.Reverse(order)
	}
	for _, s := range servers {
		rates, costs = append(rates, float64(l.Events)/elapsed[s]), append(costs, cost[s])
	}
	return rates, costs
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
