package vault

import (
	"context"
	"fmt"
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
