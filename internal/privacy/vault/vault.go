// Package vault maps pseudonyms back to the addresses and names that they stand
// for. It is outside the chain, so erasing a person changes no record.
package vault

import (
	"context"
	"slices"

	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store"
)

// chunk bounds the values in one query.
const chunk = 2000

// scattered ends a query for single rows from all over the table.
const scattered = " SETTINGS local_filesystem_read_method = 'pread', max_read_buffer_size_local_fs = 16384, use_skip_indexes_on_data_read = 0"

// A Vault holds the identities of all tenants.
type Vault struct {
	db    *store.DB
	key   []byte
	cache cache
}

// New opens the vault whose entries key authenticates.
func New(db *store.DB, key []byte) *Vault {
	return &Vault{db: db, key: key, cache: cache{tenants: map[string]*tenantCache{}}}
}

// A Subject is an identity within a tenant.
type Subject struct {
	Tenant string
	pseudonym.Identity
}

type entry struct {
	tenant, lookup, pseudonym string
	isName                    bool
	value                     string
	ownerEmail, ownerID, mac  string
}

const columns = "tenant_id, lookup, pseudonym, is_name, value, owner_email, owner_id, mac"

func (e *entry) destinations() []any {
	return []any{&e.tenant, &e.lookup, &e.pseudonym, &e.isName, &e.value, &e.ownerEmail, &e.ownerID, &e.mac}
}

// A runner is the pipeline's or the readers' way to query: [store.DB.Each] or [store.DB.Read].
type runner func(ctx context.Context, query string, p store.Params, into []any, row func() error) error

// find calls found for each entry that matches and is authentic. One that was
// planted or swapped counts as absent.
func (v *Vault) find(ctx context.Context, run runner, where string, p store.Params, found func(*entry)) error {
	var e entry
	mac := v.newMAC()
	return run(ctx, "SELECT "+columns+" FROM vault WHERE "+where, p, e.destinations(), func() error {
		if mac.authentic(&e) {
			found(&e)
		}
		return nil
	})
}

// findIn is find, for a reader, of a tenant's entries whose column has one of values.
func (v *Vault) findIn(ctx context.Context, tenant, column string, values []string, found func(*entry)) error {
	for part := range slices.Chunk(values, chunk) {
		var p store.Params
		where := p.Tenant(tenant) + " AND " + column + " IN " + p.Texts(part) + scattered
		if err := v.find(ctx, v.db.Read, where, p, found); err != nil {
			return err
		}
	}
	return nil
}
