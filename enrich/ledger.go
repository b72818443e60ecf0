package enrich

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/annal-audit/annal/enrich/internal/heads"
	"github.com/annal-audit/annal/internal/stream"
)

const (
	snapshotEvery = 8 << 20
	// headSize is about what a head takes of a snapshot.
	headSize = 256
	// A quiet partition writes a snapshot so that its records can leave SEALED. It waits
	// this long for each head, so that the work each second is the same for any number of them.
	quietPerHead = 10 * time.Millisecond
)

// A ledger is a partition of SEALED, and the state that its batches have left.
type ledger struct {
	*stage
	number int

	// mu is held while a batch is committed, so that a head is never served from between two states.
	mu     sync.Mutex
	writer *stream.SealedWriter // nil after a failure
	heads  *heads.Table
	// Everything up to rawPosition is sealed, and beyond it what is up to a tenant's cursor.
	rawPosition uint64
	cursors     map[string]stream.Place
	committed   uint64 // where in SEALED the last batch ends

	sinceSnapshot int       // bytes
	firstUnfreed  time.Time // when the first of them was written
}

// recover replays SEALED from the last snapshot, or from the first record that the sink has not
// stored if that is earlier. It calls unstored for each batch that the sink has yet to store.
func (l *ledger) recover(ctx context.Context, unstored func(*stream.Batch) error) error {
	stored, err := l.streams.Stored(ctx, l.number)
	if err != nil {
		return fmt.Errorf("reading the sink's progress: %w", err)
	}
	if l.writer, err = l.streams.WriteSealed(ctx, l.number); err != nil {
		return fmt.Errorf("finding its end: %w", err)
	}
	switch {
	case l.writer.End == 0 && stored > 0:
		return errors.New("the SEALED stream has lost this partition, and sealing on would fork its chains; restore NATS from a backup")
	case l.writer.End == 0:
		return nil
	}
	sealed, err := l.streams.ReadSealed(ctx, l.number, min(l.writer.Base, stored+1))
	if err != nil {
		return err
	}
	defer sealed.Close()
	complete := l.writer.Base == 0
	for sealed.Position < l.writer.End {
		before := sealed.Position
		batch, err := sealed.Next(ctx, 10*time.Second)
		switch {
		case err != nil:
			return fmt.Errorf("after position %d: %w", before, err)
		case sealed.Position == before || sealed.Position > l.writer.End:
			return stream.ErrLostRace // the winner has purged what was the end
		case batch == nil:
			continue
		}
		complete = complete || batch.Snapshot
		l.apply(batch, batch.Size())
		if batch.Last <= stored {
			continue
		}
		if err := unstored(batch); err != nil {
			return fmt.Errorf("position %d: %w", batch.First, err)
		}
	}
	if !complete {
		return stream.ErrLostRace
	}
	return nil
}

// apply takes on the state that a committed batch left.
func (l *ledger) apply(batch *stream.Batch, size int) {
	for _, head := range batch.Heads {
		l.heads.Set(head)
	}
	if batch.Snapshot {
		clear(l.cursors)
		l.sinceSnapshot = 0
		size = min(batch.Size(), 1) // the sink purges only what comes before a snapshot, so one with records needs another
	}
	for _, cursor := range batch.Cursors {
		l.cursors[cursor.Tenant] = cursor.Place
	}
	if l.sinceSnapshot == 0 {
		l.firstUnfreed = time.Now()
	}
	l.sinceSnapshot += size
	l.committed, l.rawPosition = batch.Last, batch.RawPosition
}

// share is how much of SEALED one partition may fill between two snapshots.
func (l *ledger) share() int { return int(l.streams.Size) / (4 * l.streams.Partitions) }

// snapshotDue keeps snapshots to a fraction of what is written, however many heads they have.
func (l *ledger) snapshotDue() bool {
	size := l.heads.Len() * headSize
	return l.writer.Base == 0 || l.sinceSnapshot >= max(min(max(snapshotEvery, 8*size), l.share()), size)
}

func (l *ledger) quietSnapshotDue() bool {
	return l.sinceSnapshot > 0 && time.Since(l.firstUnfreed) >= time.Duration(l.heads.Len())*quietPerHead
}

// commit appends a batch, and makes it a snapshot if one is due.
func (l *ledger) commit(ctx context.Context, batch *stream.Batch) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if batch.Snapshot || l.snapshotDue() {
		l.makeSnapshot(batch)
	}
	batch.Cursors = slices.DeleteFunc(batch.Cursors, func(c stream.Cursor) bool { return c.Position <= batch.RawPosition })
	size, err := l.writer.Append(ctx, batch)
	if err != nil {
		l.writer = nil
		return fmt.Errorf("appending %d records to SEALED: %w", batch.Count(), err)
	}
	l.apply(batch, size)
	return nil
}

// makeSnapshot adds the heads and cursors that the batch leaves as they are.
func (l *ledger) makeSnapshot(batch *stream.Batch) {
	batch.Snapshot = true
	changed := make(map[string]bool, len(batch.Cursors))
	for _, cursor := range batch.Cursors {
		changed[cursor.Tenant] = true
	}
	for _, head := range l.heads.All() {
		if !changed[head.Tenant] {
			batch.Heads = append(batch.Heads, head)
		}
	}
	for tenant, place := range l.cursors {
		if !changed[tenant] {
			batch.Cursors = append(batch.Cursors, stream.Cursor{Tenant: tenant, Place: place})
		}
	}
}

// serve answers for the heads until stop is called. It signs from the enricher's own state,
// never from what ClickHouse holds.
func (l *ledger) serve(ctx context.Context) (stop func(), err error) {
	stopHeads, err := l.streams.ServeHeads(l.number, func(tenant string) (stream.SignedHead, error) { return l.signedHead(ctx, tenant) })
	if err != nil {
		return nil, err
	}
	stopChanges, err := l.streams.ServeChanges(l.number, l.changes)
	if err != nil {
		stopHeads()
		return nil, err
	}
	return func() {
		stopHeads()
		stopChanges()
	}, nil
}

func (l *ledger) signedHead(ctx context.Context, tenant string) (signed stream.SignedHead, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.writer == nil {
		return signed, stream.ErrLostRace
	}
	if err := l.writer.Current(ctx); err != nil {
		return signed, err
	}
	signed = stream.SignedHead{Head: l.heads.Get(tenant), Position: l.committed}
	signed.Note, err = signed.Checkpoint().Sign(l.keys.signer())
	return signed, err
}

// changes does not ask whether this is still the partition's enricher. An old head is a true one too.
func (l *ledger) changes(since stream.Bookmark, sign bool) (answer []stream.SignedHead, next stream.Bookmark, err error) {
	l.mu.Lock()
	changed, next := l.heads.Since(since, stream.MaxChanges)
	position := l.committed
	l.mu.Unlock()
	for _, head := range changed {
		signed := stream.SignedHead{Head: head, Position: position}
		if sign {
			if signed.Note, err = head.Checkpoint().Sign(l.keys.signer()); err != nil {
				return nil, next, err
			}
		}
		answer = append(answer, signed)
	}
	return answer, next, nil
}
