package enrich

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/annal-audit/annal/enrich/internal/dedup"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/stream"
)

const (
	// A batch costs a few round trips whatever its size, so the busy partitions of a
	// process share a budget, and one that is busy alone takes large batches.
	batchBudget   = 12 << 20
	maxBatch      = 6 << 20
	snapshotEvery = 8 << 20
)

// A partition is one run of the enricher on one partition. Any error ends it, and
// the next run rebuilds every bit of state from SEALED.
type partition struct {
	*stage
	number int
	sealer *sealer
	seen   *dedup.Index

	// mu is held while a batch is committed, so that a head is never served from between two states.
	mu     sync.Mutex
	writer *stream.SealedWriter
	heads  map[string]*chain.Head

	committed           uint64 // where in SEALED the last batch ends
	rawPosition, purged uint64
	busy                bool
	nextPurge           time.Time
	sinceSnapshot       int // bytes
}

func (s *stage) runPartition(ctx context.Context, number int) error {
	hasher, err := s.keys.records.Hasher(ctx)
	if err != nil {
		return err
	}
	p := &partition{stage: s, number: number, heads: map[string]*chain.Head{},
		sealer: newSealer(s, hasher), seen: dedup.New(s.records, s.streams, number, hasher)}
	if err := p.recover(ctx); err != nil {
		return fmt.Errorf("replaying SEALED: %w", err)
	}
	stop, err := s.streams.ServeHeads(number, func(tenant string) (stream.SignedHead, error) { return p.signedHead(ctx, tenant) })
	if err != nil {
		return err
	}
	defer stop()
	raw, err := s.streams.ReadRaw(ctx, number, p.rawPosition)
	if err != nil {
		return err
	}
	defer raw.Close()
	defer p.setBusy(false)
	for err == nil {
		err = p.step(ctx, raw)
	}
	return fmt.Errorf("after RAW position %d: %w", p.rawPosition, err)
}

// recover replays SEALED from the last snapshot, or from the first record that
// the sink has not stored if that is earlier.
func (p *partition) recover(ctx context.Context) (err error) {
	stored, err := p.streams.Stored(ctx, p.number)
	if err != nil {
		return err
	}
	if p.writer, err = p.streams.WriteSealed(ctx, p.number); err != nil || p.writer.End == 0 {
		if err == nil && stored > 0 {
			err = errors.New("the SEALED stream has lost this partition, and sealing on would fork its chains; restore NATS from a backup")
		}
		return err
	}
	sealed, err := p.streams.ReadSealed(ctx, p.number, min(p.writer.Base, stored+1))
	if err != nil {
		return err
	}
	defer sealed.Close()
	var unpacker stream.Unpacker
	for complete := p.writer.Base == 0; ; {
		before := sealed.Position
		batch, err := sealed.Next(ctx, 10*time.Second)
		switch {
		case err != nil:
			return err
		case sealed.Position == before || sealed.Position > p.writer.End:
			return stream.ErrLostRace // the winner has purged what was the end
		case batch != nil:
			complete = complete || batch.Snapshot
			if err := p.replay(batch, stored, &unpacker); err != nil {
				return err
			}
		}
		if sealed.Position == p.writer.End {
			if !complete {
				return stream.ErrLostRace
			}
			for _, head := range p.heads {
				p.seen.StartFrom(head)
			}
			return nil
		}
	}
}

func (p *partition) replay(batch *stream.Batch, stored uint64, unpacker *stream.Unpacker) error {
	p.apply(batch, batch.Size())
	if !batch.Keyed || batch.Last <= stored {
		return nil
	}
	records, err := unpacker.Records(batch)
	p.seen.Remember(records, batch.Last)
	return err
}

// apply takes on the state that a committed batch left.
func (p *partition) apply(batch *stream.Batch, size int) {
	for _, head := range batch.Heads {
		p.heads[head.Tenant] = head
	}
	p.committed, p.rawPosition, p.sinceSnapshot = batch.Last, batch.RawPosition, p.sinceSnapshot+size+1
	// The sink can purge only what comes before a snapshot, so one with records needs another after it.
	if batch.Snapshot && batch.Size() == 0 {
		p.sinceSnapshot = 0
	} else if batch.Snapshot {
		p.sinceSnapshot = 1
	}
}

// share is how much of SEALED one partition may fill between two snapshots.
func (p *partition) share() int { return int(p.streams.Size) / (4 * p.streams.Partitions) }

