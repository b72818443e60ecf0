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

type want struct {
	subject vault.Subject
	key     fingerprint
}

// A Cache is not safe for concurrent use.
type Cache struct {
	// Tenant is that of the event at hand.
	Tenant *tenant.Tenant
	// Misses counts the calls of Of that gave a placeholder.
	Misses int

	vault      *vault.Vault
	seeds      [2]maphash.Seed
	young, old map[fingerprint][12]byte
	limit      int
	// wanted lists what has been missed, in order, and isWanted has the same.
	wanted   []want
	isWanted map[fingerprint]bool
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

func (c *Cache) fingerprint(id pseudonym.Identity) fingerprint {
	// With the count of erasures in the key, an erased person's entry is never found again.
	text := varint.AppendString(varint.AppendUints(make([]byte, 0, 256), c.Tenant.Erasures), c.Tenant.ID)
	text = append(varint.AppendString(varint.AppendString(text, id.Name), id.Email), id.ID...)
	return fingerprint{maphash.Bytes(c.seeds[0], text), maphash.Bytes(c.seeds[1], text)}
}

func spell(token [12]byte) string {
	return string(hex.AppendEncode(append(make([]byte, 0, pseudonym.Length), pseudonym.Prefix...), token[:]))
}

// Recent returns an identity's pseudonym if it has been used of late. It changes nothing,
// so many goroutines can call it while no other method runs.
func (c *Cache) Recent(id pseudonym.Identity) (_ string, found bool) {
	token, found := c.young[c.fingerprint(id)]
	return spell(token), found
}

// Of returns an identity's pseudonym, or notes a miss.
func (c *Cache) Of(id pseudonym.Identity) string {
	key := c.fingerprint(id)
	token, found := c.young[key]
	if !found {
		if token, found = c.old[key]; found {
			c.young[key] = token
		}
	}
	if found {
		return spell(token)
	}
	c.Misses++
	if c.isWanted == nil {
		c.isWanted = map[fingerprint]bool{}
	}
	if !c.isWanted[key] {
		c.isWanted[key] = true
		c.wanted = append(c.wanted, want{vault.Subject{Tenant: c.Tenant.ID, Identity: id}, key})
	}
	return placeholder
}

// Wanted counts the identities that have been missed and not yet fetched.
func (c *Cache) Wanted() int { return len(c.wanted) }

// Withdraw takes back all but the first count of them.
func (c *Cache) Withdraw(count int) {
	for _, w := range c.wanted[count:] {
		delete(c.isWanted, w.key)
	}
	c.wanted = c.wanted[:count]
}

// Fetch asks the vault for all that has been missed.
func (c *Cache) Fetch(ctx context.Context) error {
	subjects := make([]vault.Subject, len(c.wanted))
	for i, w := range c.wanted {
		subjects[i] = w.subject
	}
	assigned, err := c.vault.Assign(ctx, subjects)
	if err != nil {
		return fmt.Errorf("asking the vault for %d pseudonyms: %w", len(subjects), err)
	}
	for i, w := range c.wanted {
		var token [12]byte
		if _, err := hex.Decode(token[:], []byte(assigned[i][len(pseudonym.Prefix):])); err != nil {
			return fmt.Errorf("a pseudonym of tenant %s: %w", w.subject.Tenant, err)
		}
		c.young[w.key] = token
	}
	c.wanted, c.isWanted = nil, nil
	return nil
}
