package verifier

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"
	"time"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
	"github.com/prometheus/client_golang/prometheus"
)

const (
	// patrolRecords is how many records of one tenant a step takes.
	patrolRecords = 500_000
	// maxSuspects bounds the failing tenants that are tried again.
	maxSuspects = 1000
	patrolKey   = "patrol"
)

// PatrolConfig describes a patrol.
type PatrolConfig struct {
	Tenants *tenant.Directory
	// Share is the percentage of the time in which it works. Pause comes before its first step. With either at zero it verifies nothing.
	Share float64
	Pause time.Duration
	// Round is the least time from the start of one round to the next.
	Round time.Duration
}

// A Patrol does what annal verify does, for one tenant after another.
type Patrol struct {
	PatrolConfig
	verifier *Verifier
	bucket   *kv.Bucket[beat]
	records  prometheus.Counter
}

// A post is a place in a tenant's log.
type post struct {
	Tenant string      `json:"tenant_id"`
	After  *chain.Tree `json:"after,omitempty"`
}

// A beat is how far the patrol has come.
type beat struct {
	// Adopted says that every tenant from format 1 has its anchor.
	Adopted bool      `json:"adopted"`
	Began   time.Time `json:"began"`
	// At is the tenant that was verified last, and where to go on in its log if that has not ended.
	At post `json:"at"`
	// Suspects have failed, and take turns with the others until they verify again.
	Suspects []post `json:"suspects,omitempty"`
}

// OpenPatrol registers its metric, and verifies nothing.
func OpenPatrol(ctx context.Context, v *Verifier, cfg PatrolConfig) (*Patrol, error) {
	bucket, err := kv.OpenBucket[beat](ctx, v.KV, "PATROL")
	return &Patrol{cfg, v, bucket, v.Monitor.Counter("reverified_total", "Old records verified again in the background.")}, err
}

// Run works until ctx ends or a step fails.
func (p *Patrol) Run(ctx context.Context) error {
	b, _, err := p.bucket.Get(ctx, patrolKey)
	if errors.Is(err, kv.ErrNotFound) || errors.Is(err, kv.ErrForged) {
		b = &beat{}
	} else if err != nil {
		return fmt.Errorf("reading its progress: %w", err)
	}
	if err := p.adopt(ctx, b); err != nil {
		return err
	}
	if p.Share <= 0 || p.Pause <= 0 {
		<-ctx.Done()
		return nil
	}
	p.verifier.failingOld.Store(int64(len(b.Suspects)))
	defer p.verifier.failingOld.Store(0)
	var ahead []*tenant.Tenant
	for pause := p.Pause; retry.Sleep(ctx, pause); {
		started := time.Now()
		if ahead, err = p.plan(ctx, b, ahead); err != nil {
			return err
		}
		if len(ahead) == 0 && b.At.After == nil && len(b.Suspects) == 0 {
			pause = min(time.Until(b.Began.Add(p.Round)), time.Hour)
			continue
		}
		ahead = p.step(ctx, b, ahead)
		p.verifier.failingOld.Store(int64(len(b.Suspects)))
		if err := p.bucket.Put(ctx, patrolKey, b); err != nil {
			return fmt.Errorf("saving its progress: %w", err)
		}
		pause = time.Duration(float64(time.Since(started)) * (100/p.Share - 1))
	}
	return nil
}

// adopt comes at once after an upgrade, since what is lost before it goes unseen.
func (p *Patrol) adopt(ctx context.Context, b *beat) error {
	if b.Adopted {
		return nil
	}
	tenants, err := p.Tenants.List(ctx)
	for i := 0; i < len(tenants) && err == nil; i++ {
		_, err = p.verifier.Prover.Adopt(ctx, tenants[i].ID)
	}
	if err != nil {
		return fmt.Errorf("anchoring the tenants: %w", err)
	}
	b.Adopted = true
	return p.bucket.Put(ctx, patrolKey, b)
}

// plan returns the tenants that this round has yet to begin on. It starts the next round if that is due.
func (p *Patrol) plan(ctx context.Context, b *beat, ahead []*tenant.Tenant) ([]*tenant.Tenant, error) {
	if len(ahead) > 0 || b.At.After != nil {
		return ahead, nil
	}
	all, err := p.Tenants.List(ctx)
	if err != nil {
		return nil, fmt.Errorf("reading the tenants: %w", err)
	}
	ahead = all[sort.Search(len(all), func(i int) bool { return all[i].ID > b.At.Tenant }):]
	if b.Began.IsZero() || len(ahead) == 0 && time.Since(b.Began) >= p.Round {
		b.Began, b.At = time.Now(), post{}
		return all, nil
	}
	return ahead, nil
}

func (p *Patrol) step(ctx context.Context, b *beat, ahead []*tenant.Tenant) []*tenant.Tenant {
	if len(b.Suspects) > 0 {
		suspect := b.Suspects[0]
		if b.Suspects = b.Suspects[1:]; !p.verify(ctx, &post{suspect.Tenant, suspect.After}, false) {
			b.Suspects = append(b.Suspects, suspect)
		}
	}
	if b.At.After == nil {
		if len(ahead) == 0 {
			return nil
		}
		b.At, ahead = post{Tenant: ahead[0].ID}, ahead[1:]
	}
	isKnown := slices.ContainsFunc(b.Suspects, func(suspect post) bool { return suspect.Tenant == b.At.Tenant })
	if from := b.At; !p.verify(ctx, &b.At, true) && !isKnown && len(b.Suspects) < maxSuspects {
		b.Suspects = append(b.Suspects, from)
	}
	return ahead
}

// verify moves a post on. Where it cannot tell, a tenant stays as sound as it was taken to be, and waits for the next round.
func (p *Patrol) verify(ctx context.Context, at *post, wasSound bool) (isSound bool) {
	log := p.verifier.Monitor.Log.With("tenant", at.Tenant)
	if p.Tenants.IsRemoved(at.Tenant) {
		at.After = nil
		return true
	}
	t, err := p.Tenants.Find(ctx, at.Tenant)
	var report *proof.Report
	if err == nil {
		report, err = p.verifier.Prover.Verify(ctx, proof.Check{Tenant: t, After: at.After, Limit: patrolRecords})
	}
	switch {
	case ctx.Err() != nil || p.Tenants.IsRemoved(at.Tenant):
		return wasSound
	case err != nil:
		log.Warn("old records could not be verified", "error", err)
		at.After = nil
		return wasSound
	case !report.OK && wasSound:
		log.Error("a log does not verify; run annal verify", "sequence", report.Problems[0].Sequence)
	}
	if err := p.Tenants.NoteVerification(ctx, at.Tenant, report.OK, report.Partial); err != nil {
		log.Warn("the console does not show the result of a verification", "error", err)
	}
	p.records.Add(float64(report.Records))
	if at.After = nil; report.OK && report.Partial {
		at.After = &report.Tree
	}
	return report.OK
}
