package stream

import (
	"strings"
	"sync"
)

// A Bell wakes those who wait for a tenant's next records, so that they need not poll.
// The zero value is ready for use.
type Bell struct {
	mu      sync.Mutex
	waiting map[string]chan struct{}
}

// Ring wakes those who wait for a tenant.
func (b *Bell) Ring(tenant string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if ring, ok := b.waiting[tenant]; ok {
		close(ring)
		delete(b.waiting, tenant)
	}
}

// Next returns a channel that is closed when the tenant next has new records. Take
// it before reading, or records that come in between go unnoticed.
func (b *Bell) Next(tenant string) <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.waiting == nil {
		b.waiting = map[string]chan struct{}{}
	}
	if b.waiting[tenant] == nil {
		b.waiting[strings.Clone(tenant)] = make(chan struct{})
	}
	return b.waiting[tenant]
}
