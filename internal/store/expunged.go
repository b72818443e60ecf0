package store

import (
	"context"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
)

// Expunctions is the table of expunged records. A row whose note is not signed by Key counts as absent.
type Expunctions struct {
	DB  *DB
	Key *chain.Trust
}

// Add stores some notes. Writing one twice is harmless, and one that is not signed is left out.
func (t Expunctions) Add(ctx context.Context, notes []string) error {
	var rows [][]any
	for _, signed := range notes {
		if x, err := chain.OpenExpunction(signed, "", t.Key); err == nil {
			rows = append(rows, []any{x.Tenant, x.Sequence, x.ID, signed, time.Now()})
		}
	}
	return t.DB.Insert(ctx, "INSERT INTO expunged (tenant_id, sequence_id, id, note, noted_at)", rows)
}

// Between returns a tenant's, from one sequence to another, in order.
func (t Expunctions) Between(ctx context.Context, tenant string, first, last uint64) ([]chain.Expunction, error) {
	var p Params
	return t.find(ctx, p.Tenant(tenant)+" AND sequence_id BETWEEN "+p.Uint(first)+" AND "+p.Uint(last), p)
}

// Of returns those that have the tenant and the id of one of events.
func (t Expunctions) Of(ctx context.Context, events ...*event.Event) (found []chain.Expunction, err error) {
	for some := range slices.Chunk(events, 10_000) {
		var p Params
		tenants, ids := make([]string, len(some)), make([]string, len(some))
		for i, e := range some {
			tenants[i], ids[i] = e.TenantID, e.ID
		}
		slices.Sort(tenants)
		more, err := t.find(ctx, p.Tenants(slices.Compact(tenants))+" AND id IN "+p.Texts(ids), p)
		if err != nil {
			return nil, err
		}
		found = append(found, more...)
	}
	return found, nil
}

func (t Expunctions) find(ctx context.Context, where string, p Params) (found []chain.Expunction, err error) {
	var tenant, id, signed string
	var sequence uint64
	query := "SELECT DISTINCT tenant_id, sequence_id, id, note FROM expunged WHERE " + where + " ORDER BY tenant_id, sequence_id"
	err = t.DB.Each(ctx, query, p, []any{&tenant, &sequence, &id, &signed}, func() error {
		x, invalid := chain.OpenExpunction(signed, tenant, t.Key)
		isRepeat := len(found) > 0 && found[len(found)-1].Tenant == tenant && found[len(found)-1].Sequence == sequence
		if invalid == nil && x.Sequence == sequence && x.ID == id && !isRepeat {
			found = append(found, x)
		}
		return nil
	})
	return found, err
}

// Recent returns, by tenant, the first and last sequence of those that were stored after a time.
func (t Expunctions) Recent(ctx context.Context, since time.Time) (map[string][2]uint64, error) {
	var p Params
	var tenant string
	var first, last uint64
	ranges := map[string][2]uint64{}
	query := "SELECT tenant_id, min(sequence_id), max(sequence_id) FROM expunged WHERE toUnixTimestamp(noted_at) >= " + p.Int(since.Unix()) + " GROUP BY tenant_id"
	return ranges, t.DB.Each(ctx, query, p, []any{&tenant, &first, &last}, func() error {
		ranges[tenant] = [2]uint64{first, last}
		return nil
	})
}

// whereSequences is the condition for some of a tenant's records, which are in order.
func whereSequences(p *Params, tenant string, sequences []uint64) string {
	list := make([]int64, len(sequences))
	for i, sequence := range sequences {
		list[i] = int64(sequence)
	}
	return p.Tenant(tenant) + " AND sequence_id IN " + p.ints(list)
}

// sequencesAtOnce bounds the list in one statement.
const sequencesAtOnce = 5000

// AtSequences calls row for those of some of a tenant's records that are stored.
func (db *DB) AtSequences(ctx context.Context, tenant string, sequences []uint64, row func(*event.Event)) error {
	var e event.Event
	for some := range slices.Chunk(sequences, sequencesAtOnce) {
		var p Params
		query := selectSQL + " FROM events WHERE " + whereSequences(&p, tenant, some) + " SETTINGS max_block_size = 64"
		if err := db.Each(ctx, query, p, destinations(&e), func() error {
			row(&e)
			return nil
		}); err != nil {
			return err
		}
	}
	return nil
}

// RemoveSequences physically removes some of a tenant's records.
func (db *DB) RemoveSequences(ctx context.Context, tenant string, sequences []uint64) error {
	if err := db.Migrating(ctx); err != nil {
		return err
	}
	for some := range slices.Chunk(sequences, sequencesAtOnce) {
		var p Params
		if err := db.Mutate(ctx, "events", "DELETE WHERE "+whereSequences(&p, tenant, some), p); err != nil {
			return err
		}
	}
	return nil
}
