// Package verifier checks logs in the background, so that tampering shows in a metric before anybody
// asks. It reads many tenants' new records in one query, and a patrol goes slowly through all the rest.
package verifier

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
	"github.com/annal-audit/annal/sink/internal/follow"
)

const (
	// A step takes up to maxTenants, until they have stepRecords. One tenant has at most as many.
	maxTenants  = 2000
	stepRecords = 50_000
	// restFactor is how many times as long as a step the pause after it is, so that
	// verification takes little from ingest and queries.
	restFactor = 3
)

// Bucket has how far each log has been verified.
const Bucket = "VERIFIED"

// Config is what a verifier uses.
type Config struct {
	KV      kv.Config
	Tenants *tenant.Directory
	Streams *stream.Streams
	Prover  *proof.Prover
	Monitor *monitor.Monitor
}

// A Verifier is a [follow.Job].
type Verifier struct {
	Config
	progress *progress
	failing  map[string]bool

	records prometheus.Counter
	// The metric is the greater of these: the tenants whose new records fail, and those that the patrol has found.
	failingNew, failingOld atomic.Int64
}

// Open registers the metrics, and verifies nothing.
func Open(ctx context.Context, cfg Config) (*Verifier, error) {
	bucket, err := kv.OpenBucket[stored](ctx, cfg.KV, Bucket)
	v := &Verifier{Config: cfg, progress: &progress{bucket: bucket, partition: cfg.Streams.Partition},
		records: cfg.Monitor.Counter("verified_total", "New records verified in the background.")}
	cfg.Monitor.Registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "annal_verify_failing_tenants",
		Help: "Tenants whose logs do not verify. Anything but 0 means tampering or loss."}, func() float64 { return float64(max(v.failingNew.Load(), v.failingOld.Load())) }))
	return v, err
}

// Begin reads how far each log has been verified.
func (v *Verifier) Begin(ctx context.Context) error {
	v.failing = map[string]bool{}
	v.failingNew.Store(0)
	return v.progress.load(ctx)
}

// Step verifies the next records of some tenants.
func (v *Verifier) Step(ctx context.Context, queue *follow.Queue) error {
	started := time.Now()
	stretches := v.plan(queue)
	if err := v.read(ctx, stretches); err != nil {
		for _, s := range stretches {
			queue.Postpone(s.head)
		}
		return fmt.Errorf("reading the records of %d tenants: %w", len(stretches), err)
	}
	var failure error
	for _, s := range stretches {
		failure = cmp.Or(failure, v.conclude(ctx, s, queue), v.Tenants.NoteNewRecords(ctx, s.head.Tenant, !v.failing[s.head.Tenant]))
	}
	v.failingNew.Store(int64(len(v.failing)))
	if queue.Len() > 0 {
		retry.Sleep(ctx, restFactor*time.Since(started))
	}
	return errors.Join(failure, v.progress.save(ctx, queue.Len() == 0))
}

func (v *Verifier) plan(queue *follow.Queue) map[string]*stretch {
	stretches := map[string]*stretch{}
	for records := 0; queue.Len() > 0 && len(stretches) < maxTenants && records < stepRecords; {
		head := queue.Take()
		if s := newStretch(head, v.progress.get(head.Tenant), stepRecords); len(s.links) > 0 {
			stretches[head.Tenant] = s
			records += len(s.links)
		} else {
			delete(v.failing, head.Tenant) // what failed has expired
			if head.Expired == head.Size {
				v.progress.forget(head.Tenant)
			}
		}
	}
	return stretches
}

func (v *Verifier) read(ctx context.Context, stretches map[string]*stretch) error {
	if len(stretches) == 0 {
		return nil
	}
	hasher, err := v.Prover.Keys.Hasher(ctx)
	if err != nil {
		return err
	}
	var wanted []store.Stretch
	for _, s := range stretches {
		wanted = append(wanted, s.wanted())
	}
	if err := v.Prover.DB.AuditStretches(ctx, wanted, func(e *event.Event, folded string) error {
		stretches[e.TenantID].add(proof.Link(hasher, e, folded))
		return nil
	}); err != nil {
		return err
	}
	for tenant, s := range stretches {
		if err := v.Prover.FillExpunged(ctx, tenant, s.from.size+1, s.links, func(chain.Expunction) {}); err != nil {
			return fmt.Errorf("tenant %s: %w", tenant, err)
		}
	}
	return nil
}

// conclude notes how far a tenant has come, and queues it again if there is more.
func (v *Verifier) conclude(ctx context.Context, s *stretch, queue *follow.Queue) error {
	tenant := s.head.Tenant
	reached, fault := s.check()
	if fault == 0 {
		v.progress.set(tenant, reached)
		v.records.Add(float64(len(s.links)))
		if reached.size < s.head.Size {
			queue.Add(s.head)
		} else {
			delete(v.failing, tenant)
		}
		return nil
	}
	// Retention may have removed records since the head was read.
	now, err := v.Streams.StoredHead(ctx, tenant)
	switch {
	case err != nil:
		queue.Postpone(s.head)
		return fmt.Errorf("tenant %s: %w", tenant, err)
	case now.Expired > s.head.Expired:
		queue.Add(now)
		return nil
	case !v.failing[tenant]:
		v.Monitor.Log.Error("a log does not verify; run annal verify", "tenant", tenant, "sequence", fault)
	}
	v.failing[tenant] = true
	v.progress.set(tenant, reached)
	queue.Postpone(now)
	return fmt.Errorf("the log of tenant %s does not verify", tenant)
}
