package vault

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/annal-audit/annal/internal/store"
)

const (
	maxCachedBytes = 32 << 20
	// entryOverhead is what a cached entry takes beside its value.
	entryOverhead = 96
)

// cache holds what readers have been shown. When it is full, the tenant that has the
// most makes room, so one tenant's export does not cost the others their copies.
type cache struct {
	mu      sync.Mutex
	tenants map[string]*tenantCache
	size    int
}

// A tenantCache is valid for one count of the tenant's erasures.
type tenantCache struct {
	erasures uint64
	values   map[string]string
	size     int
}

// of returns nil for a count that an erasure has overtaken. It must be called with the lock.
func (c *cache) of(tenant string, erasures uint64) *tenantCache {
	known := c.tenants[tenant]
	switch {
	case known != nil && known.erasures > erasures:
		return nil
	case known != nil && known.erasures == erasures:
		return known
	}
	c.drop(tenant)
	c.tenants[tenant] = &tenantCache{erasures: erasures, values: map[string]string{}}
	return c.tenants[tenant]
}

func (c *cache) drop(tenant string) {
	if known := c.tenants[tenant]; known != nil {
		c.size -= known.size
		delete(c.tenants, tenant)
	}
}

// fill sets the values that it has, and returns the other pseudonyms.
func (c *cache) fill(tenant string, erasures uint64, values map[string]string) (missing []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	cached := cmp.Or(c.of(tenant, erasures), &tenantCache{})
	for token := range values {
		value, known := cached.values[token]
		values[token] = value
		if !known {
			missing = append(missing, token)
		}
	}
	return missing
}

// keep adds what has been read. An entry is written before any record names it, so an absence is kept too.
func (c *cache) keep(tenant string, erasures uint64, tokens []string, values map[string]string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	cached := c.of(tenant, erasures)
	if cached == nil {
		return
	}
	for _, token := range tokens {
		cached.values[strings.Clone(token)] = values[token]
		cached.size += len(values[token]) + entryOverhead
		c.size += len(values[token]) + entryOverhead
	}
	if c.size <= maxCachedBytes {
		return
	}
	largestFirst := slices.SortedFunc(maps.Keys(c.tenants), func(a, b string) int { return c.tenants[b].size - c.tenants[a].size })
	for i := 0; c.size > maxCachedBytes/2; i++ {
		c.drop(largestFirst[i])
	}
}

// Reveal fills in what each pseudonym in values stands for. One that has no entry
// stays empty. erasures is the tenant's count of them. It returns [store.ErrTooLarge] if they are too long together.
func (v *Vault) Reveal(ctx context.Context, tenant string, erasures uint64, values map[string]string) error {
	missing := v.cache.fill(tenant, erasures, values)
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	size := 0
	if err := v.findIn(ctx, tenant, "pseudonym", missing, func(e *entry) {
		if size += len(e.value); size > store.MaxResult {
			stop(store.ErrTooLarge)
			return
		}
		values[e.pseudonym] = e.value
	}); err != nil || ctx.Err() != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	v.cache.keep(tenant, erasures, missing, values)
	return nil
}
