package reader

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

// ErrNeedsIdentities refuses a search that would tell a reader whom a pseudonym stands for.
var ErrNeedsIdentities = errors.New("searching by email address or name needs the scope identities.read")

const maxAddresses = 10

// ErrTooManyAddresses refuses a term that would take too many look-ups.
var ErrTooManyAddresses = fmt.Errorf("a term can have at most %d email addresses in it", maxAddresses)

// referenced are the fields that the strict rules replace by a Lumi reference.
var referenced = []string{"actor_id", "created_by", "impersonated_user_id", "resource_id"}

// A resolver turns the people in a filter into the pseudonyms that records hold.
type resolver struct {
	*Reader
	identities bool
	// known is the events that may tell which ids and addresses are one person's.
	known store.Selection
}

func (r resolver) resolve(ctx context.Context, n filter.Node) (filter.Node, error) {
	return filter.Rewrite(n, func(leaf filter.Node) (filter.Node, error) {
		switch n := leaf.(type) {
		case filter.Equal:
			return r.value(ctx, n.Target, filter.Pattern{n.Value}, func(t filter.Target, p filter.Pattern) filter.Node { return filter.Equal{Target: t, Value: p[0]} })
		case filter.Like:
			return r.value(ctx, n.Target, n.Pattern, func(t filter.Target, p filter.Pattern) filter.Node { return filter.Like{Target: t, Pattern: p} })
		case filter.Words:
			return r.words(ctx, n)
		}
		return leaf, nil
	})
}

// A comparer makes the kind of condition that a term had.
type comparer func(filter.Target, filter.Pattern) filter.Node

func (r resolver) value(ctx context.Context, target filter.Target, pattern filter.Pattern, compare comparer) (filter.Node, error) {
	if target.Field == filter.Actor {
		return r.actor(ctx, pattern, compare)
	}
	return r.whole(ctx, compare(target, pattern), target, pattern, func(p filter.Pattern) filter.Node { return compare(target, p) })
}

func (r resolver) keyed(value string) string {
	return pseudonym.Keyed(hmac.New(sha256.New, r.PseudonymKey), r.Tenant.ID, value)
}

// address returns an address's pseudonyms under both profiles, since a tenant can change its own,
// and those of the vault's entries that have more than the address.
func (r resolver) address(ctx context.Context, address string) (own, holding []string, err error) {
	if !r.identities {
		return nil, nil, ErrNeedsIdentities
	}
	address = strings.ToLower(strings.TrimSpace(address))
	own, holding, err = r.Vault.Address(ctx, r.Tenant.ID, address)
	return append(own, r.keyed(address)), holding, err
}

// session returns the hash of a term that may be a session's id.
func (r resolver) session(id string) string {
	return pseudonym.Session(hmac.New(sha256.New, r.PseudonymKey), r.Tenant.ID, id)
}

// namesSession reports whether a path can lead to a session's id.
func namesSession(path []string) bool {
	folded := policy.FoldName(strings.Join(path, "."))
	return strings.Contains(folded, "sess") || strings.Contains(folded, "sid")
}

// mayBeSession keeps plain words from costing a second look-up.
func mayBeSession(text string) bool {
	return !strings.Contains(text, " ") && !pseudonym.Is(text) && (len(text) >= 16 || len(text) >= 3 && strings.ContainsAny(text, "0123456789"))
}

func isAddress(text string) bool {
	for start, end := range pseudonym.Emails(text) {
		return start == 0 && end == len(text)
	}
	return false
}

