// Package verifier checks new records in the background, so that tampering shows
// in a metric before anybody asks.
package verifier

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/stream/kv"
)

// rest is how long verification pauses after each moment of work, so that it takes
// little from ingest and queries.
const rest = 600 * time.Millisecond

// verified is how far a tenant's log has been verified.
type verified struct {
	Tree chain.Tree `json:"tree"`
}

// A Verifier is not safe for concurrent use.
type Verifier struct {
	prover   *proof.Prover
	progress *kv.Bucket[verified]
	log      *slog.Logger
	failing  map[string]bool

	records        prometheus.Counter
	failingTenants prometheus.Gauge
}

// Open registers the metrics, and verifies nothing.
func Open(ctx context.Context, at kv.Config, prover *proof.Prover, m *monitor.Monitor) (*Verifier, error) {
	progress, err := kv.OpenBucket[verified](ctx, at, "VERIFIED")
	return &Verifier{prover: prover, progress: progress, log: m.Log, failing: map[string]bool{},
		records:        m.Counter("verified_total", "Records verified in the background."),
		failingTenants: m.Gauge("verify_failing_tenants", "Tenants whose new records do not verify. Anything but 0 means tampering or loss."),
	}, err
}

// CatchUp verifies a tenant's new records.
func (v *Verifier) CatchUp(ctx context.Context, tenant string) error {
	last, revision, err := v.progress.Get(ctx, tenant)
	if errors.Is(err, kv.ErrNotFound) || err == nil && !last.Tree.Valid() {
		last = &verified{}
	} else if err != nil {
		return err
	}
	report, err := v.prover.Verify(ctx, proof.Check{Tenant: tenant, After: &last.Tree, Progress: func(uint64, uint64) { retry.Sleep(ctx, rest) }})
	if err != nil {
		return err
	}
	defer func() { v.failingTenants.Set(float64(len(v.failing))) }()
	if !report.OK {
		if !v.failing[tenant] {
			v.log.Error("a log does not verify; run annal verify", "tenant", tenant, "sequence", report.Problems[0].Sequence)
		}
		v.failing[tenant] = true
		return errors.New("a log does not verify")
	}
	delete(v.failing, tenant)
	if report.Tree.Size == last.Tree.Size {
		return nil
	}
	v.records.Add(float64(report.Records))
	_, err = v.progress.Swap(ctx, tenant, &verified{report.Tree}, revision)
	return err
}
