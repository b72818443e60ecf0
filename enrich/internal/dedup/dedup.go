// Package dedup knows which keyed events are already in the log: from memory for
// those that the sink has not stored yet, and from ClickHouse for the rest. The enricher
// waits for a sink that is behind, and that bounds the memory.
package dedup

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/stream"
)

// ErrAwaitingRefill reports that a look-up cannot be trusted yet.
var ErrAwaitingRefill = errors.New("ClickHouse has restarted, and the sink has not yet looked for records that it lost")

// A RecordFinder is ClickHouse.
type RecordFinder interface {
	FindIDs(ctx context.Context, events []*event.Event, found func(*event.Event)) error
	Started(ctx context.Context) (time.Time, error)
}

// An ExpungedFinder knows the records that were in the log, and have been expunged.
type ExpungedFinder interface {
	Of(ctx context.Context, events ...*event.Event) ([]chain.Expunction, error)
}

// SinkProgress says how far the sink has come in a partition of SEALED.
type SinkProgress interface {
	Stored(ctx context.Context, partition int) (uint64, error)
	RefilledSince(ctx context.Context, partition int, started time.Time) (bool, error)
}

type id [event.IDLength - len(event.IDPrefix)]byte

func idOf(e *event.Event) (key id) {
	copy(key[:], e.ID[len(event.IDPrefix):])
	return key
}

// An Index covers one partition. It is safe for concurrent use.
type Index struct {
	records   RecordFinder
	expunged  ExpungedFinder
	sink      SinkProgress
	partition int
	hasher    *chain.Hasher

	mu       sync.Mutex
	unstored map[id]bool
	batches  []unstoredBatch // oldest first
	// storedUntil is the latest time in the id of a tenant's stored keyed records.
	// Live traffic is mostly later than that, and needs no look-up.
	storedUntil map[string]int64
	// trustedStart is the start of the ClickHouse whose answers can be trusted.
	trustedStart time.Time
}

type unstoredBatch struct {
	position uint64
	ids      []id
	until    map[string]int64
}

// New returns an index that knows of no record.
func New(records RecordFinder, expunged ExpungedFinder, sink SinkProgress, partition int, hasher *chain.Hasher) *Index {
	return &Index{records: records, expunged: expunged, sink: sink, partition: partition, hasher: hasher, unstored: map[id]bool{}, storedUntil: map[string]int64{}}
}

// StartFrom takes on a chain whose keyed records are stored, or have been remembered.
func (x *Index) StartFrom(head *chain.Head) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.storedUntil[head.Tenant] = head.KeyedUntil
}

// Remember notes the keyed ones among records, whose batch ends at a position in SEALED.
func (x *Index) Remember(records []event.Event, position uint64) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if len(x.batches) == 0 || x.batches[len(x.batches)-1].position != position {
		x.batches = append(x.batches, unstoredBatch{position: position, until: map[string]int64{}})
	}
	batch := &x.batches[len(x.batches)-1]
	for i := range records {
		e := &records[i]
		if e.IdempotencyKey == "" {
			continue
		}
		x.unstored[idOf(e)] = true
		batch.ids = append(batch.ids, idOf(e))
		if at := e.KeyedTime(); at > batch.until[e.TenantID] {
			batch.until[strings.Clone(e.TenantID)] = at
		}
	}
}

// Trim forgets what ClickHouse now has.
func (x *Index) Trim(ctx context.Context) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.trim(ctx)
}

func (x *Index) trim(ctx context.Context) error {
	if len(x.batches) == 0 {
		return nil
	}
	stored, err := x.sink.Stored(ctx, x.partition)
	if err != nil {
		return fmt.Errorf("reading the sink's progress: %w", err)
	}
	for len(x.batches) > 0 && x.batches[0].position <= stored {
		x.forget(x.batches[0])
		x.batches = x.batches[1:]
	}
	if len(x.batches) == 0 {
		x.batches, x.unstored = nil, map[id]bool{} // a map keeps its memory when it is emptied
	}
	return nil
}

func (x *Index) forget(batch unstoredBatch) {
	for _, key := range batch.ids {
		delete(x.unstored, key)
	}
	for tenant, until := range batch.until {
		x.storedUntil[tenant] = max(x.storedUntil[tenant], until)
	}
}

// Repeats returns the events that are in the log, or come earlier among keyed. Each must have an idempotency key.
func (x *Index) Repeats(ctx context.Context, keyed []*event.Event) (map[*event.Event]bool, error) {
	if len(keyed) == 0 {
		return nil, nil
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if err := x.trim(ctx); err != nil {
		return nil, err
	}
	repeats := map[*event.Event]bool{}
	first := make(map[string]*event.Event, len(keyed))
	var uncertain []*event.Event
	for _, e := range keyed {
		if first[e.ID] != nil || x.unstored[idOf(e)] {
			repeats[e] = true
			continue
		}
		first[e.ID] = e
		if e.KeyedTime() <= x.storedUntil[e.TenantID] {
			uncertain = append(uncertain, e)
		}
	}
	if len(uncertain) == 0 {
		return repeats, nil
	}
	if err := x.lookUp(ctx, uncertain, func(stored *event.Event) {
		// A planted row must not suppress a real event.
		if _, authentic := x.hasher.Digest(stored); authentic && first[stored.ID] != nil {
			repeats[first[stored.ID]] = true
		}
	}); err != nil {
		return nil, err
	}
	// This comes second, because a record is noted as expunged before its row goes.
	expunged, err := x.expunged.Of(ctx, slices.DeleteFunc(uncertain, func(e *event.Event) bool { return repeats[e] })...)
	if err != nil {
		return nil, fmt.Errorf("looking among the expunged records: %w", err)
	}
	for _, gone := range expunged {
		repeats[first[gone.ID]] = true
	}
	return repeats, nil
}

// lookUp asks ClickHouse. A restarted one may have lost rows. Until the sink has refilled
// them, "not found" does not mean "new", and trusting it would store a retry twice.
func (x *Index) lookUp(ctx context.Context, events []*event.Event, found func(*event.Event)) error {
	if err := x.records.FindIDs(ctx, events, found); err != nil {
		return fmt.Errorf("looking for %d keyed events: %w", len(events), err)
	}
	started, err := x.records.Started(ctx)
	if err != nil {
		return fmt.Errorf("asking when ClickHouse started: %w", err)
	}
	refilled, err := x.sink.RefilledSince(ctx, x.partition, started)
	switch {
	case err != nil:
		return fmt.Errorf("reading the sink's progress: %w", err)
	case !refilled:
		return ErrAwaitingRefill
	case !stream.SameStart(x.trustedStart, started): // this look-up may have run before the refill
		x.trustedStart = started
		return x.lookUp(ctx, events, found)
	}
	return nil
}
