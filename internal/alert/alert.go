// Package alert owns the rules that watch a tenant's log, and seals an event when one fires.
//
// A process screens the records in memory as it stores them, so a rule that nothing can match
// costs no query. For the others ClickHouse decides, and the log itself holds the counts of a window. All that is
// stored of a rule's work is its cursor and the groups that rest. docs/alerts.md has the rules' meaning.
package alert

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/time/rate"

	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/lib/ident"
	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
)

// FireAction is the action of a firing.
const FireAction = "alert.fire"

// stateBucket has a tenant's [state] under its id.
const stateBucket = "ALERTING"

// A rule is what a tenant has set up. Only requests change it.
type rule struct {
	ID     string      `json:"id"`
	Tenant string      `json:"tenant_id"`
	Name   string      `json:"name"`
	Query  reader.Kept `json:"query"`
	// FindsPeople is that of a [reader.Grant].
	FindsPeople bool `json:"finds_people,omitempty"`
	condition
	// MaxDelaySeconds is zero for the default.
	MaxDelaySeconds int       `json:"max_delay_seconds,omitempty"`
	Paused          bool      `json:"paused,omitempty"`
	CreatedAt       time.Time `json:"created_at"`
	// Each change of meaning starts a new generation, which counts only the records after After.
	Generation uint64 `json:"generation"`
	After      uint64 `json:"after"`
}

// leastDelay is how long some services take to deliver their own audit events.
const leastDelay = 15 * time.Minute

// maxDelay is the age at sealing beyond which an event is history, and sets nothing off.
func (r *rule) maxDelay() time.Duration {
	return cmp.Or(time.Duration(r.MaxDelaySeconds)*time.Second, max(leastDelay, r.window()))
}

// Config is what alerts use.
type Config struct {
	KV       kv.Config
	Streams  *stream.Streams
	Tenants  *tenant.Directory
	Readers  *reader.Source
	Recorder *audit.Recorder
	Monitor  *monitor.Monitor
	// Every is the least time between two turns of one tenant.
	Every time.Duration
}

// Alerts holds every tenant's rules.
type Alerts struct {
	Config
	rules  *kv.Mirror[rule]
	states *kv.Bucket[state]
	// turns has a place for each tenant whose rules are being worked on. Those who wait get one in order.
	turns                 chan struct{}
	reads, fired, skipped prometheus.Counter
	// reports keeps an outage from being logged once for every rule.
	reports rate.Sometimes
}

const concurrentTurns = 4

// Open reads the rules, and follows them until ctx ends.
func Open(ctx context.Context, cfg Config) (a *Alerts, err error) {
	a = &Alerts{Config: cfg, turns: make(chan struct{}, concurrentTurns), reports: rate.Sometimes{Interval: 10 * time.Second},
		reads:   cfg.Monitor.Counter("alert_reads_total", "Times that alerts have asked ClickHouse about a stretch of a log."),
		fired:   cfg.Monitor.Counter("alert_firings_total", "Firings of alerts."),
		skipped: cfg.Monitor.Counter("alert_skipped_records_total", "Records that an alert has passed unread, because its query was too costly.")}
	if a.rules, err = kv.OpenMirror[rule](ctx, cfg.KV, "ALERTS", cfg.Monitor.Log, func(r *rule) string { return r.Tenant }); err != nil {
		return nil, err
	}
	a.states, err = kv.OpenBucket[state](ctx, cfg.KV, stateBucket)
	return a, err
}

// rulesOf returns a tenant's rules, oldest first.
func (a *Alerts) rulesOf(tenant string) []*rule {
	rules := a.rules.Of(tenant)
	slices.SortFunc(rules, func(x, y *rule) int { return cmp.Or(x.CreatedAt.Compare(y.CreatedAt), strings.Compare(x.ID, y.ID)) })
	return rules
}

// restart makes a rule count from the next record on.
func (a *Alerts) restart(ctx context.Context, r *rule) error {
	head, err := a.Streams.Head(ctx, r.Tenant)
	if err == nil {
		r.Generation, r.After = r.Generation+1, head.Size
	}
	return err
}

func (a *Alerts) add(ctx context.Context, r *rule) error {
	r.ID, r.CreatedAt = ident.New(), time.Now().UTC().Truncate(time.Millisecond)
	if err := a.restart(ctx, r); err != nil {
		return err
	}
	return a.rules.Create(ctx, r.ID, r)
}

// AddTemplate gives a tenant one of the ready rules.
func (a *Alerts) AddTemplate(ctx context.Context, tenant, id string) error {
	t, err := findTemplate(id)
	if err != nil {
		return err
	}
	return a.add(ctx, &rule{Tenant: tenant, Name: t.Name, Query: reader.Kept{Q: t.Q}, condition: t.condition})
}

// Forget removes the rules of a deleted tenant, and their state.
func (a *Alerts) Forget(ctx context.Context, tenant string) error {
	if err := a.rules.Sync(ctx); err != nil {
		return err
	}
	for _, r := range a.rules.Of(tenant) {
		if err := a.rules.Delete(ctx, r.ID); err != nil {
			return err
		}
	}
	return a.KV.Remove(ctx, stateBucket, tenant)
}
