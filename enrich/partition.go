package enrich

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/enrich/internal/backlog"
	"github.com/annal-audit/annal/enrich/internal/dedup"
	"github.com/annal-audit/annal/enrich/internal/heads"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/stream"
)

// The partitions of a process share these. Those that are busy divide the first three, so one
// that is busy alone takes large rounds, which cost a few round trips whatever their size.
const (
	roundBudget  = 8 << 20   // bytes of events
	windowBudget = 128 << 20 // see [stream.Batch.Weight]
	leastWindow  = 6 << 20

	cachedIdentities = 1 << 20
	cachedMessages   = 48 << 20 // bytes
	indexedEntries   = 4 << 20
)

const (
	// maxBatch closes a batch. One more entry can add ten times its megabyte.
	maxBatch = 12 << 20
	// maxOverruns in a row send a tenant's entry aside. One alone may have been the machine's fault.
	maxOverruns = 2
	// While requests wait for their events, a round should take roundTime, however busy the machine is.
	roundTime  = 100 * time.Millisecond
	leastRound = 512 << 10 // bytes of events
)

// A partition is one run of the enricher on one partition. Any error ends it, and
// the next run rebuilds every bit of state from SEALED.
type partition struct {
	*stage
	number   int
	backlog  *backlog.Backlog
	seen     *dedup.Index
	preparer *preparer
	sealer   *sealer
	ledger   *ledger
	window   *window
	purger   *purger

	running *errgroup.Group
	// overruns counts, by tenant, the rounds in a row that had no time for its first entry.
	overruns map[string]int
	// prepared brings the entries that are aside, of which there are away.
	prepared chan asideResult
	away     int
	// stalled has the tenants that wait for their shard.
	stalled   []string
	resumedAt time.Time

	// briskRound is the bytes that a round gets through in about roundTime.
	briskRound int

	busy        bool
	committedAt time.Time
}

func (s *stage) runPartition(ctx context.Context, number int) error {
	p, err := s.openPartition(ctx, number)
	if err != nil {
		return err
	}
	stop, err := p.ledger.serve(ctx)
	if err != nil {
		return fmt.Errorf("answering for heads: %w", err)
	}
	defer stop()
	defer p.setBusy(false)

	p.running, ctx = errgroup.WithContext(ctx)
	start := p.ledger.rawPosition
	p.running.Go(func() error { return p.readAhead(ctx, start) })
	p.running.Go(func() error { return p.purger.run(ctx, start) })
	p.running.Go(func() error {
		for {
			if err := p.step(ctx); err != nil {
				return fmt.Errorf("after RAW position %d: %w", p.ledger.rawPosition, err)
			}
		}
	})
	return p.running.Wait()
}

func (s *stage) openPartition(ctx context.Context, number int) (*partition, error) {
	keys, err := s.keys.records(ctx)
	if err != nil {
		return nil, err
	}
	partitions := s.streams.Partitions
	p := &partition{stage: s, number: number, overruns: map[string]int{}, prepared: make(chan asideResult)}
	p.seen = dedup.New(s.records, s.expunged, s.streams, number, chain.NewHasher(keys))
	p.preparer = newPreparer(s, p.seen, &roundPace{}, cachedIdentities/partitions)
	p.sealer = &sealer{stage: s, hasher: chain.NewHasher(keys)}
	p.ledger = &ledger{stage: s, number: number, heads: heads.New(), cursors: map[string]stream.Place{}}
	p.window = &window{streams: s.streams, number: number, size: windowBudget / 4}
	p.purger = &purger{stage: s, number: number, added: make(chan struct{}, 1)}

	var unpacker stream.Unpacker
	if err := p.ledger.recover(ctx, func(batch *stream.Batch) error {
		p.window.add(batch)
		if !batch.Keyed {
			return nil
		}
		records, err := unpacker.Records(batch)
		p.seen.Remember(records, batch.Last)
		return err
	}); err != nil {
		return nil, fmt.Errorf("replaying SEALED: %w", err)
	}
	for _, head := range p.ledger.heads.All() {
		p.seen.StartFrom(head)
	}
	p.backlog = backlog.New(p.ledger.rawPosition, maps.Clone(p.ledger.cursors),
		backlog.Limits{Entries: max(indexedEntries/partitions, 1<<19), Cache: cachedMessages / partitions, Stream: s.streams.Size})
	return p, nil
}