func (p *partition) step(ctx context.Context, raw *stream.RawReader) error {
	messages, err := p.gather(ctx, raw, min(maxBatch, batchBudget/int(p.busyPartitions.Load()+1), p.share()))
	p.setBusy(len(messages) > 0)
	switch {
	case err != nil:
		return err
	case len(messages) > 0:
		err = p.enrich(ctx, messages)
	case p.sinceSnapshot > 0:
		err = p.commit(ctx, &stream.Batch{RawPosition: p.rawPosition, Snapshot: true})
	default:
		p.sealer.release()
		err = p.seen.Trim(ctx)
	}
	// RAW holds events before redaction, so they go as soon as they are sealed.
	if err == nil && p.purged < p.rawPosition && time.Now().After(p.nextPurge) {
		start := time.Now()
		p.purged, err = p.rawPosition, raw.Purge(ctx, p.rawPosition)
		// Behind a long backlog a purge can be slow, and it must not take the time that would shorten that.
		p.nextPurge = time.Now().Add(min(max(p.quiet/4, 20*time.Since(start)), 10*time.Second))
	}
	return err
}

func (p *partition) setBusy(busy bool) {
	switch {
	case busy && !p.busy:
		p.busyPartitions.Add(1)
	case !busy && p.busy:
		p.busyPartitions.Add(-1)
	}
	p.busy = busy
}

// gather waits for one message, and adds those that are already waiting.
func (p *partition) gather(ctx context.Context, raw *stream.RawReader, limit int) (messages []*stream.Raw, err error) {
	for size := 0; size < limit && (messages == nil || raw.Pending() > 0); {
		message, err := raw.Next(ctx, p.quiet)
		if message == nil {
			return messages, err
		}
		messages, size = append(messages, message), size+message.Size()+256
	}
	return messages, nil
}

func (p *partition) enrich(ctx context.Context, messages []*stream.Raw) error {
	// A setting that was acknowledged before an event applies to it.
	if err := p.tenants.Sync(ctx); err != nil {
		return err
	}
	batch, err := p.sealer.seal(ctx, messages, p.heads, p.seen)
	for tries := 0; errors.Is(err, dedup.ErrAwaitingRefill) && tries < 100 && retry.Sleep(ctx, 100*time.Millisecond); tries++ {
		// An idle sink asks ClickHouse nothing. A snapshot makes it notice the restart.
		if tries == 0 {
			if err := p.commit(ctx, &stream.Batch{RawPosition: p.rawPosition, Snapshot: true}); err != nil {
				return err
			}
		}
		batch, err = p.sealer.seal(ctx, messages, p.heads, p.seen)
	}
	if err != nil {
		return err
	}
	batch.Snapshot = p.writer.Base == 0 || p.sinceSnapshot >= min(snapshotEvery, p.share())
	if err := p.commit(ctx, batch); err != nil {
		return err
	}
	for _, head := range p.sealer.adopted {
		p.seen.StartFrom(head)
	}
	if batch.Keyed {
		p.seen.Remember(p.sealer.events, batch.Last)
	}
	p.metrics.sealed.Add(float64(batch.Count()))
	p.metrics.duplicates.Add(float64(p.sealer.duplicates))
	p.metrics.rejects.Add(float64(len(batch.Rejects)))
	p.metrics.lag.Observe(time.Since(messages[0].Received).Seconds())
	return nil
}

func (p *partition) commit(ctx context.Context, batch *stream.Batch) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if batch.Snapshot {
		all := maps.Clone(p.heads)
		for _, head := range batch.Heads {
			all[head.Tenant] = head
		}
		batch.Heads = slices.Collect(maps.Values(all))
	}
	size, err := p.writer.Append(ctx, batch)
	if err != nil {
		p.writer = nil
		return err
	}
	p.apply(batch, size)
	return nil
}

// signedHead signs from the enricher's own state, never from what ClickHouse holds.
func (p *partition) signedHead(ctx context.Context, tenant string) (signed stream.SignedHead, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.writer == nil {
		return signed, stream.ErrLostRace
	}
	if err := p.writer.Current(ctx); err != nil {
		return signed, err
	}
	if signed.Head = p.heads[tenant]; signed.Head == nil {
		signed.Head = &chain.Head{Tenant: tenant}
	}
	signed.Position = p.committed
	signed.Note, err = signed.Checkpoint().Sign(p.keys.signer)
	return signed, err
}
