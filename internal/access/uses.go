package access

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/store"
)

const saveUsesEvery = time.Minute

// uses has when keys were last used. A process saves what it has seen in one insert a minute.
type uses struct {
	db      *store.DB
	mu      sync.Mutex
	unsaved map[string]store.KeyUse
}

// NoteUse notes that a key is in use now.
func (u *uses) NoteUse(key *Key) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.unsaved[key.ID] = store.KeyUse{Tenant: key.Tenant, Key: key.ID, At: time.Now().UTC().Truncate(time.Second)}
}

// SaveUses works until ctx ends, and then saves once more.
func (k *Keys) SaveUses(ctx context.Context) {
	for ok := true; ok; {
		ok = retry.Sleep(ctx, saveUsesEvery)
		k.save(context.WithoutCancel(ctx))
	}
}

func (k *Keys) save(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	k.mu.Lock()
	maps.DeleteFunc(k.unsaved, func(id string, _ store.KeyUse) bool { return k.Get(id) == nil }) // its tenant may have been removed
	saving := slices.Collect(maps.Values(k.unsaved))
	k.mu.Unlock()
	if k.db.AddKeyUses(ctx, saving) != nil {
		return // they go with the next ones
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, use := range saving {
		if k.unsaved[use.Key] == use {
			delete(k.unsaved, use.Key)
		}
	}
}

// FillUses sets LastUsedAt of some keys of one tenant, as far as that is known. Keys must be manageable while ClickHouse is down.
func (u *uses) FillUses(ctx context.Context, tenant string, keys []Key) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	u.mu.Lock()
	for i := range keys {
		keys[i].LastUsedAt = u.unsaved[keys[i].ID].At
	}
	u.mu.Unlock()
	saved, _ := u.db.KeyUses(ctx, tenant)
	for i := range keys {
		if at := saved[keys[i].ID]; at.After(keys[i].LastUsedAt) {
			keys[i].LastUsedAt = at
		}
	}
}
