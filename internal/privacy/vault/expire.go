package vault

import (
	"context"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/store"
)

// maxChanged bounds the entries in one mutation. Mutations of a part run in order, so an
// erasure waits for one that is under way. That is also why finding the entries, which reads
// the records, is no part of the mutation.
const maxChanged = 100_000

// Retire marks the entries of some tenants that no record mentions, so that no
// new record takes them up. It returns the tenants that have such entries.
func (v *Vault) Retire(ctx context.Context, tenants []string, before time.Time) (affected []string, err error) {
	var p store.Params
	if err := v.changeUnmentioned(ctx, tenants, "NOT retired AND created_at < "+p.Time(before.UnixNano()), p, "UPDATE retired = true"); err != nil {
		return nil, err
	}
	var tenant string
	err = v.db.Each(ctx, "SELECT DISTINCT tenant_id FROM vault WHERE retired", nil, []any{&tenant}, func() error {
		affected = append(affected, tenant)
		return nil
	})
	return affected, err
}

// Sweep removes retired entries, unless a record took one up while it was being
// retired. Every enricher must have dropped its cache, and the sink caught up.
func (v *Vault) Sweep(ctx context.Context, tenants []string) error {
	return v.changeUnmentioned(ctx, tenants, "retired", nil, "DELETE")
}

// changeUnmentioned applies a change to the entries that meet a condition, and that no record mentions.
func (v *Vault) changeUnmentioned(ctx context.Context, tenants []string, condition string, p store.Params, change string) error {
	var tenant, token string
	var owners, tokens []string
	mutate := func() error {
		if len(tokens) == 0 {
			return nil
		}
		var p store.Params
		where := " WHERE tenant_id IN " + p.Texts(slices.Compact(owners)) + " AND pseudonym IN " + p.Texts(tokens)
		owners, tokens = nil, nil
		return v.db.Mutate(ctx, "vault", change+where, p)
	}
	list := p.Texts(tenants)
	query := "SELECT tenant_id, pseudonym FROM vault WHERE tenant_id IN " + list + " AND " + condition +
		" AND (tenant_id, pseudonym) NOT IN " + v.db.Mentioned(list) + " SETTINGS send_timeout = 3600"
	if err := v.db.Each(ctx, query, p, []any{&tenant, &token}, func() error {
		owners, tokens = append(owners, tenant), append(tokens, token)
		if len(tokens) < maxChanged {
			return nil
		}
		return mutate()
	}); err != nil {
		return err
	}
	return mutate()
}
