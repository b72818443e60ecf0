package enrich

import (
	"context"
	"encoding/hex"
	"hash/maphash"

	"github.com/annal-audit/annal/internal/lib/varint"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/privacy/vault"
	"github.com/annal-audit/annal/internal/tenant"
)

// cachedIdentities bounds the pseudonyms in memory, over all partitions.
const cachedIdentities = 1 << 20

// placeholder stands for a pseudonym until the vault has been asked.
const placeholder = pseudonym.Prefix + "000000000000000000000000"

// A fingerprint is a seeded 128-bit hash of an identity. With it the cache holds
// no address, no name and no pointer for the collector to follow.
type fingerprint [2]uint64

// pseudonyms caches the vault.
type pseudonyms struct {
	vault  *vault.Vault
	tenant *tenant.Tenant // of the event at hand
	misses int

	seeds      [2]maphash.Seed
	scratch    []byte
	young, old map[fingerprint][12]byte
	limit      int
	wanted     map[vault.Subject]fingerprint
}

func newPseudonyms(v *vault.Vault, partitions int) *pseudonyms {
	return &pseudonyms{vault: v, seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()},
		young: map[fingerprint][12]byte{}, limit: cachedIdentities / partitions / 2}
}

// begin starts a batch. Entries are evicted only here, so none goes while a batch needs it.
func (p *pseudonyms) begin() {
	if len(p.young) > p.limit {
		p.young, p.old = map[fingerprint][12]byte{}, p.young
	}
}

// of returns an identity's pseudonym, or notes a miss.
func (p *pseudonyms) of(id pseudonym.Identity) string {
	// With the count of erasures in the key, an erased person's entry is never found again.
	p.scratch = varint.AppendString(varint.AppendUints(p.scratch[:0], p.tenant.Erasures), p.tenant.ID)
	p.scratch = append(varint.AppendString(varint.AppendString(p.scratch, id.Name), id.Email), id.ID...)
	key := fingerprint{maphash.Bytes(p.seeds[0], p.scratch), maphash.Bytes(p.seeds[1], p.scratch)}
	token, found := p.young[key]
	if !found {
		if token, found = p.old[key]; found {
			p.young[key] = token
		}
	}
	if found {
		p.scratch = hex.AppendEncode(append(p.scratch[:0], pseudonym.Prefix...), token[:])
		return string(p.scratch)
	}
	if p.misses++; p.wanted == nil {
		p.wanted = map[vault.Subject]fingerprint{}
	}
	p.wanted[vault.Subject{Tenant: p.tenant.ID, Identity: id}] = key
	return placeholder
}

// fetch asks the vault for all that has been missed.
func (p *pseudonyms) fetch(ctx context.Context) error {
	assigned := make(map[vault.Subject]string, len(p.wanted))
	for subject := range p.wanted {
		assigned[subject] = ""
	}
	if err := p.vault.Assign(ctx, assigned); err != nil {
		return err
	}
	for subject, key := range p.wanted {
		var token [12]byte
		if _, err := hex.Decode(token[:], []byte(assigned[subject][len(pseudonym.Prefix):])); err != nil {
			return err
		}
		p.young[key] = token
	}
	p.wanted = nil
	return nil
}
