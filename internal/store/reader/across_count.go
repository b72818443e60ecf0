package reader

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

const (
	// maxJoinedGroups is how many of a shard's largest groups are looked at, where groups have to be joined.
	maxJoinedGroups = 10_000
	// maxShownTenants bounds those whose values one count shows, since it is logged in each.
	maxShownTenants = 10_000
)

// ErrTooManyShown refuses a count that would have to be logged in too many tenants.
var ErrTooManyShown = fmt.Errorf("the groups show values of over %d tenants, and each would have to be told; narrow the search, or lower the limit", maxShownTenants)

// A Tally is the largest groups across tenants. One group joins those of the
// shards, and those of the pseudonyms that stand for the same person.
type Tally struct {
	Groups []store.Group
	Total  store.Group
	// IsApproximate says that counts may be too low, because not all groups could be looked
	// at, or distinct counts too high, because they are sums.
	IsApproximate bool

	across *Across
	by     store.Grouping
	// members has the groups as they are sealed, for each of Groups.
	members [][]store.Group
}

func isTenant(t filter.Target) bool { return t.Field.Name == "tenant_id" }

func nameOf(key []string) string { return fmt.Sprintf("%q", key) }

func pseudonymsIn(groups []store.Group) []string {
	found := map[string]bool{}
	for _, g := range groups {
		for _, value := range g.Key {
			for start := range pseudonym.Starts(value) {
				found[value[start:start+pseudonym.Length]] = true
			}
		}
	}
	return slices.Collect(maps.Keys(found))
}

// Count groups the events.
func (a *Across) Count(ctx context.Context, by store.Grouping) (*Tally, error) {
	t := &Tally{across: a, by: by}
	// A group that is small everywhere can be large in sum.
	mayJoin := len(by.By) > 0 && !slices.ContainsFunc(by.By, isTenant)
	looksFurther := mayJoin && len(a.portions) > 1
	sealed, err := t.fetch(ctx, looksFurther)
	if err == nil && mayJoin && !looksFurther && a.reveal && len(sealed) == by.Limit && slices.ContainsFunc(by.By, isContent) {
		sealed, err = t.fetch(ctx, true)
	}
	if err != nil {
		return nil, err
	}
	return t, t.join(ctx, sealed)
}

// isContent is false for the fields whose few values programmers choose. The others can name people.
func isContent(t filter.Target) bool { return t.Field.Kind != event.Label && !isTenant(t) }

func (t *Tally) fetch(ctx context.Context, further bool) (sealed []store.Group, err error) {
	by, isCut := t.by, false
	if t.Total, t.IsApproximate = (store.Group{}), false; further {
		by.Limit = max(by.Limit, maxJoinedGroups)
	}
	for _, portion := range t.across.portions {
		groups, total, err := portion.DB.Top(ctx, portion.Selection, by)
		if err != nil {
			return nil, err
		}
		sealed, isCut = append(sealed, groups...), isCut || further && len(groups) == by.Limit
		t.add(&t.Total, total)
	}
	if isCut && (len(t.across.portions) > 1 || len(pseudonymsIn(sealed)) > 0) {
		t.IsApproximate = true
	}
	return sealed, nil
}

func (t *Tally) add(sum *store.Group, g store.Group) {
	if sum.Distinct > 0 && g.Distinct > 0 && !isTenant(t.by.Distinct[0]) {
		t.IsApproximate = true
	}
	sum.Count, sum.Distinct = sum.Count+g.Count, sum.Distinct+g.Distinct
}

func (t *Tally) join(ctx context.Context, sealed []store.Group) error {
	keys, err := t.across.revealKeys(ctx, sealed)
	if err != nil {
		return err
	}
	type joined struct {
		store.Group
		members []store.Group
	}
	byName := map[string]*joined{}
	for i, g := range sealed {
		name := nameOf(keys[i])
		if byName[name] == nil {
			byName[name] = &joined{Group: store.Group{Key: keys[i]}}
		}
		t.add(&byName[name].Group, g)
		byName[name].members = append(byName[name].members, g)
	}
	largest := slices.SortedFunc(maps.Values(byName), func(a, b *joined) int { return cmp.Or(cmp.Compare(b.Count, a.Count), slices.Compare(a.Key, b.Key)) })
	for _, g := range largest[:min(len(largest), t.by.Limit)] {
		t.Groups, t.members = append(t.Groups, g.Group), append(t.members, g.members)
	}
	return nil
}

