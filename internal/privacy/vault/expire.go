package vault

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/store"
)

// maxChanged bounds the entries in one mutation. Mutations of a part run in order, so an
// erasure waits for one that is under way. That is also why finding the entries is no part of the mutation.
const maxChanged = 100_000

// Retire marks the entries of some tenants that no record has named since a time of each, so that
// no new record takes them up. It returns the tenants among them that have such entries.
func (v *Vault) Retire(ctx context.Context, since map[string]int64, before time.Time) (affected []string, err error) {
	var p store.Params
	// An entry that an interrupted pass has retired is listed again, so that its tenant is.
	return v.changeUnmentioned(ctx, since, "created_at < "+p.Time(before.UnixNano()), p, func(tenants, pseudonyms []string) error {
		return v.change(ctx, "UPDATE retired = true", tenants, pseudonyms)
	})
}

// Sweep removes retired entries, unless a record took one up while it was being
// retired. Every enricher must have dropped its cache, and the sink must have stored all that was sealed before a time.
func (v *Vault) Sweep(ctx context.Context, since map[string]int64, storedUntil time.Time) error {
	_, err := v.changeUnmentioned(ctx, since, "retired", nil, func(tenants, pseudonyms []string) error {
		if err := v.bury(ctx, tenants, pseudonyms, storedUntil.UnixNano()); err != nil {
			return err
		}
		return v.change(ctx, "DELETE", tenants, pseudonyms)
	})
	return err
}

func (v *Vault) change(ctx context.Context, change string, tenants, pseudonyms []string) error {
	var p store.Params
	return v.db.Mutate(ctx, "vault", change+" WHERE "+p.Tenants(slices.Compact(tenants))+" AND pseudonym IN "+p.Texts(pseudonyms), p)
}

// changeUnmentioned applies a change to the entries that meet a condition, and that no record names. It returns their tenants.
func (v *Vault) changeUnmentioned(ctx context.Context, since map[string]int64, condition string, p store.Params,
	change func(tenants, pseudonyms []string) error) ([]string, error) {
	var tenant, token string
	var owners, tokens []string
	affected := map[string]bool{}
	mutate := func() error {
		if len(tokens) == 0 {
			return nil
		}
		defer func() { owners, tokens = nil, nil }()
		return change(owners, tokens)
	}
	query := "SELECT tenant_id, pseudonym FROM vault WHERE " + condition + " AND " + store.Unmentioned(&p, since) + " SETTINGS send_timeout = 3600"
	if err := v.db.Each(ctx, query, p, []any{&tenant, &token}, func() error {
		owners, tokens, affected[tenant] = append(owners, tenant), append(tokens, token), true
		if len(tokens) < maxChanged {
			return nil
		}
		return mutate()
	}); err != nil {
		return nil, err
	}
	return slices.Collect(maps.Keys(affected)), mutate()
}
