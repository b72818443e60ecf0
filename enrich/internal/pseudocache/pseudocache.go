// Package pseudocache keeps the vault's pseudonyms in an enricher's memory, and
// collects the missing ones so that one request can fetch them all.
package pseudocache

import (
	"context"
	"encoding/hex"
	"fmt"
	"hash/maphash"

	"github.com/annal-audit/annal/internal/lib/varint"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/privacy/vault"
	"github.com/annal-audit/annal/internal/tenant"
)

// placeholder stands for a pseudonym until the vault has been asked.
const placeholder = pseudonym.Prefix + "000000000000000000000000"

// A fingerprint is a seeded 128-bit hash of an identity. With it the cache holds
// no address, no name and no pointer for the collector to follow.
type fingerprint [2]uint64

// A Cache is not safe for concurrent use.
type Cache struct {
	// Tenant is that of the event at hand.
	Tenant *tenant.Tenant
	// Misses counts the calls of Of that gave a placeholder.
	Misses int

	vault      *vault.Vault
	seeds      [2]maphash.Seed
	scratch    []byte
	young, old map[fingerprint][12]byte
	limit      int
	wanted     map[vault.Subject]fingerprint
}

// New returns a cache of about size identities.
func New(v *vault.Vault, size int) *Cache {
	return &Cache{vault: v, seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}, young: map[fingerprint][12]byte{}, limit: size / 2}
}

// Evict makes room. Call it between batches, so that no entry goes while a batch needs it.
func (c *Cache) Evict() {
	if len(c.young) > c.limit {
		c.young, c.old = map[fingerprint][12]byte{}, c.young
	}
}

// Of returns an identity's pseudonym, or notes a miss.
func (c *Cache) Of(id pseudonym.Identity) string {
	// With the count of erasures in the key, an erased person's entry is never found again.
	c.scratch = varint.AppendString(varint.AppendUints(c.scratch[:0], c.Tenant.Erasures), c.Tenant.ID)
	c.scratch = append(varint.AppendString(varint.AppendString(c.scratch, id.Name), id.Email), id.ID...)
	key := fingerprint{maphash.Bytes(c.seeds[0], c.scratch), maphash.Bytes(c.seeds[1], c.scratch)}
	token, found := c.young[key]
	if !found {
		if token, found = c.old[key]; found {
			c.young[key] = token
		}
	}
	if found {
		c.scratch = hex.AppendEncode(append(c.scratch[:0], pseudonym.Prefix...), token[:])
		return string(c.scratch)
	}
	c.Misses++
	if c.wanted == nil {
		c.wanted = map[vault.Subject]fingerprint{}
	}
	c.wanted[vault.Subject{Tenant: c.Tenant.ID, Identity: id}] = key
	return placeholder
}

// Fetch asks the vault for all that has been missed.
func (c *Cache) Fetch(ctx context.Context) error {
	assigned := make(map[vault.Subject]string, len(c.wanted))
	for subject := range c.wanted {
		assigned[subject] = ""
	}
	if err := c.vault.Assign(ctx, assigned); err != nil {
		return fmt.Errorf("asking the vault for %d pseudonyms: %w", len(assigned), err)
	}
	for subject, key := range c.wanted {
		var token [12]byte
		if _, err := hex.Decode(token[:], []byte(assigned[subject][len(pseudonym.Prefix):])); err != nil {
			return fmt.Errorf("a pseudonym of tenant %s: %w", subject.Tenant, err)
		}
		c.young[key] = token
	}
	c.wanted = nil
	return nil
}
