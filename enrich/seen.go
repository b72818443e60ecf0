package enrich

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/backend"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/stream"
)

// maxUnstored bounds the ids in memory. Beyond it the enricher waits for the sink.
const maxUnstored = 300_000

type id [event.IDLength - len(event.IDPrefix)]byte

func idOf(e *event.Event) (key id) {
	copy(key[:], e.ID[len(event.IDPrefix):])
	return key
}

// seen knows which keyed events are already in the log: from memory for those
// that the sink has not stored yet, and from ClickHouse for the rest.
type seen struct {
	*backend.Backend
	partition int
	hasher    *chain.Hasher

	unstored map[id]bool
	batches  []unstoredBatch // oldest first
	// storedUntil is the latest time in the id of a tenant's stored keyed records.
	// Live traffic is mostly later than that, and needs no look-up.
	storedUntil map[string]int64
	checked     time.Time // the start of the ClickHouse that look-ups can be trusted in
}

type unstoredBatch struct {
	position uint64
	ids      []id
	until    map[string]int64
}

func newSeen(b *backend.Backend, partition int, recordKeys [][]byte) *seen {
	return &seen{Backend: b, partition: partition, hasher: chain.NewHasher(recordKeys), unstored: map[id]bool{}, storedUntil: map[string]int64{}}
}

func (s *seen) startFrom(heads map[string]*chain.Head) {
	for tenant, head := range heads {
		s.storedUntil[tenant] = head.KeyedUntil
	}
}

// remember notes the keyed records of a batch that ends at a position in SEALED.
func (s *seen) remember(records []event.Event, position uint64) {
	batch := unstoredBatch{position: position, until: map[string]int64{}}
	for i := range records {
		e := &records[i]
		if e.IdempotencyKey == "" {
			continue
		}
		batch.ids, s.unstored[idOf(e)] = append(batch.ids, idOf(e)), true
		if at := e.KeyedTime(); at > batch.until[e.TenantID] {
			batch.until[strings.Clone(e.TenantID)] = at
		}
	}
	s.batches = append(s.batches, batch)
}

// trim forgets what ClickHouse now has.
func (s *seen) trim(ctx context.Context) error {
	if len(s.batches) == 0 {
		return nil
	}
	if len(s.unstored) > maxUnstored {
		if err := s.Streams.AwaitStored(ctx, s.partition, s.batches[len(s.batches)/2].position); err != nil {
			return err
		}
	}
	stored, err := s.Streams.Stored(ctx, s.partition)
	for ; err == nil && len(s.batches) > 0 && s.batches[0].position <= stored; s.batches = s.batches[1:] {
		for _, key := range s.batches[0].ids {
			delete(s.unstored, key)
		}
		for tenant, until := range s.batches[0].until {
			s.storedUntil[tenant] = max(s.storedUntil[tenant], until)
		}
	}
	if len(s.batches) == 0 {
		s.batches, s.unstored = nil, map[id]bool{}
	}
	return err
}

// find returns the positions of the events that are in the log, or earlier in events.
func (s *seen) find(ctx context.Context, events []event.Event) (map[int]bool, error) {
	var repeated map[int]bool
	var first map[string]int
	var uncertain []*event.Event
	for i := range events {
		e := &events[i]
		if e.IdempotencyKey == "" {
			continue
		}
		if first == nil {
			if err := s.trim(ctx); err != nil {
				return nil, err
			}
			repeated, first = map[int]bool{}, make(map[string]int, len(events)-i)
		}
		if _, twice := first[e.ID]; twice || s.unstored[idOf(e)] {
			repeated[i] = true
			continue
		}
		if first[e.ID] = i; e.KeyedTime() <= s.storedUntil[e.TenantID] {
			uncertain = append(uncertain, e)
		}
	}
	if len(uncertain) == 0 {
		return repeated, nil
	}
	err := s.DB.FindIDs(ctx, uncertain, func(stored *event.Event) {
		// A planted row must not suppress a real event.
		if i, wanted := first[stored.ID]; wanted {
			if _, authentic := s.hasher.Digest(stored); authentic {
				repeated[i] = true
			}
		}
	})
	if err != nil {
		return nil, err
	}
	started, err := s.DB.Started(ctx)
	if err != nil {
		return nil, err
	}
	checked, err := s.Streams.Checked(ctx, s.partition, started)
	// The check must have come before the look-up, so the first look-up after it is done again.
	if trusted := stream.SameStart(s.checked, started); checked && trusted || err != nil {
		return repeated, err
	} else if checked {
		s.checked = started
		return s.find(ctx, events)
	}
	return nil, errUnchecked
}

var errUnchecked = errors.New("ClickHouse has restarted, and the sink has not yet looked for records that it lost")
