// Package enrich turns accepted events into sealed records. It de-duplicates,
// redacts, pseudonymizes, rates and chains them, one batch at a time.
//
// It is a stage of the annal command, and has no API for other programs.
package enrich

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/mod/sumdb/note"

	"github.com/annal-audit/annal/enrich/internal/dedup"
	"github.com/annal-audit/annal/internal/backend"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/privacy/vault"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/tenant"
)

// Start returns the function that enriches this process's share of the
// partitions until its context ends.
func Start(b *backend.Backend) (func(context.Context), error) {
	if b.Keyring.Signer() == nil {
		return nil, errors.New("the enrich role signs checkpoints; give it ANNAL_SIGNING_KEY")
	}
	return newStage(b, b.Monitor).run, nil
}

// A stage is what the partitions of one process share.
type stage struct {
	streams   *stream.Streams
	tenants   *tenant.Directory
	records   dedup.RecordFinder
	expunged  dedup.ExpungedFinder
	vault     *vault.Vault
	keys      keys
	now       func() time.Time
	quiet     time.Duration
	isSharded bool
	monitor   *monitor.Monitor
	metrics   metrics

	profiles       profiles
	aside          asideRoom
	busyPartitions atomic.Int64
}

// keys are those of the keyring that sealing needs.
type keys struct {
	eventID, pseudonym []byte
	records            chain.Keys
	epoch              uint16
	signer             func() note.Signer
}

type metrics struct {
	sealed, duplicates, rejects, aside, faults prometheus.Counter
	lag                                        prometheus.Histogram
}

func newStage(b *backend.Backend, m *monitor.Monitor) *stage {
	ring := b.Keyring
	return &stage{
		streams: b.Streams, tenants: b.Tenants, records: unexpired{b.DB, b.Tenants, b.Streams}, isSharded: b.DB.IsSharded(), expunged: b.Prover.Expunctions(), vault: b.Vault, now: b.Now, quiet: b.Tuning.Quiet, monitor: m,
		profiles: profiles{known: map[string]*profile{}}, aside: newAsideRoom(),
		keys: keys{eventID: ring.EventID, pseudonym: ring.Pseudonym, records: ring.RecordKeys, epoch: ring.Epoch, signer: ring.Signer},
		metrics: metrics{
			sealed:     m.Counter("sealed_total", "Records sealed."),
			duplicates: m.Counter("duplicates_total", "Events left out because they were already stored."),
			rejects:    m.Counter("rejects_total", "Parts of NATS messages that could not be accepted."),
			aside:      m.Counter("costly_total", "Requests and messages that took so long to redact that they were prepared aside."),
			faults:     m.Counter("redaction_faults_total", "Texts that were removed whole because a rule failed on them. Anything but 0 is a defect."),
			lag:        m.Seconds("enrich_lag_seconds", "Time from the acknowledgement of a batch's oldest event to its sealing."),
		},
	}
}

func (s *stage) run(ctx context.Context) {
	s.streams.Share(ctx, "enrich", func(ctx context.Context, numbers []int) {
		var running sync.WaitGroup
		for _, number := range numbers {
			running.Go(func() {
				s.monitor.KeepRunning(ctx, "enrich", func(ctx context.Context) error {
					return fmt.Errorf("partition %d: %w", number, s.runPartition(ctx, number))
				})
			})
		}
		running.Wait()
	})
}

// unexpired finds no record that has expired, so that nothing depends on when its row goes.
type unexpired struct {
	dedup.RecordFinder
	tenants *tenant.Directory
	streams *stream.Streams
}

func (u unexpired) FindIDs(ctx context.Context, events []*event.Event, found func(*event.Event)) error {
	// A shard may have fallen behind since the round began, and would then miss a record that counts as stored.
	isStalled, err := u.streams.Stalled(ctx, u.streams.Partition(events[0].TenantID))
	if err != nil {
		return err
	} else if slices.ContainsFunc(events, func(e *event.Event) bool { return isStalled(e.TenantID) }) {
		return stream.ErrStalled
	}
	return u.RecordFinder.FindIDs(ctx, events, func(e *event.Event) {
		if t := u.tenants.Get(e.TenantID); t == nil || e.Sequence > t.Expiry.Through {
			found(e)
		}
	})
}
