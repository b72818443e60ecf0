package vault

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/lib/fold"
	"github.com/annal-audit/annal/internal/store"
)

const (
	// Up to fewLookups are found by the primary key. For more, ClickHouse reads the column lookup_start.
	fewLookups = 200
	// maxAssigned bounds the subjects of one query and one insert.
	maxAssigned = 20_000
)

// Assign returns each subject's pseudonym, once new ones are durable. No subject may be there
// twice. Two enrichers that race can give a subject two. Both then stay valid.
func (v *Vault) Assign(ctx context.Context, subjects []Subject) (pseudonyms []string, err error) {
	for some := range slices.Chunk(subjects, maxAssigned) {
		assigned, err := v.assign(ctx, some)
		if err != nil {
			return nil, err
		}
		pseudonyms = append(pseudonyms, assigned...)
	}
	return pseudonyms, nil
}

func (v *Vault) assign(ctx context.Context, subjects []Subject) ([]string, error) {
	mac := v.newMAC()
	entries := make([]entry, len(subjects))
	for i, s := range subjects {
		entries[i] = entry{tenant: s.Tenant, lookup: mac.lookup(s), isName: s.Name != "", value: cmp.Or(s.Name, s.Email),
			ownerEmail: mac.owner(s.Tenant, s.Email), ownerID: mac.owner(s.Tenant, s.ID)}
	}
	if err := v.fillKnown(ctx, entries); err != nil {
		return nil, fmt.Errorf("looking them up: %w", err)
	}
	pseudonyms := make([]string, len(subjects))
	var rows [][]any
	now := time.Now()
	for i, e := range entries {
		if e.pseudonym == "" {
			e.pseudonym = mac.issue(e.tenant)
			rows = append(rows, []any{e.tenant, e.lookup, e.pseudonym, e.isName, e.value, e.ownerEmail, e.ownerID, mac.sign(&e), fold.Text(e.value), now, lookupStart(e.lookup)})
		}
		pseudonyms[i] = e.pseudonym
	}
	if err := v.db.Insert(ctx, "INSERT INTO vault ("+columns+", folded, created_at, lookup_start)", rows); err != nil {
		return nil, fmt.Errorf("storing %d new ones: %w", len(rows), err)
	}
	return pseudonyms, nil
}

// lookupStart is the value of the column lookup_start, as its default computes it.
func lookupStart(lookup string) uint32 {
	start, _ := hex.DecodeString(lookup[:8])
	return binary.LittleEndian.Uint32(start)
}

// fillKnown gives their pseudonyms to the entries that are stored. It reads no column that
// the subject already tells: a row is an entry's if its MAC is that of the entry.
func (v *Vault) fillKnown(ctx context.Context, entries []entry) error {
	byStart := make(map[uint32][]*entry, len(entries))
	var tenants, lookups []string
	for i := range entries {
		e := &entries[i]
		start := lookupStart(e.lookup)
		byStart[start] = append(byStart[start], e)
		tenants, lookups = append(tenants, e.tenant), append(lookups, e.lookup)
	}
	slices.Sort(tenants)

	var p store.Params
	query := "SELECT lookup_start, pseudonym, mac FROM vault WHERE " + p.Tenants(slices.Compact(tenants)) + " AND NOT retired AND "
	if len(entries) <= fewLookups {
		query += "lookup IN " + p.Texts(lookups) + scattered
	} else {
		var err error
		if ctx, err = store.WithNumbers(ctx, "starts", slices.Collect(maps.Keys(byStart))); err != nil {
			return err
		}
		query += "lookup_start IN starts"
	}
	var start uint32
	var token, signature string
	mac := v.newMAC()
	return v.db.Each(ctx, query, p, []any{&start, &token, &signature}, func() error {
		for _, e := range byStart[start] {
			stored := *e
			stored.pseudonym, stored.mac = token, signature
			if mac.authentic(&stored) {
				e.pseudonym = max(e.pseudonym, token)
			}
		}
		return nil
	})
}
