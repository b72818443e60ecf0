package stream

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/lib/retry"
)

const measureEvery = 250 * time.Millisecond

// fairness shares the second half of RAW among tenants. Once the stream is half
// full, a tenant may add only twice as much as is still free. So a flood is
// refused while there is room, and a tenant that sends little is not.
type fairness struct {
	mu    sync.Mutex
	used  int64            // at the last measurement
	added int64            // by this process since then
	spent map[string]int64 // by each tenant since the stream became half full
}

// admit counts a request's bytes, or reports false if its tenant has had its share.
func (f *fairness) admit(tenant string, bytes, size int64) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if free := size - f.used - f.added; free < size/2 {
		if f.spent[tenant] > 2*max(free, 0) {
			return false
		}
		if f.spent == nil {
			f.spent = map[string]int64{}
		}
		f.spent[strings.Clone(tenant)] += bytes
	}
	f.added += bytes
	return true
}

// measure follows the stream's size until ctx ends, and asks nothing while all is quiet.
func (f *fairness) measure(ctx context.Context, b *Streams) {
	for retry.Sleep(ctx, measureEvery) {
		f.mu.Lock()
		added, crowded := f.added, f.used > b.Size/2
		f.mu.Unlock()
		if added == 0 && !crowded {
			continue
		}
		if state, err := b.State(ctx, RawName); err == nil {
			f.mu.Lock()
			if f.used, f.added = int64(state.Bytes), f.added-added; f.used <= b.Size/2 {
				f.spent = nil
			}
			f.mu.Unlock()
		}
	}
}

// Admit returns [ErrFull] if RAW is crowded and the sections' tenant has had its
// share of it. Call it before publishing a producer's events.
func (p *Publisher) Admit(sections []Section) error {
	bytes := 0
	for i := range sections {
		bytes += sections[i].encodedSize()
	}
	if !p.fairness.admit(sections[0].Tenant, int64(bytes), p.streams.Size) {
		return ErrFull
	}
	return nil
}
