package stream

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/lib/varint"
)

const (
	measureEvery = 100 * time.Millisecond
	// maxWaitingSections bounds a tenant's backlog by count, because its enricher has each section in an index.
	maxWaitingSections = 200_000
	backlogSubject     = "annal.backlog"
)

// ErrOverShare refuses a tenant whose own events take too much of RAW. It is also an [ErrFull].
var ErrOverShare error = overShare{}

type overShare struct{}

func (overShare) Error() string {
	return "the stream is full for this tenant, which has had its share of it; try again once its earlier events are sealed"
}

func (overShare) Unwrap() error { return ErrFull }

// A Holding is what a tenant has waiting in RAW.
type Holding struct {
	Bytes    int64
	Sections int
}

// Large reports whether a holding is worth telling the other processes of.
func (h Holding) Large(streamSize int64) bool {
	return h.Bytes > streamSize/256 || h.Sections > maxWaitingSections/16
}

// shares divides RAW among tenants: each may hold twice as much as is still free. So bursts
// are taken while there is room, a flood is refused at two thirds, and the rest is for the others.
type shares struct {
	size int64
	// isDown, if set, tells the tenants whose events cannot be sealed. Together they get half.
	isDown func(tenant string) bool

	mu    sync.Mutex
	used  int64 // at the last measurement
	added int64 // by this process since then
	// By partition: what its enricher last reported, and what this process has admitted since.
	reported []map[string]Holding
	admitted []map[string]int64
}

func newShares(size int64, partitions int) *shares {
	return &shares{size: size, reported: make([]map[string]Holding, partitions), admitted: make([]map[string]int64, partitions)}
}

// over must be called with the lock.
func (s *shares) over(partition int, tenant string) bool {
	reported := s.reported[partition][tenant]
	free := max(s.size-s.used-s.added, 0)
	if free < s.size/2 && s.isDown != nil && s.isDown(tenant) {
		return true
	}
	return reported.Bytes+s.admitted[partition][tenant] > 2*free || reported.Sections > maxWaitingSections
}

// admit counts some bytes, or reports false if their tenant has had its share.
func (s *shares) admit(partition int, tenant string, bytes int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.over(partition, tenant) {
		return false
	}
	if s.admitted[partition] == nil {
		s.admitted[partition] = map[string]int64{}
	}
	s.admitted[partition][strings.Clone(tenant)] += bytes
	s.added += bytes
	return true
}

// report takes an enricher's word. One that is not complete has yet to read all of its partition.
func (s *shares) report(partition int, large map[string]Holding, complete bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reported[partition] = large
	if complete {
		s.admitted[partition] = nil
	}
}

// tooManySections reports whether any tenant is over maxWaitingSections.
func (s *shares) tooManySections() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, large := range s.reported {
		for _, holding := range large {
			if holding.Sections > maxWaitingSections {
				return true
			}
		}
	}
	return false
}

// measure follows the stream's size until ctx ends, and asks nothing while all is quiet.
func (s *shares) measure(ctx context.Context, b *Streams) {
	for retry.Sleep(ctx, measureEvery) {
		s.mu.Lock()
		added := s.added
		quiet := added == 0 && s.used == 0 && !slices.ContainsFunc(s.reported, func(large map[string]Holding) bool { return len(large) > 0 })
		s.mu.Unlock()
		if quiet {
			continue
		}
		if state, err := b.State(ctx, RawName); err == nil {
			s.measured(int64(state.Bytes), added)
		}
	}
}

// measured notes the stream's size, which includes some of the bytes that were added.
func (s *shares) measured(used, included int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.used, s.added = used, s.added-included
	if used+s.added == 0 { // in case the last report was lost
		clear(s.reported)
		clear(s.admitted)
	}
}

func (b *Streams) followShares(ctx context.Context) (*shares, error) {
	s := newShares(b.Size, b.Partitions)
	s.isDown = b.isDown
	reports, err := b.nc.Subscribe(backlogSubject, func(msg *nats.Msg) {
		r := varint.NewReader(string(msg.Data))
		if readVersion(r, version) != nil {
			return
		}
		partition, complete, large := r.Uint(), r.Uint() == 1, map[string]Holding{}
		for r.More() {
			tenant := r.String()
			large[tenant] = Holding{int64(r.Uint()), int(r.Uint())}
		}
		if r.Err() == nil && partition < uint64(b.Partitions) {
			s.report(int(partition), large, complete)
		}
	})
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = reports.Unsubscribe() })
	go s.measure(ctx, b)
	return s, nil
}

// ReportBacklog tells every process which tenants hold much of a partition. It is best effort.
func (b *Streams) ReportBacklog(partition int, large map[string]Holding, complete bool) {
	data := varint.AppendUints([]byte{version}, uint64(partition), 0)
	if complete {
		data[len(data)-1] = 1
	}
	for tenant, holding := range large {
		data = varint.AppendUints(varint.AppendString(data, tenant), uint64(holding.Bytes), uint64(holding.Sections))
	}
	_ = b.nc.Publish(backlogSubject, data)
}

// Admit returns [ErrOverShare] if the sections' tenant has had its share of RAW. Call it
// before publishing a producer's events.
func (p *Publisher) Admit(sections []Section) error {
	tenant, bytes := sections[0].Tenant, 0
	for i := range sections {
		bytes += sections[i].EncodedSize()
	}
	if !p.shares.admit(p.streams.Partition(tenant), tenant, int64(bytes)) {
		return ErrOverShare
	}
	return nil
}

// OverShare reports whether a tenant's events are being refused.
func (p *Publisher) OverShare(tenant string) bool {
	p.shares.mu.Lock()
	defer p.shares.mu.Unlock()
	return p.shares.over(p.streams.Partition(tenant), tenant)
}

// Backlogged reports whether a tenant has much that waits to be sealed.
func (p *Publisher) Backlogged(tenant string) bool {
	p.shares.mu.Lock()
	defer p.shares.mu.Unlock()
	_, large := p.shares.reported[p.streams.Partition(tenant)][tenant]
	return large
}
