package store

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/hex"
	"maps"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store/filter"
)

// AnyTenant makes [filter.People] look in the vaults of all tenants. No tenant can have it as its id.
const AnyTenant = "*"

func (p *Params) vaultOf(tenant string) string {
	if tenant == AnyTenant {
		return "true"
	}
	return p.Tenant(tenant)
}

// A Portion is what one shard has of a read across tenants. Pages and counts take its selection like any other.
type Portion struct {
	DB *DB
	Selection
}

// several are the tenants of a portion. They are listed, so that no row shows which its own tenant would not be shown.
type several struct {
	ids []string
	// expired has those whose expired rows may still be stored.
	expired map[string]Hidden
	after   func(*Params) string
}

// Across divides a read of some tenants, each with what is hidden of it, among their shards.
func (db *DB) Across(tenants map[string]Hidden) (portions []Portion) {
	byShard := map[int]*Portion{}
	for id, hidden := range tenants {
		shard := db.ShardOf(id)
		if byShard[shard] == nil {
			byShard[shard] = &Portion{db.shard(shard), Selection{several: &several{expired: map[string]Hidden{}}}}
		}
		s := &byShard[shard].Selection
		if s.several.ids = append(s.several.ids, id); hidden.Through > 0 {
			s.several.expired[id] = hidden
			s.Hidden = Hidden{max(s.Hidden.Through, hidden.Through), max(s.Hidden.LatestTS, hidden.LatestTS)}
		}
	}
	for _, shard := range slices.Sorted(maps.Keys(byShard)) {
		portions = append(portions, *byShard[shard])
	}
	return portions
}

func (s *several) compile(c compiler, n filter.Node) string {
	// With an array in place of the subquery, ClickHouse takes time in proportion to the square of its length.
	sql := " FROM events WHERE tenant_id IN (SELECT arrayJoin(splitByChar(',', " + c.p.Text(strings.Join(s.ids, ",")) + ")))"
	from, _ := filter.Span(n)
	boundaries := map[string]int64{}
	for id, hidden := range s.expired {
		if from <= hidden.LatestTS {
			boundaries[id] = int64(hidden.Through)
		}
	}
	if len(boundaries) > 0 {
		sql += " AND sequence_id > " + ByTenant(c.p, boundaries)
	}
	if s.after != nil {
		sql += " AND " + s.after(c.p)
	}
	return sql + " AND " + c.node(n)
}

// A Place is an event's among those of all tenants.
type Place struct {
	Position
	Tenant string
}

// PlaceOf returns an event's.
func PlaceOf(e *event.Event) Place { return Place{Position{e.TS, e.Sequence}, e.TenantID} }

// Compare orders places as [Portion.Page] does.
func (o Order) Compare(a, b Place) int {
	if o == Newest {
		a, b = b, a
	}
	return cmp.Or(cmp.Compare(a.TS, b.TS), strings.Compare(a.Tenant, b.Tenant), cmp.Compare(a.Sequence, b.Sequence))
}

// Page is [DB.Page] in the order Newest or Oldest, for the events that match n and follow a place, which may be nil.
func (portion Portion) Page(ctx context.Context, n filter.Node, order Order, after *Place, size PageSize) (events []event.Event, more bool, err error) {
	total, follows := Order("ts, tenant_id, sequence_id"), " > "
	if order == Newest {
		total, follows = "ts DESC, tenant_id DESC, sequence_id DESC", " < "
	}
	s := portion.And(n)
	if s.several = new(*s.several); after != nil {
		s.several.after = func(p *Params) string {
			return "(toUnixTimestamp64Nano(ts), toString(tenant_id), sequence_id)" + follows + "(" + p.Int(after.TS) + ", " + p.Text(after.Tenant) + ", " + p.Uint(after.Sequence) + ")"
		}
	}
	return portion.DB.Page(ctx, s, total, size)
}

// TenantsIn returns up to limit of the tenants that have events in some groups.
func (portion Portion) TenantsIn(ctx context.Context, by Grouping, groups []Group, limit int) (ids []string, err error) {
	var from source
	var id string
	keys, _ := by.sql(&from)
	lists := make([]string, len(keys))
	for i := range keys {
		values := make([]string, len(groups))
		for j := range groups {
			values[j] = groups[j].Key[i]
		}
		keys[i], lists[i] = "toString("+keys[i]+")", from.p.Texts(values)
	}
	// A set, since there can be thousands of groups.
	isListed := "cityHash64(tuple(" + strings.Join(keys, ", ") + ")) IN (SELECT cityHash64(arrayJoin(arrayZip(" + strings.Join(lists, ", ") + "))))"
	query := "SELECT DISTINCT tenant_id" + portion.from(&from.p) + " AND " + isListed + " LIMIT " + from.p.Int(int64(limit))
	err = portion.DB.Read(ctx, query, from.p, []any{&id}, func() error {
		ids = append(ids, id)
		return nil
	})
	return ids, err
}

// Mentioned returns those pseudonyms that some record names. of gives the one to look for in each of the portion's tenants.
func (portion Portion) Mentioned(ctx context.Context, of func(tenant string) string) (found []string, err error) {
	wanted := make(map[string]bool, len(portion.several.ids))
	starts := make([]uint32, len(portion.several.ids))
	for i, id := range portion.several.ids {
		token := of(id)
		start, _ := hex.DecodeString(token[len(pseudonym.Prefix):][:8])
		wanted[token], starts[i] = true, binary.LittleEndian.Uint32(start)
	}
	if ctx, err = WithNumbers(ctx, "starts", starts); err != nil {
		return nil, err
	}
	var digits string
	query := "SELECT DISTINCT lower(hex(digits)) FROM mentions WHERE reinterpretAsUInt32(digits) IN starts"
	err = portion.DB.Read(ctx, query, nil, []any{&digits}, func() error {
		if wanted[pseudonym.Prefix+digits] {
			found = append(found, pseudonym.Prefix+digits)
		}
		return nil
	})
	return found, err
}
