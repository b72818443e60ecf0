package reader

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"hash"
	"net/netip"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

// A person has another pseudonym in each tenant. So where a tenant's resolver puts a pseudonym
// in a term's place, this one adds the set of all that the term can stand for.

// ErrAddressInPhrase refuses a term that would need to be spelt anew for each tenant.
var ErrAddressInPhrase = errors.New("across tenants, an email address has to be a whole term or a field's whole value, without * or other words")

func (a *Across) resolve(ctx context.Context, leaf filter.Node) (filter.Node, error) {
	switch n := leaf.(type) {
	case filter.Equal:
		return a.value(ctx, n.Target, filter.Pattern{n.Value}, true)
	case filter.Like:
		return a.value(ctx, n.Target, n.Pattern, false)
	case filter.Words:
		return a.words(ctx, n)
	}
	return leaf, nil
}

// keyed finds the pseudonyms that are computed from a value and a tenant's id, and have no vault entry.
func (a *Across) keyed(ctx context.Context, target filter.Target, compute func(hash.Hash, string, string) string, value string) (filter.Mentions, error) {
	mac, mentions := hmac.New(sha256.New, a.source.PseudonymKey), filter.Mentions{Target: target}
	for _, portion := range a.portions {
		found, err := portion.Mentioned(ctx, func(tenant string) string { return compute(mac, tenant, value) })
		if err != nil {
			return mentions, err
		}
		mentions.Pseudonyms = append(mentions.Pseudonyms, found...)
	}
	return mentions, nil
}

func (a *Across) address(ctx context.Context, target filter.Target, address string) (filter.Node, error) {
	if !a.reveal {
		return nil, ErrNeedsIdentities
	}
	address = strings.ToLower(strings.TrimSpace(address))
	mentions, err := a.keyed(ctx, target, pseudonym.Keyed, address)
	if err != nil {
		return nil, err
	}
	stored, err := a.source.Vault.AddressAnywhere(ctx, address, a.has)
	mentions.Pseudonyms = append(mentions.Pseudonyms, stored...)
	return mentions, err
}

func (a *Across) people(ctx context.Context, target filter.Target, people filter.People) (filter.Node, error) {
	if !a.reveal {
		return nil, ErrNeedsIdentities
	}
	people.Tenant = store.AnyTenant
	return a.source.Vault.Search(ctx, target, people)
}

func hasAddress(pattern filter.Pattern) bool {
	return slices.ContainsFunc(pattern, func(part string) bool {
		for range pseudonym.Emails(part) {
			return true
		}
		return false
	})
}

func isIP(text string) bool {
	_, err := netip.ParseAddr(text)
	return err == nil
}

func (a *Across) value(ctx context.Context, target filter.Target, pattern filter.Pattern, exact bool) (filter.Node, error) {
	text, literal := pattern.Literal()
	name, hasAt := target.Field.Name, strings.Contains(strings.Join(pattern, ""), "@")
	either := filter.Or{filter.Like{Target: target, Pattern: pattern}}
	if exact {
		either[0] = filter.Equal{Target: target, Value: text}
	}
	switch {
	case literal && text == "" || text == policy.Mark:
		return either[0], nil
	case target.Field == filter.Actor:
		return a.actor(ctx, pattern, exact)
	case strings.HasPrefix(strings.ToLower(text), pseudonym.Prefix):
		return either[0], nil
	case literal && isAddress(text) && name != "actor_name":
		return a.address(ctx, target, text)
	case name == "actor_email" || name == "actor_name":
		if literal && !exact && name == "actor_name" {
			pattern = filter.Pattern{"", text, ""} // any part of a name
		}
		return a.people(ctx, target, filter.People{Pattern: pattern, Addresses: name == "actor_email", Names: name == "actor_name"})
	case hasAddress(pattern):
		return nil, ErrAddressInPhrase
	}
	if literal && namesSession(target.Path) {
		sessions, err := a.keyed(ctx, target, pseudonym.Session, text)
		if either = append(either, sessions); err != nil {
			return nil, err
		}
	}
	switch {
	case literal && slices.Contains(referenced, name):
		either = append(either, filter.Equal{Target: target, Value: pseudonym.Reference(text)})
	case !a.reveal || filter.IsNumber(text):
	case literal && isIP(text):
		addresses, err := a.keyed(ctx, target, pseudonym.Keyed, text)
		return append(either, addresses), err
	case target.Field.Kind == event.JSON || target.Field.Kind == event.Prose || !literal && hasAt:
		people, err := a.people(ctx, target, filter.People{Pattern: pattern, Addresses: hasAt, Names: true})
		return append(either, people), err
	}
	return either, nil
}

// actor matches the events that have a pattern as their actor's id, address or whole name. An id
// means something else in each tenant, so it is not followed to the same person's other events.
func (a *Across) actor(ctx context.Context, pattern filter.Pattern, exact bool) (either filter.Or, err error) {
	text, literal := pattern.Literal()
	isSealed := strings.HasPrefix(strings.ToLower(text), pseudonym.Prefix)
	for _, name := range filter.ActorFields {
		var n filter.Node
		switch target := filter.Field(name); {
		case name == "actor_id" || isSealed || name == "actor_email" && (a.reveal || literal && isAddress(text)):
			n, err = a.value(ctx, target, pattern, exact)
		case a.reveal:
			n, err = a.people(ctx, target, filter.People{Pattern: pattern, Names: true})
		default:
			continue
		}
		if either = append(either, n); err != nil {
			return nil, err
		}
	}
	return either, nil
}

func (a *Across) words(ctx context.Context, n filter.Words) (filter.Node, error) {
	target, either := filter.Target{Field: n.Field}, filter.Or{n}
	text, literal := n.Literal()
	if literal && isAddress(text) {
		return a.address(ctx, target, text)
	} else if hasAddress(n.Pattern) {
		return nil, ErrAddressInPhrase
	}
	if literal && mayBeSession(text) {
		sessions, err := a.keyed(ctx, target, pseudonym.Session, text)
		if either = append(either, sessions); err != nil {
			return nil, err
		}
	}
	switch {
	case !a.reveal || pseudonym.Is(text):
		return either, nil
	case literal && isIP(text):
		addresses, err := a.keyed(ctx, target, pseudonym.Keyed, text)
		return append(either, addresses), err
	}
	domains := strings.ContainsAny(strings.Join(n.Pattern, ""), "@.")
	people, err := a.people(ctx, target, filter.People{Addresses: true, Names: true, Pattern: n.Pattern, AsWords: true, WithoutDomain: !domains})
	return append(either, people), err
}
