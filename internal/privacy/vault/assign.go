package vault

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/lib/fold"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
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
	tenants, lookups := make([]string, len(subjects)), make([]string, len(subjects))
	for i, s := range subjects {
		tenants[i], lookups[i] = s.Tenant, mac.lookup(s)
	}
	slices.Sort(tenants)
	known, err := v.known(ctx, slices.Compact(tenants), lookups)
	if err != nil {
		return nil, fmt.Errorf("looking them up: %w", err)
	}
	pseudonyms := make([]string, len(subjects))
	var rows [][]any
	now := time.Now()
	for i, s := range subjects {
		if pseudonyms[i] = known[lookups[i]]; pseudonyms[i] != "" {
			continue
		}
		var random [12]byte
		_, _ = rand.Read(random[:]) // it never fails
		pseudonyms[i] = pseudonym.Prefix + hex.EncodeToString(random[:])
		e := entry{tenant: s.Tenant, lookup: lookups[i], pseudonym: pseudonyms[i], isName: s.Name != "", value: cmp.Or(s.Name, s.Email),
			ownerEmail: mac.owner(s.Tenant, s.Email), ownerID: mac.owner(s.Tenant, s.ID)}
		rows = append(rows, []any{e.tenant, e.lookup, e.pseudonym, e.isName, e.value, e.ownerEmail, e.ownerID, mac.sign(&e), fold.Text(e.value), now, lookupStart(e.lookup)})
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

// known returns pseudonyms by lookup. It can have some that were not asked for.
func (v *Vault) known(ctx context.Context, tenants, lookups []string) (map[string]string, error) {
	var p store.Params
	where := "tenant_id IN " + p.Texts(tenants) + " AND NOT retired AND "
	if len(lookups) <= fewLookups {
		where += among(&p, "lookup", lookups)
	} else {
		starts := make([]uint32, len(lookups))
		for i, lookup := range lookups {
			starts[i] = lookupStart(lookup)
		}
		var err error
		if ctx, err = store.WithNumbers(ctx, "starts", starts); err != nil {
			return nil, err
		}
		where += "lookup_start IN starts"
	}
	known := make(map[string]string, len(lookups))
	return known, v.find(ctx, v.db.Each, where, p, func(e *entry) { known[e.lookup] = max(known[e.lookup], e.pseudonym) })
}
