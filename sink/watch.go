package sink

import (
	"context"
	"errors"
	"time"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/stream/kv"
)

// rest is how long background verification pauses after each moment of work, so
// that it takes little from ingest and queries.
const rest = 600 * time.Millisecond

// verified is how far a tenant's log has been verified in the background.
type verified struct {
	Tree chain.Tree `json:"tree"`
}

// verifier returns the function that verifies a tenant's new records.
func (j *Jobs) verifier(ctx context.Context) (func(context.Context, string) error, error) {
	progress, err := kv.OpenBucket[verified](ctx, j.Place, "VERIFIED")
	records := j.Counter("verified_total", "Records verified in the background.")
	failingGauge := j.Gauge("verify_failing_tenants", "Tenants whose new records do not verify. Anything but 0 means tampering or loss.")
	failing := map[string]bool{}
	return func(ctx context.Context, tenant string) error {
		last, revision, err := progress.Get(ctx, tenant)
		if errors.Is(err, kv.ErrNotFound) || err == nil && !last.Tree.Valid() {
			last = &verified{}
		} else if err != nil {
			return err
		}
		report, err := proof.Verify(ctx, j.Backend, proof.Check{Tenant: tenant, After: &last.Tree, Progress: func(uint64, uint64) { retry.Sleep(ctx, rest) }})
		if err != nil {
			return err
		}
		defer func() { failingGauge.Set(float64(len(failing))) }()
		if !report.OK {
			if !failing[tenant] {
				j.Log.Error("a log does not verify; run annal verify", "tenant", tenant, "sequence", report.Problems[0].Sequence)
			}
			failing[tenant] = true
			return errors.New("a log does not verify")
		}
		if delete(failing, tenant); report.Tree.Size == last.Tree.Size {
			return nil
		}
		records.Add(float64(report.Records))
		_, err = progress.Swap(ctx, tenant, &verified{report.Tree}, revision)
		return err
	}, err
}
