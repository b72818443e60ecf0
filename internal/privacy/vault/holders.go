package vault

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

// keysSQL gives the words on both sides of each @ in a value, as it is and without what is left of an escape or of a guest's
// name. However an address is wrapped, its own key is among them. It must be the expression of the index by_address.
const keysSQL = `extractAll(concat(lower(value), ' ', replaceRegexpAll(replaceRegexpAll(lower(value), '_([^_@]+)#ext#', '@\\1 '), '^u00..|^x..|^[0-9]{1,3}m|%..', ' ')), '[a-z0-9]*@[a-z0-9]*')`

var key = regexp.MustCompile(`[a-z0-9]*@[a-z0-9]*`)

// holders returns the entries that hold an address: those that are the address, and then the others, such as login-ADDRESS.
// similar counts those that have its text and are taken for somebody else's.
func (v *Vault) holders(ctx context.Context, tenant, address string) (exact, others []entry, similar int, err error) {
	address = strings.ToLower(address)
	var p store.Params
	where := p.Tenant(tenant) + " AND has(" + keysSQL + ", " + p.Text(key.FindString(address)) + ")" + scattered
	if !strings.Contains(address, "@") {
		p = nil
		where = p.Tenant(tenant) + " AND lookup = " + p.Text(v.newMAC().lookup(Subject{tenant, pseudonym.Identity{Email: address}}))
	}
	if err := v.find(ctx, v.db.Read, where, p, func(e *entry) {
		if value := strings.ToLower(e.value); value == address && !e.isName {
			exact = append(exact, *e)
		} else if pseudonym.Holds(value, address) {
			others = append(others, *e)
		} else if strings.Contains(value, address) {
			similar++
		}
	}); err != nil {
		return nil, nil, 0, err
	}
	similar += len(others)
	others, err = v.withoutOtherPeople(ctx, tenant, address, others)
	return exact, others, similar - len(others), err
}

// withoutOtherPeople leaves out an address such as mary-ann@, which looks like a word joined to ann@, if somebody has acted under it.
func (v *Vault) withoutOtherPeople(ctx context.Context, tenant, address string, entries []entry) ([]entry, error) {
	var doubtful []string
	for _, e := range entries {
		if prefix, joined := strings.CutSuffix(e.value, address); joined && !e.isName && !strings.ContainsAny(prefix, " <:,;%") && strings.ContainsAny(prefix, "-_+") {
			doubtful = append(doubtful, e.pseudonym)
		}
	}
	acted := map[string]bool{}
	for some := range slices.Chunk(doubtful, chunk) {
		actor := filter.Field("actor_email")
		groups, _, err := v.db.Top(ctx, store.Selection{Tenant: tenant, Filter: filter.Mentions{Target: actor, Pseudonyms: some}},
			store.Grouping{By: []filter.Target{actor}, Limit: chunk})
		if err != nil {
			return nil, err
		}
		for _, group := range groups {
			acted[group.Key[0]] = true
		}
	}
	return slices.DeleteFunc(entries, func(e entry) bool { return acted[e.pseudonym] }), nil
}

// Address returns the pseudonyms of an email address, and those of the other entries that hold it.
func (v *Vault) Address(ctx context.Context, tenant, address string) (own, holding []string, err error) {
	exact, others, _, err := v.holders(ctx, tenant, address)
	return pseudonymsOf(exact), pseudonymsOf(others), err
}

func pseudonymsOf(entries []entry) (pseudonyms []string) {
	for _, e := range entries {
		pseudonyms = append(pseudonyms, e.pseudonym)
	}
	return pseudonyms
}