// step waits for work, and does one batch of it.
func (p *partition) step(ctx context.Context) error {
	if err := p.resumeStalled(ctx); err != nil {
		return err
	}
	if full, err := p.window.full(ctx, p.portion(leastWindow), min(p.portion(windowBudget), 2*p.ledger.share())); err != nil {
		return err
	} else if full {
		return p.letQuietPass(ctx)
	}
	select {
	case <-p.backlog.Arrived:
		return p.serve(ctx)
	case result := <-p.prepared:
		return p.takeBack(ctx, result)
	case <-time.After(p.quiet):
		return p.tidy(ctx)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// portion is this partition's part of a budget, which is at most half of it.
func (p *partition) portion(budget int) int { return budget / int(max(2, p.busyPartitions.Load())) }

func (p *partition) setBusy(busy bool) {
	switch {
	case busy && !p.busy:
		p.busyPartitions.Add(1)
	case !busy && p.busy:
		p.busyPartitions.Add(-1)
	}
	p.busy = busy
}

// serve does a round. Beside a backlog, quiet tenants get a short one of their own first.
func (p *partition) serve(ctx context.Context) error {
	if p.busy {
		if err := p.round(ctx, p.backlog.Quiet()); err != nil {
			return err
		}
	}
	budget := min(p.portion(roundBudget), p.ledger.share(), p.window.size/4)
	if p.window.hurried() {
		budget = min(budget, max(p.briskRound, leastRound))
	}
	picked, more := p.backlog.Next(budget)
	p.setBusy(more)
	start := time.Now()
	err := p.round(ctx, picked)
	if more {
		p.briskRound = towards(roundTime, budget, time.Since(start))
	}
	return err
}

// letQuietPass waits a little for the sink. Tenants that have next to nothing waiting may overfill the window meanwhile.
func (p *partition) letQuietPass(ctx context.Context) error {
	if !retry.Sleep(ctx, p.window.pause()) || p.window.overfill > p.window.size/2 {
		return ctx.Err()
	}
	return p.round(ctx, p.backlog.Quiet())
}

// round seals the entries whose turn it is.
func (p *partition) round(ctx context.Context, picked []backlog.Turn) error {
	picked, err := p.withoutStalled(ctx, picked)
	if err != nil || len(picked) == 0 {
		return err
	}
	turns, err := p.preparer.prepare(ctx, picked)
	for tries := 0; errors.Is(err, dedup.ErrAwaitingRefill) && tries < 100; tries++ {
		if err := p.promptSink(ctx); err != nil {
			return err
		}
		turns, err = p.preparer.prepare(ctx, picked)
	}
	if err != nil {
		return err
	}
	var staying []*turn
	for i, t := range turns {
		if p.countOverrun(t) < maxOverruns {
			staying = append(staying, t)
			continue
		}
		first := backlog.Turn{Tenant: t.tenant, Entries: []backlog.Entry{picked[i].Entries[0]}}
		p.away++
		p.running.Go(func() error {
			p.prepareAside(ctx, first)
			return nil
		})
	}
	return p.commitTurns(ctx, staying)
}

func (p *partition) countOverrun(t *turn) int {
	if t.overran {
		p.overruns[t.tenant]++
	} else if len(t.parts) > 0 {
		delete(p.overruns, t.tenant)
	}
	return p.overruns[t.tenant]
}

// takeBack seals an entry that has been prepared aside.
func (p *partition) takeBack(ctx context.Context, result asideResult) error {
	p.away--
	if errors.Is(result.err, dedup.ErrAwaitingRefill) {
		return errors.Join(p.promptSink(ctx), result.err)
	} else if result.err != nil {
		return result.err
	}
	p.metrics.aside.Inc()
	p.overruns[result.turn.tenant] = maxOverruns - 1 // its next entry is likely to be as costly
	return p.commitTurns(ctx, []*turn{result.turn})
}

// commitTurns seals what fits of some turns, and ends them all.
func (p *partition) commitTurns(ctx context.Context, turns []*turn) error {
	batch, err := p.sealer.seal(turns, p.ledger.heads, min(maxBatch, p.ledger.share()))
	if err != nil {
		return err
	}
	for _, t := range turns {
		if cursor, moved := p.backlog.Finish(t.tenant, len(t.parts)); moved {
			batch.Cursors = append(batch.Cursors, cursor)
		}
	}
	if len(batch.Cursors) == 0 {
		return nil
	}
	if err := p.commit(ctx, batch); err != nil {
		return err
	}
	for _, head := range p.sealer.adopted {
		p.seen.StartFrom(head)
	}
	oldest := time.Now()
	for part := range partsOf(turns) {
		if batch.Keyed {
			p.seen.Remember(part.events, batch.Last)
		}
		if part.received.Before(oldest) {
			oldest = part.received
		}
		p.metrics.duplicates.Add(float64(part.duplicates))
	}
	p.metrics.sealed.Add(float64(batch.Count()))
	p.metrics.rejects.Add(float64(len(batch.Rejects)))
	p.metrics.lag.Observe(time.Since(oldest).Seconds())
	return nil
}

func (p *partition) commit(ctx context.Context, batch *stream.Batch) error {
	pressing, err := p.window.pressing(ctx, batch)
	if err != nil {
		return err
	}
	batch.Pressing = batch.Pressing || pressing
	var sealed []backlog.Sealed
	batch.RawPosition, sealed = p.backlog.Settled()
	if err := p.ledger.commit(ctx, batch); err != nil {
		return err
	}
	p.committedAt = time.Now()
	p.window.add(batch)
	p.purger.add(batch.RawPosition, sealed)
	return nil
}

// promptSink makes an idle sink ask ClickHouse something, and so notice that it has restarted.
func (p *partition) promptSink(ctx context.Context) error {
	if time.Since(p.committedAt) > p.quiet {
		if err := p.commit(ctx, &stream.Batch{Pressing: true}); err != nil {
			return err
		}
	}
	retry.Sleep(ctx, 100*time.Millisecond)
	return ctx.Err()
}

// tidy is what a partition does when nothing has come for a while.
func (p *partition) tidy(ctx context.Context) error {
	p.setBusy(false)
	p.preparer.release()
	p.sealer.release()
	switch {
	case p.ledger.quietSnapshotDue():
		return p.commit(ctx, &stream.Batch{Snapshot: true})
	case p.away+len(p.stalled) > 0 && time.Since(p.committedAt) > 10*p.quiet:
		return p.commit(ctx, &stream.Batch{}) // one tenant's costly entry or shard is no stall of the partition
	}
	return p.seen.Trim(ctx)
}
