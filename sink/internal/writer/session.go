package writer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
)

// Each insert makes a part that must be merged later, so inserts are few and large
// unless somebody waits for one.
const (
	maxRows  = 150_000
	maxBytes = 96 << 20
	// awaitedInterval is the interval when a request waits and few rows are arriving.
	awaitedInterval = 15 * time.Millisecond
	fewRows         = 1000
	// pressedDelay is long enough to read the batches that SEALED has already.
	pressedDelay = 20 * time.Millisecond
	// waitingBatches are read during an insert, so that the next can have them all.
	waitingBatches = 8
)

// A session is one run of the writer on some partitions. Any error ends it, and the
// next finds out from ClickHouse what this one got done.
type session struct {
	*Writer
	partitions []*partition
	started    time.Time // of the ClickHouse server
	// down lists the shards that this session passes over.
	down     []int
	unpacker stream.Unpacker
	mentions *store.Mentions
	// lookedAhead says that every expunging in SEALED has been stored.
	lookedAhead bool

	pending     []pending
	rows, bytes int
	awaited     bool // a request waits for one of the pending batches
	pressing    bool // an enricher does
}

type partition struct {
	number int
	claim  *stream.Claim
	// stored and end are where ClickHouse was said to be, and where SEALED ended,
	// when the session began. Up to end, records may or may not be there already.
	stored, end uint64
	behind      []int
	snapshots   []snapshot
	// kept is the position of the first batch that a shard has yet to get, and spare has the later ones that none needs.
	kept  uint64
	spare []uint64
}

// A pending batch has been read and not yet stored.
type pending struct {
	*stream.Batch
	from *partition
	// omitted has the tenants whose records in it are not to be stored.
	omitted map[string]bool
}

func (w *Writer) runSession(ctx context.Context, numbers []int) error {
	s := &session{Writer: w, mentions: store.NewMentions()}
	if err := s.takeOver(ctx, numbers); err != nil {
		return fmt.Errorf("taking over partitions %v: %w", numbers, err)
	}
	group, ctx := errgroup.WithContext(ctx)
	batches := make(chan pending, waitingBatches)
	for _, p := range s.partitions {
		group.Go(func() error { return s.read(ctx, p, batches) })
	}
	group.Go(func() error { return s.collect(ctx, batches) })
	if err := group.Wait(); !errors.Is(err, errShardsChanged) {
		return err
	}
	return nil
}

// read starts at the oldest message that SEALED still has, so that records which
// ClickHouse has lost are found and written again.
func (s *session) read(ctx context.Context, p *partition, batches chan<- pending) error {
	sealed, err := s.Streams.ReadSealed(ctx, p.number, 0)
	if err != nil {
		return fmt.Errorf("opening partition %d of SEALED: %w", p.number, err)
	}
	defer sealed.Close()
	for {
		batch, err := sealed.Next(ctx, time.Minute)
		if err != nil {
			return fmt.Errorf("reading partition %d after position %d: %w", p.number, sealed.Position, err)
		}
		if batch == nil {
			continue
		}
		select {
		case batches <- pending{Batch: batch, from: p}:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (s *session) collect(ctx context.Context, batches <-chan pending) error {
	due, tidy := time.NewTimer(time.Hour), time.NewTicker(time.Second)
	defer due.Stop()
	defer tidy.Stop()
	var inserted time.Time
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-tidy.C:
			if !slices.Equal(s.down, s.DB.DownShards()) {
				return errShardsChanged
			}
			if err := s.purge(ctx); err != nil {
				return fmt.Errorf("purging SEALED: %w", err)
			}
			continue
		case batch := <-batches:
			s.add(batch)
			if s.rows < maxRows && s.bytes < maxBytes {
				due.Reset(s.delay(time.Since(inserted)))
				continue
			}
		case <-due.C:
		}
		hadRows := s.rows > 0
		if err := s.flush(ctx); err != nil {
			return fmt.Errorf("storing %s: %w", s.describePending(), err)
		}
		if hadRows {
			inserted = time.Now()
		}
	}
}

// errShardsChanged ends a session that has not failed.
var errShardsChanged = errors.New("a shard has gone down or come back")

// omit takes out of a batch what cannot be stored now, and what never may be.
func (s *session) omit(batch *pending) {
	those := func(test func(string) bool) func(string) bool {
		return func(tenant string) bool {
			if !test(tenant) {
				return false
			}
			batch.omitted[tenant] = true
			return true
		}
	}
	batch.omitted = map[string]bool{}
	receipts := slices.Clone(batch.Receipts)
	batch.Omit(those(s.IsRemoved))
	batch.Receipts = receipts
	if len(s.down) == 0 {
		return
	}
	p := batch.from
	if batch.Omit(those(func(tenant string) bool { return slices.Contains(s.down, s.DB.ShardOf(tenant)) })) {
		p.kept = cmp.Or(p.kept, batch.First)
	} else if p.kept > 0 {
		p.spare = append(p.spare, batch.Positions...)
	}
}

func (s *session) add(batch pending) {
	s.omit(&batch)
	s.pending = append(s.pending, batch)
	s.rows += batch.Count()
	s.bytes += batch.Size() + 512*len(batch.Heads)
	s.pressing = s.pressing || batch.Pressing
	s.awaited = s.awaited || len(batch.Receipts) > 0
}

// delay is how much longer to wait for more batches.
func (s *session) delay(sinceInsert time.Duration) time.Duration {
	switch {
	case s.rows == 0:
		return 0
	case s.pressing:
		return pressedDelay
	case s.awaited && s.rows < fewRows:
		return awaitedInterval - sinceInsert
	case s.awaited:
		return min(4*awaitedInterval, s.Interval-sinceInsert)
	}
	return s.Interval - sinceInsert
}

// describePending says where in each partition the pending batches start.
func (s *session) describePending() string {
	var places []string
	for _, p := range s.partitions {
		if i := slices.IndexFunc(s.pending, func(batch pending) bool { return batch.from == p }); i >= 0 {
			places = append(places, fmt.Sprintf("partition %d from position %d", p.number, s.pending[i].First))
		}
	}
	return strings.Join(places, ", ")
}

// silence is longer for an insert beyond maxBytes. Only format 1 sealed such batches, and unpacking one takes long.
func (s *session) silence() time.Duration {
	return s.Silence + time.Duration(max(0, s.bytes-maxBytes)>>20)*time.Second/2
}
