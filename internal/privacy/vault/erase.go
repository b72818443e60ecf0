package vault

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

const (
	// maxLinks bounds the addresses, names and ids of one person.
	maxLinks = 1000
	// maxIDsThatAreAddresses bounds the forms of an address that are looked for as an actor's id.
	maxIDsThatAreAddresses = 20
)

// A person is what an erasure has found of somebody so far.
type person struct {
	*Vault
	tenant string
	mac    *keyedHash
	found  map[string]bool
	// emails and ids are the keyed hashes under which entries name their owner.
	emails, ids []string
	similar     int
}

// Person returns the pseudonyms of one person's addresses and names, given an
// address or an actor id. The log itself tells which ids and addresses go together.
// similar counts the entries that have the text of such an address, and are taken for somebody else's.
func (v *Vault) Person(ctx context.Context, tenant, email, actorID string) (pseudonyms []string, similar int, err error) {
	p := &person{Vault: v, tenant: tenant, mac: v.newMAC(), found: map[string]bool{}}
	if email == "" && strings.Contains(actorID, "@") {
		email = actorID
	}
	var acted filter.Or
	if email != "" {
		addresses, err := p.addAddress(ctx, email)
		if err != nil {
			return nil, 0, err
		}
		acted = filter.Or{filter.Mentions{Target: filter.Field("actor_email"), Pseudonyms: addresses}}
		for _, token := range addresses[:min(len(addresses), maxIDsThatAreAddresses)] {
			acted = append(acted, filter.Is("actor_id", token))
		}
	}
	// Several people can act through one id, such as a shared role. So an
	// address leads to the names that have its ids and no other address.
	byID := "empty(owner_email) AND owner_id"
	if actorID != "" {
		byID, p.ids, acted = "owner_id", []string{p.mac.owner(tenant, actorID)}, append(acted, filter.Is("actor_id", actorID))
	}
	if err := p.followLinks(ctx, acted, actorID != ""); err != nil {
		return nil, 0, err
	}
	if err := errors.Join(p.addOwned(ctx, byID, p.ids), p.addOwned(ctx, "owner_email", p.emails)); err != nil {
		return nil, 0, err
	}
	return slices.Sorted(maps.Keys(p.found)), p.similar, nil
}

// addAddress adds every entry that holds an address, and returns the pseudonyms of those that are no names.
func (p *person) addAddress(ctx context.Context, address string) (addresses []string, err error) {
	if _, bare, ok := pseudonym.Mailbox(address); ok {
		address = bare
	}
	exact, others, similar, err := p.holders(ctx, p.tenant, address)
	p.similar += similar
	p.emails = append(p.emails, p.mac.owner(p.tenant, strings.ToLower(address)))
	for _, e := range append(exact, others...) {
		if p.found[e.pseudonym] = true; !e.isName && strings.Count(e.value, "@") <= 1 {
			addresses, p.emails = append(addresses, e.pseudonym), append(p.emails, e.ownerEmail)
		}
	}
	return addresses, err
}

// followLinks adds the ids of the events in which the person acted or, from an id, their addresses.
func (p *person) followLinks(ctx context.Context, acted filter.Node, fromID bool) error {
	links, _, err := p.db.Top(ctx, store.Selection{Tenant: p.tenant, Filter: acted},
		store.Grouping{By: []filter.Target{filter.Field("actor_id"), filter.Field("actor_email")}, Limit: maxLinks})
	if err != nil {
		return err
	}
	var tokens, addresses []string
	for _, link := range links {
		if id := link.Key[0]; fromID {
			tokens = append(tokens, link.Key[1])
		} else if id != "" && !pseudonym.Is(id) {
			p.ids = append(p.ids, p.mac.owner(p.tenant, id))
		}
	}
	err = p.findIn(ctx, p.tenant, "pseudonym", tokens, func(e *entry) { addresses, p.emails = append(addresses, e.value), append(p.emails, e.ownerEmail) })
	for i := 0; i < len(addresses) && err == nil; i++ {
		_, err = p.addAddress(ctx, addresses[i])
	}
	return err
}

func (p *person) addOwned(ctx context.Context, column string, owners []string) error {
	slices.Sort(owners)
	return p.findIn(ctx, p.tenant, column, slices.Compact(owners), func(e *entry) { p.found[e.pseudonym] = true })
}

// Erase returns once no active part of the vault has those entries. It rewrites only the parts that had them.
func (v *Vault) Erase(ctx context.Context, tenant string, pseudonyms []string) error {
	for some := range slices.Chunk(pseudonyms, chunk) {
		if err := v.bury(ctx, slices.Repeat([]string{tenant}, len(some)), some, 0); err != nil {
			return err
		}
		var p store.Params
		if err := v.db.Mutate(ctx, "vault", "DELETE WHERE "+p.Tenant(tenant)+" AND pseudonym IN "+p.Texts(some), p); err != nil {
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
	where := p.Tenant(tenant)
	if err := v.find(ctx, v.db.Each, where, p, func(e *entry) {
		if marks[mac.mark(tenant, e.pseudonym)] {
			pseudonyms = append(pseudonyms, e.pseudonym)
		}
	}); err != nil {
		return err
	}
	return v.Erase(ctx, tenant, pseudonyms)
}
