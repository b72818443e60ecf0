package vault

import (
	"context"
	"crypto/hmac"
	"fmt"
	"strconv"

	"github.com/annal-audit/annal/internal/store"
)

// A tombstone accounts for an entry that Annal has removed. It has nothing of the person,
// and without the key it does not even tell which pseudonym that was.
type tombstone struct {
	mark uint64
	// since is the time of sealing from which records may name the pseudonym. Retention removes
	// only entries that no record names, so it cannot be made to cover for a deletion.
	since    int64
	untagged bool
}

func (k *keyedHash) tombstoneMark(tenant, token string) uint64 {
	mark, _ := strconv.ParseUint(k.of("tombstone", tenant, token)[:16], 16, 64)
	return mark
}

func (k *keyedHash) signTombstone(tenant string, t tombstone) string {
	return k.of("removed", tenant, fmt.Sprint(t.mark, t.since, t.untagged))
}

// bury comes before the entries go. Each of tenants is that of the pseudonym in the same place.
func (v *Vault) bury(ctx context.Context, tenants, pseudonyms []string, since int64) error {
	rows, mac := make([][]any, len(pseudonyms)), v.newMAC()
	for i, token := range pseudonyms {
		t := tombstone{mac.tombstoneMark(tenants[i], token), since, !mac.isTagged(tenants[i], token)}
		rows[i] = []any{tenants[i], t.mark, t.since, t.untagged, mac.signTombstone(tenants[i], t)}
	}
	if err := v.db.Insert(ctx, "INSERT INTO tombstones (tenant_id, mark, since, untagged, mac)", rows); err != nil {
		return fmt.Errorf("noting the removal of vault entries: %w", err)
	}
	return nil
}

// tombstones finds a tenant's authentic ones, in the order of their marks and then of their times.
func (v *Vault) tombstones(ctx context.Context, tenant string, found func(tombstone)) error {
	var p store.Params
	var t tombstone
	var signature string
	mac := v.newMAC()
	query := "SELECT mark, since, untagged, mac FROM tombstones WHERE " + p.Tenant(tenant) + " ORDER BY mark, since"
	return v.db.Each(ctx, query, p, []any{&t.mark, &t.since, &t.untagged, &signature}, func() error {
		if hmac.Equal([]byte(signature), []byte(mac.signTombstone(tenant, t))) {
			found(t)
		}
		return nil
	})
}
