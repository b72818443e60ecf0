package reader

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

// One event names a person by id and address, a failed login by address alone, and a job of theirs by id alone.
// The log itself tells which go together: an id is a person's if it has been seen with their address and no other.

// maxJoined bounds the ids that one term or count looks up.
const maxJoined = 10_000

// NotAllJoined is the warning for a count that [Reader.JoinActors] could not complete.
const NotAllJoined = "over 10,000 actors have events without an address, so the least active may be counted twice; narrow the search"

// JoinActors makes a grouping count each person of a selection once. complete is false if there were too many.
func (v *Reader) JoinActors(ctx context.Context, s store.Selection, by store.Grouping) (_ store.Grouping, complete bool, err error) {
	if !by.CountsActors() {
		return by, true, nil
	}
	ids, err := v.DB.ActorIDs(ctx, s.And(filter.Is("actor_email", "")), maxJoined+1)
	if err == nil {
		by.Owners, err = v.DB.Owners(ctx, v.visible(), ids)
	}
	return by, len(ids) <= maxJoined || len(by.Owners) == 0, err
}

// ShowKeys is [Reader.RevealKeys] for the groups of a selection. An actor whose address stays hidden is shown by
// their id, if they have one of their own. That finds the same events, and says more than a pseudonym.
func (v *Reader) ShowKeys(ctx context.Context, s store.Selection, by store.Grouping, groups []store.Group) error {
	column := slices.IndexFunc(by.By, func(t filter.Target) bool { return t.Field == filter.Actor })
	if err := v.RevealKeys(ctx, groups); err != nil || column < 0 {
		return err
	}
	var hidden []string
	for _, g := range groups {
		if column < len(g.Key) && pseudonym.Is(g.Key[column]) {
			hidden = append(hidden, g.Key[column])
		}
	}
	if hidden == nil {
		return nil
	}
	ids, err := v.DB.ActorIDs(ctx, s.And(filter.Mentions{Target: filter.Field("actor_email"), Pseudonyms: hidden}), maxJoined)
	if err != nil {
		return err
	}
	owners, err := v.DB.Owners(ctx, v.visible(), ids)
	commonest := map[string]string{}
	for _, id := range slices.Backward(ids) {
		if address, owned := owners[id]; owned {
			commonest[address] = id
		}
	}
	for _, g := range groups {
		if column < len(g.Key) && commonest[g.Key[column]] != "" {
			g.Key[column] = commonest[g.Key[column]]
		}
	}
	return err
}

// actor matches all events of the people whom a pattern names.
func (r resolver) actor(ctx context.Context, pattern filter.Pattern, compare comparer) (filter.Node, error) {
	text, literal := pattern.Literal()
	if literal && text == "" {
		return compare(filter.Target{Field: filter.Actor}, pattern), nil
	}
	named, err := r.named(ctx, pattern, compare)
	if err != nil {
		return nil, err
	}
	owners, err := r.owners(ctx, named)
	if err == nil && len(owners) > 0 && (!literal || !isAddress(text)) {
		// An id or a name leads to an address, and that to the person's other ids.
		addresses := filter.Mentions{Target: filter.Field("actor_email"), Pseudonyms: slices.Compact(slices.Sorted(maps.Values(owners)))}
		// An event without an address may have it as its id.
		named = append(named, addresses, filter.And{filter.Is("actor_email", ""), filter.ActorIDs(addresses.Pseudonyms)})
		owners, err = r.owners(ctx, filter.Or{addresses})
	}
	return append(named, filter.ActorIDs(slices.Sorted(maps.Keys(owners)))), err
}

// named matches the events that themselves have the pattern as their actor's address, id or name.
func (r resolver) named(ctx context.Context, pattern filter.Pattern, compare comparer) (either filter.Or, err error) {
	text, literal := pattern.Literal()
	isSealed := strings.HasPrefix(strings.ToLower(text), pseudonym.Prefix)
	for _, name := range filter.ActorFields {
		target := filter.Field(name)
		var n filter.Node
		switch {
		case name == "actor_id" || isSealed || name == "actor_email" && (literal && isAddress(text) || r.identities):
			n, err = r.value(ctx, target, pattern, compare)
		case r.identities: // unlike actor_name:, this takes a whole name, or the id "an" would find every Ann and Dan
			n, err = r.Vault.Search(ctx, target, filter.People{Tenant: r.Tenant.ID, Pattern: pattern, Names: true})
		default:
			continue
		}
		if err != nil {
			return nil, err
		}
		either = append(either, n)
	}
	return either, nil
}

func (r resolver) owners(ctx context.Context, acted filter.Or) (map[string]string, error) {
	ids, err := r.DB.ActorIDs(ctx, r.known.And(acted), maxJoined)
	if err != nil {
		return nil, err
	}
	return r.DB.Owners(ctx, r.known, ids)
}
