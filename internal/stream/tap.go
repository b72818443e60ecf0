package stream

import (
	"context"
	"sync"

	"github.com/annal-audit/annal/internal/event"
)

// A tap shows one more reader the records that this process's sink has unpacked, so that SEALED is read once.
type tap struct {
	mu   sync.RWMutex
	read func([]event.Event)
}

// TapRecords has read called with the records that this process is about to store, until ctx ends. It must neither keep nor
// change them. It may see a record twice, or never, and several calls can run at once. A process has one tap.
func (b *Streams) TapRecords(ctx context.Context, read func([]event.Event)) {
	set := func(to func([]event.Event)) {
		b.tap.mu.Lock()
		defer b.tap.mu.Unlock()
		b.tap.read = to
	}
	set(read)
	<-ctx.Done()
	set(nil)
}

// WhileTapped shows records to the tap while store runs.
func (b *Streams) WhileTapped(records []event.Event, store func() error) error {
	var reading sync.WaitGroup
	reading.Go(func() {
		b.tap.mu.RLock()
		defer b.tap.mu.RUnlock()
		if b.tap.read != nil {
			b.tap.read(records)
		}
	})
	defer reading.Wait()
	return store()
}