// revealKeys returns each group's key as the reader may see it.
func (a *Across) revealKeys(ctx context.Context, groups []store.Group) (keys [][]string, err error) {
	var identities map[string]string
	if a.reveal {
		if identities, err = a.source.Vault.RevealAnywhere(ctx, pseudonymsIn(groups), a.has); err != nil {
			return nil, err
		}
	}
	growth := 0
	for _, g := range groups {
		key := make([]string, len(g.Key))
		for i, value := range g.Key {
			var revealed strings.Builder
			done := 0
			for start := range pseudonym.Starts(value) {
				identity, known := identities[value[start:start+pseudonym.Length]]
				if growth += len(identity); growth > store.MaxResult {
					return nil, store.ErrTooLarge
				} else if known {
					revealed.WriteString(value[done:start] + identity)
					done = start + pseudonym.Length
				}
			}
			key[i] = revealed.String() + value[done:]
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// Shown lists the tenants whose events the groups show something of. Counts by tenant, and by fields such as the action, show none.
func (t *Tally) Shown(ctx context.Context) (tenants []string, err error) {
	telling := slices.DeleteFunc(slices.Concat(t.members...), func(g store.Group) bool {
		for i, target := range t.by.By {
			if isContent(target) && g.Key[i] != "" {
				return false
			}
		}
		return true
	})
	for i := 0; i < len(t.across.portions) && len(telling) > 0; i++ {
		found, err := t.across.portions[i].TenantsIn(ctx, store.Grouping{By: t.by.By}, telling, maxShownTenants+1)
		if tenants = append(tenants, found...); err != nil {
			return nil, err
		} else if len(tenants) > maxShownTenants {
			return nil, ErrTooManyShown
		}
	}
	slices.Sort(tenants)
	return tenants, nil
}

// Span returns the filter's bounds on ts. Where it has none, that is the ts of the first or the last event.
func (a *Across) Span(ctx context.Context) (from, to int64, found bool, err error) {
	from, to = filter.Span(a.filter)
	for order, edge := range map[store.Order]*int64{store.Oldest: &from, store.Newest: &to} {
		if order == store.Oldest && *edge != 0 || order == store.Newest && *edge != event.MaxTime {
			continue
		}
		events, _, err := a.sealed(ctx, order, nil, 1)
		if err != nil || len(events) == 0 {
			return 0, 0, false, err
		}
		*edge = events[0].TS
	}
	return from, to, true, nil
}

// Series counts each group in every bucket, empty ones included, and makes Total that of the buckets. starts are their first nanoseconds.
func (t *Tally) Series(ctx context.Context, starts []int64, end int64) (cells []store.Group, err error) {
	lines, lineOf := t.Groups, map[string]int{}
	if len(lines) == 0 {
		lines = []store.Group{{}}
	}
	for line, members := range t.members {
		for _, g := range members {
			lineOf[nameOf(g.Key)] = line
		}
	}
	for _, start := range starts {
		for _, line := range lines {
			cells = append(cells, store.Group{Key: line.Key, Bucket: start})
		}
	}
	if t.Total = (store.Group{}); len(t.Groups) == 0 && len(t.by.By) > 0 {
		return cells, nil
	}
	for _, portion := range t.across.portions {
		// An event that has arrived meanwhile may be in none of the buckets.
		s := portion.And(filter.Between{Field: event.Lookup("ts"), Min: starts[0], Max: end - 1})
		counted, total, err := portion.DB.Series(ctx, s, t.by, slices.Concat(t.members...), starts)
		if err != nil {
			return nil, err
		}
		for _, g := range counted {
			bucket, _ := slices.BinarySearch(starts, g.Bucket)
			t.add(&cells[bucket*len(lines)+lineOf[nameOf(g.Key)]], g)
		}
		t.add(&t.Total, total)
	}
	return cells, nil
}
