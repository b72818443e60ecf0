package vault

import (
	"context"

	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

// Lookup returns the keyed hash under which the vault has, or will have, an address in lower case.
func (v *Vault) Lookup(tenant, address string) string {
	return v.newMAC().lookup(Subject{tenant, pseudonym.Identity{Email: address}})
}

// LookUp calls found for each of some results of [Vault.Lookup] that the vault has an entry for.
func (v *Vault) LookUp(ctx context.Context, tenant string, lookups []string, found func(lookup, address, pseudonym string)) error {
	return v.findIn(ctx, tenant, "lookup", lookups, func(e *entry) { found(e.lookup, e.value, e.pseudonym) })
}
