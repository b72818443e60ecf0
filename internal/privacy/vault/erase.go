package vault

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

// maxLinks bounds the addresses, names and ids of one person.
const maxLinks = 1000

// Person returns the pseudonyms of one person's addresses and names, given an
// address or an actor id. The log itself tells which ids and addresses go together.
func (v *Vault) Person(ctx context.Context, tenant, email, actorID string) ([]string, error) {
	found, mac := map[string]bool{}, v.newMAC()
	owned := func(column string, owners []string) error {
		return v.findIn(ctx, tenant, column, owners, func(e *entry) { found[e.pseudonym] = true })
	}
	if email == "" && strings.Contains(actorID, "@") {
		email = actorID
	}
	var emails, ids []string
	var acted filter.Or
	if email != "" {
		emails = []string{mac.owner(tenant, strings.ToLower(email))}
		addresses, err := v.Address(ctx, tenant, email)
		if err != nil {
			return nil, err
		}
		for _, pseudonym := range addresses {
			acted = append(acted, filter.Is("actor_email", pseudonym), filter.Is("actor_id", pseudonym))
		}
	}
	if actorID != "" {
		ids, acted = []string{mac.owner(tenant, actorID)}, append(acted, filter.Is("actor_id", actorID))
	}
	links, _, err := v.db.Top(ctx, store.Selection{Tenant: tenant, Filter: acted},
		store.Grouping{By: []filter.Target{filter.Field("actor_id"), filter.Field("actor_email")}, Limit: maxLinks})
	if err != nil {
		return nil, err
	}
	var addresses []string
	for _, link := range links {
		// Several people can act through one id, such as a shared role. So an
		// address leads to the names that have its ids and no other address.
		if id := link.Key[0]; actorID == "" && id != "" && !pseudonym.Is(id) {
			ids = append(ids, mac.owner(tenant, id))
		} else if actorID != "" {
			addresses = append(addresses, link.Key[1])
		}
	}
	if err := v.findIn(ctx, tenant, "pseudonym", addresses, func(e *entry) { emails = append(emails, e.ownerEmail) }); err != nil {
		return nil, err
	}
	byID := "owner_id"
	if actorID == "" {
		byID = "empty(owner_email) AND owner_id"
	}
	if err := owned(byID, ids); err != nil {
		return nil, err
	}
	err = owned("owner_email", emails)
	return slices.Sorted(maps.Keys(found)), err
}

// Erase returns once no active part of the vault has those entries. It rewrites only the parts that had them.
func (v *Vault) Erase(ctx context.Context, tenant string, pseudonyms []string) error {
	for some := range slices.Chunk(pseudonyms, chunk) {
		var p store.Params
		if err := v.db.Mutate(ctx, "vault", "DELETE WHERE tenant_id = "+p.Text(tenant)+" AND pseudonym IN "+p.Texts(some), p); err != nil {
			return err
		}
	}
	return nil
}

// Marks returns a keyed hash of each pseudonym. The log keeps those of an erasure,
// so that a restore can do it again. They say nothing about whom it concerned.
func (v *Vault) Marks(tenant string, pseudonyms ...string) []string {
	marks, mac := make([]string, len(pseudonyms)), v.newMAC()
	for i, pseudonym := range pseudonyms {
		marks[i] = mac.mark(tenant, pseudonym)
	}
	return marks
}

// EraseMarked erases the entries that have one of marks.
func (v *Vault) EraseMarked(ctx context.Context, tenant string, marks map[string]bool) error {
	var p store.Params
	var pseudonyms []string
	mac := v.newMAC()
	where := "tenant_id = " + p.Text(tenant)
	if err := v.find(ctx, v.db.Each, where, p, func(e *entry) {
		if marks[mac.mark(tenant, e.pseudonym)] {
			pseudonyms = append(pseudonyms, e.pseudonym)
		}
	}); err != nil {
		return err
	}
	return v.Erase(ctx, tenant, pseudonyms)
}