func (r resolver) whole(ctx context.Context, leaf filter.Node, target filter.Target, pattern filter.Pattern, with func(filter.Pattern) filter.Node) (filter.Node, error) {
	text, literal := pattern.Literal()
	name := target.Field.Name
	switch {
	case literal && text == "" || strings.HasPrefix(strings.ToLower(text), pseudonym.Prefix) || text == policy.Mark:
		return leaf, nil
	case literal && (name == "actor_email" || isAddress(text) && name != "actor_name"):
		pseudonyms, holding, err := r.address(ctx, text)
		either := filter.Or{filter.Mentions{Target: target, Pseudonyms: holding}}
		for _, pseudonym := range pseudonyms {
			either = append(either, with(filter.Pattern{pseudonym}))
		}
		return either, err
	case name == "actor_email" || name == "actor_name":
		if !r.identities {
			return nil, ErrNeedsIdentities
		}
		if _, exact := leaf.(filter.Equal); literal && !exact {
			pattern = filter.Pattern{"", text, ""} // any part of a name
		}
		return r.Vault.Search(ctx, target, filter.People{Tenant: r.Tenant.ID, Pattern: pattern, Addresses: name == "actor_email", Names: name == "actor_name"})
	}

	either, err := r.substitute(ctx, pattern, with)
	if err != nil {
		return nil, err
	}
	if either = append(either, leaf); literal && namesSession(target.Path) {
		either = append(either, with(filter.Pattern{r.session(text)}))
	}
	_, notAnIP := netip.ParseAddr(text)
	switch {
	case literal && slices.Contains(referenced, name):
		either = append(either, filter.Equal{Target: target, Value: pseudonym.Reference(text)})
	case !r.identities || filter.IsNumber(text):
	case literal && notAnIP == nil:
		either = append(either, with(filter.Pattern{r.keyed(text)}))
	case target.Field.Kind == event.JSON || target.Field.Kind == event.Prose || !literal && strings.Contains(strings.Join(pattern, ""), "@"):
		mentions, err := r.Vault.Search(ctx, target, filter.People{Tenant: r.Tenant.ID, Pattern: pattern, Addresses: strings.Contains(strings.Join(pattern, ""), "@"), Names: true})
		return append(either, mentions), err
	}
	return either, nil
}

// substitute returns the conditions for a pattern that has addresses inside it.
func (r resolver) substitute(ctx context.Context, pattern filter.Pattern, with func(filter.Pattern) filter.Node) (either filter.Or, err error) {
	variants := [2]filter.Pattern{slices.Clone(pattern), slices.Clone(pattern)} // from the vault, and keyed
	found := 0
	for i, part := range pattern {
		done := 0
		variants[0][i], variants[1][i] = "", ""
		for start, end := range pseudonym.Emails(part) {
			if found++; found > maxAddresses {
				return nil, ErrTooManyAddresses
			}
			pseudonyms, _, err := r.address(ctx, part[start:end])
			if err != nil {
				return nil, err
			}
			variants[0][i] += part[done:start] + pseudonyms[0]
			variants[1][i] += part[done:start] + pseudonyms[len(pseudonyms)-1]
			done = end
		}
		variants[0][i] += part[done:]
		variants[1][i] += part[done:]
	}
	if found == 0 {
		return nil, nil
	}
	return filter.Or{with(variants[0]), with(variants[1])}, nil
}

func (r resolver) words(ctx context.Context, n filter.Words) (filter.Node, error) {
	target := filter.Target{Field: n.Field}
	text, literal := n.Literal()
	if literal && isAddress(text) {
		own, holding, err := r.address(ctx, text)
		return filter.Mentions{Target: target, Pseudonyms: append(own, holding...)}, err
	}
	either, err := r.substitute(ctx, n.Pattern, func(p filter.Pattern) filter.Node { return filter.Words{Field: n.Field, Pattern: p} })
	if literal && mayBeSession(text) {
		either = append(either, filter.Words{Field: n.Field, Pattern: filter.Pattern{strings.TrimPrefix(r.session(text), pseudonym.Prefix)}})
	}
	if either = append(either, n); err != nil || !r.identities || pseudonym.Is(text) {
		return either, err
	}
	if _, err := netip.ParseAddr(text); err == nil && literal {
		return append(either, filter.Mentions{Target: target, Pseudonyms: []string{r.keyed(text)}}), nil
	}
	// Everybody's address has "com" in it, so a domain counts only for a term that looks like one.
	domains := strings.ContainsAny(strings.Join(n.Pattern, ""), "@.")
	mentions, err := r.Vault.Search(ctx, target, filter.People{Tenant: r.Tenant.ID, Addresses: true, Names: true, Pattern: n.Pattern, AsWords: true, WithoutDomain: !domains})
	if len(mentions.Pseudonyms) > 0 || mentions.Crowd != nil {
		either = append(either, mentions)
	}
	return either, err
}
