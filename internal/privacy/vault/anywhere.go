package vault

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store"
)

// maxAnywhere bounds the entries that hold one address, in all tenants together.
const maxAnywhere = 100_000

// ErrTooManyHolders refuses a search for an address that too many entries hold.
var ErrTooManyHolders = fmt.Errorf("the address is part of over %d others; narrow the search by tenant_id", maxAnywhere)

// AddressAnywhere is [Vault.Address] for all the tenants that isWanted, in one query.
func (v *Vault) AddressAnywhere(ctx context.Context, address string, isWanted func(tenant string) bool) (pseudonyms []string, err error) {
	address = strings.ToLower(address)
	var p store.Params
	others, count := map[string][]entry{}, 0
	where := "has(" + keysSQL + ", " + p.Text(key.FindString(address)) + ")" + scattered
	if err := v.find(ctx, v.db.Read, where, p, func(e *entry) {
		switch value := strings.ToLower(e.value); {
		case !isWanted(e.tenant) || count > maxAnywhere:
		case value == address && !e.isName:
			pseudonyms = append(pseudonyms, e.pseudonym)
		case pseudonym.Holds(value, address):
			others[e.tenant], count = append(others[e.tenant], *e), count+1
		}
	}); err != nil {
		return nil, err
	}
	if count > maxAnywhere {
		return nil, ErrTooManyHolders
	}
	for tenant, entries := range others {
		if entries, err = v.withoutOtherPeople(ctx, tenant, address, entries); err != nil {
			return nil, err
		}
		pseudonyms = append(pseudonyms, pseudonymsOf(entries)...)
	}
	return pseudonyms, nil
}

// RevealAnywhere returns what some pseudonyms stand for in the tenants that isWanted. It is for counts, whose
// keys do not say whose they are. It returns [store.ErrTooLarge] if they are too long together.
func (v *Vault) RevealAnywhere(ctx context.Context, pseudonyms []string, isWanted func(tenant string) bool) (map[string]string, error) {
	values, size := map[string]string{}, 0
	for some := range slices.Chunk(pseudonyms, chunk) {
		var p store.Params
		if err := v.find(ctx, v.db.Read, "pseudonym IN "+p.Texts(some)+scattered, p, func(e *entry) {
			if size += len(e.value); isWanted(e.tenant) && size <= store.MaxResult {
				values[e.pseudonym] = e.value
			}
		}); err != nil {
			return nil, err
		}
		if size > store.MaxResult {
			return nil, store.ErrTooLarge
		}
	}
	return values, nil
}

// Wanted is the pseudonyms that a reader is about to be shown in one tenant, with its count of erasures.
type Wanted struct {
	Erasures   uint64
	Pseudonyms map[string]string
}

// Prefetch puts many tenants' entries in the cache with one query, where [Vault.Reveal] would need one
// for each. It does nothing if they are many or long, since they would only push others out.
func (v *Vault) Prefetch(ctx context.Context, wanted map[string]Wanted) error {
	missing, pseudonyms := map[string][]string{}, []string{}
	for tenant, w := range wanted {
		if some := v.cache.fill(tenant, w.Erasures, w.Pseudonyms); len(some) > 0 {
			missing[tenant], pseudonyms = some, append(pseudonyms, some...)
		}
	}
	if len(missing) < 2 || len(pseudonyms) > 2*chunk {
		return nil
	}
	var p store.Params
	size := 0
	where := p.Tenants(slices.Collect(maps.Keys(missing))) + " AND pseudonym IN " + p.Texts(pseudonyms) + scattered
	if err := v.find(ctx, v.db.Read, where, p, func(e *entry) {
		if size += len(e.value); size <= store.MaxResult {
			wanted[e.tenant].Pseudonyms[e.pseudonym] = e.value
		}
	}); err != nil || size > store.MaxResult {
		return err
	}
	for tenant, some := range missing {
		v.cache.keep(tenant, wanted[tenant].Erasures, some, wanted[tenant].Pseudonyms)
	}
	return nil
}
