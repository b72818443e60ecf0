package reader

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store/filter"
)

// A Kept query is stored for later use. It names nobody, so that an erasure need not look for it: a keyed hash
// stands in for each address, and means that address for as long as the vault has it.
type Kept struct {
	Q string `json:"q"`
	// StandIns has the vault's lookup for each hash in Q.
	StandIns map[string]string `json:"stand_ins,omitempty"`
}

// ErrNamesPerson refuses to keep a query from which a person cannot be taken out.
var ErrNamesPerson = errors.New("a stored query cannot have a person's name or a part of their address, which would outlive an erasure; use the whole address as a value, an id, a pseudonym or *@domain, and actor_id for a part of an id")

// Keep prepares a query that this reader may run. If it replaces an earlier one, it may have that one's stand-ins.
func (v *Reader) Keep(ctx context.Context, q string, earlier Kept) (Kept, error) {
	kept := Kept{Q: q, StandIns: map[string]string{}}
	for standIn, lookup := range earlier.StandIns {
		if strings.Contains(q, standIn) {
			kept.StandIns[standIn] = lookup
		}
	}
	var addresses []string
	if err := eachTerm(q, func(_ filter.Target, pattern filter.Pattern) error {
		addresses = append(addresses, addressesIn(pattern)...)
		return nil
	}); err != nil {
		return kept, err
	}
	// One address can be the end of another.
	slices.SortFunc(addresses, func(a, b string) int { return len(b) - len(a) })
	for _, written := range addresses {
		address := strings.ToLower(written)
		standIn := resolver{Reader: v}.keyed(address)
		kept.Q, kept.StandIns[standIn] = strings.ReplaceAll(kept.Q, written, standIn), v.Vault.Lookup(v.Tenant.ID, address)
	}
	err := eachTerm(kept.Q, func(t filter.Target, pattern filter.Pattern) error { return v.checkNameless(ctx, t, pattern) })
	if _, broken := errors.AsType[*filter.SyntaxError](err); broken {
		err = fmt.Errorf("%w; put the address in quotes", ErrNamesPerson)
	}
	return kept, err
}

func eachTerm(q string, visit func(filter.Target, filter.Pattern) error) error {
	n, err := filter.Parse(q, time.UTC)
	if err != nil {
		return err
	}
	_, err = filter.Rewrite(n, func(leaf filter.Node) (filter.Node, error) {
		switch n := leaf.(type) {
		case filter.Equal:
			return leaf, visit(n.Target, filter.Pattern{n.Value})
		case filter.Compare:
			return leaf, visit(n.Target, filter.Pattern{n.Bound})
		case filter.Like:
			return leaf, visit(n.Target, n.Pattern)
		case filter.Present:
			return leaf, visit(n.Target, filter.Pattern{""})
		case filter.Words:
			return leaf, visit(filter.Target{Field: n.Field}, n.Pattern)
		}
		return leaf, nil
	})
	return err
}

func addressesIn(pattern filter.Pattern) (addresses []string) {
	for _, part := range pattern {
		for start, end := range pseudonym.Emails(part) {
			addresses = append(addresses, part[start:end])
		}
	}
	return addresses
}

var (
	escapedAt = regexp.MustCompile(`(?i)%(?:25)*40|\\+(?:u00|x)40|&#0*64;|&#x0*40;|&commat;`)
	localPart = regexp.MustCompile(`[\pL\pN][*._+-]*@`)
	// pinned is the version or the digest of a package.
	pinned = regexp.MustCompile(`@(?:v?\d+[.*]|sha\d+:)`)
)

// HasAddress reports whether a text has an email address, also with its @ escaped.
func HasAddress(text string) bool {
	return hasAddress(filter.Pattern{escapedAt.ReplaceAllString(text, "@")})
}

// namesPerson reports whether the form of a term shows that it has an address, a part of one, or a name.
func namesPerson(t filter.Target, pattern filter.Pattern) bool {
	_, literal := pattern.Literal()
	text, written := strings.Join(pattern, ""), escapedAt.ReplaceAllString(strings.Join(pattern, "*"), "@")
	switch {
	case slices.ContainsFunc(pattern, HasAddress) || HasAddress(strings.Join(t.Path, ".")):
		return true
	case localPart.MatchString(written) && !pinned.MatchString(written) && (!literal || strings.HasSuffix(written, "@")):
		return true
	case text == "" || strings.HasPrefix(text, pseudonym.Prefix) || text[0] == '@' || t.Field == nil:
		return false
	case t.Field == filter.Actor:
		return !literal || strings.Contains(text, " ")
	}
	return t.Field.Name == "actor_name" || t.Field.Name == "actor_email"
}

// NamesPerson reports whether the form of a query shows that it has an address, a part of one, or a name.
func NamesPerson(q string) bool {
	return eachTerm(q, func(t filter.Target, pattern filter.Pattern) error {
		if namesPerson(t, pattern) {
			return ErrNamesPerson
		}
		return nil
	}) != nil
}

// checkNameless knows a person by the form of a term, or else by finding it in the vault. A word outside
// actor is too often somebody's name as well for that.
func (v *Reader) checkNameless(ctx context.Context, t filter.Target, pattern filter.Pattern) error {
	text, people := strings.Join(pattern, ""), filter.People{Tenant: v.Tenant.ID, Pattern: pattern}
	switch {
	case namesPerson(t, pattern):
		return ErrNamesPerson
	case !v.Grant.Reveal && len(pattern) > 1 && strings.HasPrefix(text, "@"):
		return ErrNeedsIdentities // it would never match
	case !v.Grant.Reveal || text == "" || strings.HasPrefix(text, pseudonym.Prefix) || text[0] == '@':
		return nil
	case localPart.MatchString(text): // ann@example
		people.Addresses, people.AsWords = true, true
	case len(pattern) > 1 && pattern[0] != "" && strings.Contains(pattern[len(pattern)-1], "."): // ann*example.com
		people.Addresses = true
	case t.Field == filter.Actor || strings.Contains(strings.TrimSpace(text), " "):
		people.Names = true
	default:
		return nil
	}
	found, err := v.Vault.Search(ctx, t, people)
	if len(found.Pseudonyms) > 0 || found.Crowd != nil {
		return ErrNamesPerson
	}
	return err
}

// Restore returns the texts of kept queries as this reader can run them: with addresses or, if it may not see
// those, with pseudonyms. Where the vault has no entry the stand-in stays, as which the strict profile seals the address.
func (v *Reader) Restore(ctx context.Context, queries ...Kept) ([]string, error) {
	people := map[string]string{}
	for _, kept := range queries {
		for _, lookup := range kept.StandIns {
			people[lookup] = ""
		}
	}
	err := v.Vault.LookUp(ctx, v.Tenant.ID, slices.Collect(maps.Keys(people)), func(lookup, address, token string) {
		if people[lookup] = token; v.Grant.Reveal {
			people[lookup] = address
		}
	})
	texts := make([]string, len(queries))
	for i, kept := range queries {
		texts[i] = kept.Q
		for standIn, lookup := range kept.StandIns {
			if people[lookup] != "" {
				texts[i] = strings.ReplaceAll(texts[i], standIn, people[lookup])
			}
		}
	}
	return texts, err
}
