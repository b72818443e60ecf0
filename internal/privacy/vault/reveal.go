package vault

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/annal-audit/annal/internal/lib/fold"
	"github.com/annal-audit/annal/internal/lib/glob"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

const (
	maxCachedBytes = 24 << 20
	// maxMatches bounds the people that one search term can stand for.
	maxMatches = 5000
)

// ErrTooMany reports a term that matches more than maxMatches identities.
var ErrTooMany = fmt.Errorf("a term matches more than %d addresses and names; make it longer, or give it a field", maxMatches)

// A cache key has the tenant's count of erasures, so an erasure makes every older
// copy unreachable at once.
type cacheKey struct {
	tenant    string
	erasures  uint64
	pseudonym string
}

type cache struct {
	mu       sync.Mutex
	values   map[cacheKey]string
	erasures map[string]uint64
	size     int
}

// Reveal fills in what each pseudonym in values stands for. One that has no entry
// stays empty. erasures is the tenant's count of them.
func (v *Vault) Reveal(ctx context.Context, tenant string, erasures uint64, values map[string]string) error {
	c := &v.cache
	var missing []string
	c.mu.Lock()
	if c.erasures[tenant] < erasures {
		// The older copies cannot be reached any more, and should not stay in memory either.
		maps.DeleteFunc(c.values, func(key cacheKey, _ string) bool { return key.tenant == tenant })
		c.erasures[tenant] = erasures
	}
	for pseudonym := range values {
		value, known := c.values[cacheKey{tenant, erasures, pseudonym}]
		if values[pseudonym] = value; !known {
			missing = append(missing, pseudonym)
		}
	}
	c.mu.Unlock()
	if err := v.findIn(ctx, []string{tenant}, "pseudonym", missing, func(e *entry) { values[e.pseudonym] = e.value }); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	// An entry is written before any record names it, so its absence can be remembered too.
	for _, pseudonym := range missing {
		if c.size += len(values[pseudonym]) + 160; c.values == nil || c.size > maxCachedBytes {
			c.values, c.size = map[cacheKey]string{}, 0
		}
		c.values[cacheKey{tenant, erasures, strings.Clone(pseudonym)}] = values[pseudonym]
	}
	return nil
}

// Address returns the pseudonyms of an email address.
func (v *Vault) Address(ctx context.Context, tenant, address string) (pseudonyms []string, err error) {
	lookup := v.lookup(Subject{tenant, pseudonym.Identity{Email: strings.ToLower(address)}})
	err = v.findIn(ctx, []string{tenant}, "lookup", []string{lookup}, func(e *entry) { pseudonyms = append(pseudonyms, e.pseudonym) })
	return pseudonyms, err
}

// A Search looks for identities, in any letter case.
type Search struct {
	Pattern          filter.Pattern
	Addresses, Names bool
	// Accept, if set, decides on each value that has the pattern anywhere in it.
	// Otherwise the whole value must fit the pattern.
	Accept func(value string) bool
}

// Search returns the pseudonyms of the identities that match.
func (v *Vault) Search(ctx context.Context, tenant string, s Search) ([]string, error) {
	var p store.Params
	where := "tenant_id = " + p.Text(tenant)
	if s.Names != s.Addresses {
		where += fmt.Sprint(" AND is_name = ", s.Names)
	}
	folded := make([]string, len(s.Pattern))
	for i, part := range s.Pattern {
		folded[i] = fold.Text(part)
		if word := strings.Fields(folded[i]); len(word) > 0 {
			where += " AND position(folded, " + p.Text(word[0]) + ") > 0"
		}
	}
	found := map[string]bool{}
	err := v.find(ctx, where, p, func(e *entry) {
		if len(found) <= maxMatches && (s.Accept != nil && s.Accept(e.value) || s.Accept == nil && glob.Parts(folded, fold.Text(e.value))) {
			found[e.pseudonym] = true
		}
	})
	if err == nil && len(found) > maxMatches {
		err = ErrTooMany
	}
	return slices.Sorted(maps.Keys(found)), err
}
