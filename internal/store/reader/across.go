package reader

import (
	"context"
	"encoding/base64"
	"errors"
	"hash/crc32"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/glob"
	"github.com/annal-audit/annal/internal/lib/varint"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/privacy/vault"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

// tenantsAtOnce is for how many tenants a page's events are completed together.
const tenantsAtOnce = 4

// An Across reads the events of all tenants that match a filter. It leaves out the deleted
// tenants and the installation's own log, and of the others what their own readers are not shown.
type Across struct {
	source   *Source
	reveal   bool
	tenants  map[string]store.Hidden
	portions []store.Portion
	filter   filter.Node
}

// OpenAcross returns the reader for a filter. With reveal it finds and shows identities.
func (s *Source) OpenAcross(ctx context.Context, n filter.Node, reveal bool) (*Across, error) {
	all, err := s.Tenants.Customers(ctx)
	if err != nil {
		return nil, err
	}
	a := &Across{source: s, reveal: reveal, tenants: make(map[string]store.Hidden, len(all))}
	for _, t := range all {
		if some, _ := matchesIn(n, t.ID); some && !t.IsDeleted() {
			a.tenants[t.ID] = Hidden(t)
		}
	}
	a.portions = s.DB.Across(a.tenants)
	if a.filter, err = filter.Rewrite(n, func(leaf filter.Node) (filter.Node, error) { return a.resolve(ctx, leaf) }); err != nil {
		return nil, err
	}
	for i := range a.portions {
		a.portions[i].Selection = a.portions[i].And(a.filter)
	}
	return a, nil
}

func (a *Across) has(tenant string) bool {
	_, has := a.tenants[tenant]
	return has
}

// matchesIn tells from a tenant's id alone whether a filter may match some of its events, and whether it matches all.
// So a search for a few tenants asks only their shards.
func matchesIn(n filter.Node, tenant string) (some, all bool) {
	switch n := n.(type) {
	case filter.And:
		some, all = true, true
		for _, part := range n {
			partSome, partAll := matchesIn(part, tenant)
			some, all = some && partSome, all && partAll
		}
		return some, all
	case filter.Or:
		for _, part := range n {
			partSome, partAll := matchesIn(part, tenant)
			some, all = some || partSome, all || partAll
		}
		return some, all
	case filter.Not:
		some, all = matchesIn(n.Node, tenant)
		return !all, !some
	case filter.Equal:
		if n.Field.Name == "tenant_id" {
			return n.Value == tenant, n.Value == tenant
		}
	case filter.Like:
		if n.Field.Name == "tenant_id" {
			parts := make([]string, len(n.Pattern))
			for i, part := range n.Pattern {
				parts[i] = strings.ToLower(part)
			}
			fits := glob.Parts(parts, strings.ToLower(tenant))
			return fits, fits
		}
	}
	return true, false
}

func acrossCursor(at store.Place, order store.Order) string {
	data := varint.AppendString(varint.AppendUints(nil, cursorVersion, uint64(at.TS), at.Sequence), at.Tenant)
	return base64.RawURLEncoding.EncodeToString(varint.AppendUints(data, uint64(crc32.ChecksumIEEE([]byte(string(data)+string(order))))))
}

// PlaceOf reads the cursor of a list across tenants. It returns nil for an empty one.
func PlaceOf(cursor string, order store.Order) (*store.Place, error) {
	if cursor == "" {
		return nil, nil
	}
	data, _ := base64.RawURLEncoding.DecodeString(cursor)
	r := varint.NewReader(string(data))
	r.Uint()
	at := store.Place{Position: store.Position{TS: int64(r.Uint()), Sequence: r.Uint()}, Tenant: r.String()}
	if acrossCursor(at, order) != cursor || at.TS < 0 || at.TS > event.MaxTime {
		return nil, errors.New("the cursor is not a next_cursor of this list in this order")
	}
	return &at, nil
}

// reaches are how far from its start a page is looked for, before it is in all the rest.
var reaches = []time.Duration{time.Hour, 24 * time.Hour, 30 * 24 * time.Hour}

// windows divides the time from one ts to another, in an order. The table is sorted by tenant first, so
// ClickHouse would read all of a range to find its newest events, and most pages are within the first window.
func windows(from, to, now int64, order store.Order) (list []filter.Between) {
	ts, first, last := event.Lookup("ts"), from, min(to, now)
	for _, reach := range reaches {
		if edge := last - int64(reach); order == store.Newest && from < edge {
			list, to = append(list, filter.Between{Field: ts, Min: edge, Max: to}), edge-1
		} else if order == store.Oldest && first > 0 && first < last-int64(reach) {
			list, from = append(list, filter.Between{Field: ts, Min: from, Max: first + int64(reach)}), first+int64(reach)+1
		}
	}
	return append(list, filter.Between{Field: ts, Min: from, Max: to})
}

// List returns a page of the events that follow a place, and the cursor of the next page, which is nil at the end.
func (a *Across) List(ctx context.Context, order store.Order, after *store.Place, limit int) (events []event.Event, next *string, err error) {
	events, more, err := a.sealed(ctx, order, after, limit)
	if err != nil {
		return nil, nil, err
	}
	shown, err := a.show(ctx, events)
	if err == nil && (more || shown < len(events)) {
		next = new(acrossCursor(store.PlaceOf(&events[shown-1]), order))
	}
	return events[:shown], next, err
}

// HasEvents reports whether an event matches.
func (a *Across) HasEvents(ctx context.Context) (bool, error) {
	events, _, err := a.sealed(ctx, store.Newest, nil, 1)
	return len(events) > 0, err
}

func (a *Across) sealed(ctx context.Context, order store.Order, after *store.Place, limit int) (events []event.Event, more bool, err error) {
	from, to := filter.Span(a.filter)
	if after != nil && order == store.Newest {
		to = min(to, after.TS)
	} else if after != nil {
		from = max(from, after.TS)
	}
	for _, window := range windows(from, to, time.Now().UnixNano(), order) {
		found, more, err := a.merged(ctx, window, order, after, limit+1-len(events))
		if events = append(events, found...); err != nil || more || len(events) > limit {
			return events[:min(len(events), limit)], true, err
		}
	}
	return events, false, nil
}

// merged joins the pages of the shards, up to where the first of them ends that has more.
func (a *Across) merged(ctx context.Context, window filter.Node, order store.Order, after *store.Place, limit int) (events []event.Event, more bool, err error) {
	var end *store.Place
	for _, portion := range a.portions {
		found, hasMore, err := portion.Page(ctx, window, order, after, store.PageSize{Limit: limit, Bytes: store.MaxResult / len(a.portions)})
		if err != nil {
			return nil, false, err
		}
		if events = append(events, found...); !hasMore {
			continue
		}
		if last := store.PlaceOf(&found[len(found)-1]); end == nil || order.Compare(last, *end) < 0 {
			end = &last
		}
	}
	events = slices.DeleteFunc(events, func(e event.Event) bool { return end != nil && order.Compare(store.PlaceOf(&e), *end) > 0 })
	slices.SortFunc(events, func(x, y event.Event) int { return order.Compare(store.PlaceOf(&x), store.PlaceOf(&y)) })
	return events, end != nil, nil
}

func (a *Across) prefetch(ctx context.Context, events []event.Event) error {
	if !a.reveal {
		return nil
	}
	wanted := map[string]vault.Wanted{}
	for i := range events {
		id := events[i].TenantID
		if _, known := wanted[id]; !known {
			wanted[id] = vault.Wanted{Erasures: a.source.Tenants.Get(id).Erasures, Pseudonyms: map[string]string{}}
		}
		for _, value := range event.Values(&events[i]) {
			for start := range pseudonym.Starts(value) {
				wanted[id].Pseudonyms[value[start:start+pseudonym.Length]] = ""
			}
		}
	}
	return a.source.Vault.Prefetch(ctx, wanted)
}

// show gives each event what its own tenant's reader would, and returns for how many of the first there was room.
func (a *Across) show(ctx context.Context, events []event.Event) (int, error) {
	if err := a.prefetch(ctx, events); err != nil {
		return 0, err
	}
	var tenants []string
	places := map[string][]int{}
	for i := range events {
		id := events[i].TenantID
		if places[id] = append(places[id], i); len(places[id]) == 1 {
			tenants = append(tenants, id)
		}
	}
	isShown := make([]bool, len(events))
	var size atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(tenantsAtOnce)
	for _, id := range tenants {
		if size.Load() > store.MaxResult {
			break
		}
		group.Go(func() error {
			own := make([]event.Event, len(places[id]))
			for n, i := range places[id] {
				own[n] = events[i]
			}
			v := &Reader{Source: a.source, Grant: Grant{Tenant: id, Reveal: a.reveal}, Tenant: a.source.Tenants.Get(id)}
			count, err := v.showFirst(ctx, own)
			for n, i := range places[id][:count] {
				events[i], isShown[i] = own[n], true
				size.Add(int64(own[n].Size()))
			}
			return err
		})
	}
	err := group.Wait()
	shown, bytes := 0, 0
	for ; shown < len(events) && isShown[shown] && bytes <= store.MaxResult; shown++ {
		bytes += events[shown].Size()
	}
	return shown, err
}
