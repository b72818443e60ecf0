package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream/kv"
)

// A revoked key is listed for a while, and then forgotten. Its log keeps its history.
const (
	keepRevoked = 30 * 24 * time.Hour
	maxRevoked  = 1000 // of a tenant
)

// Keys holds every key by its id, in memory and up to date.
type Keys struct {
	*kv.Follower[Key]
	all *packedKeys
	uses
}

// KeyBucket has them by id.
const KeyBucket = "KEYS"

// OpenKeys reads the keys, and follows them until ctx ends.
func OpenKeys(ctx context.Context, at kv.Config, db *store.DB, log *slog.Logger) (*Keys, error) {
	all := newPackedKeys()
	at.Guard = kv.GuardChanges
	follower, err := kv.Follow(ctx, at, KeyBucket, log, all)
	return &Keys{follower, all, uses{db: db, unsaved: map[string]store.KeyUse{}}}, err
}

// Get returns a key, or nil.
func (k *Keys) Get(id string) *Key { return k.all.get(id) }

// Of lists a tenant's keys, oldest first, or the producer keys if tenant is empty.
func (k *Keys) Of(tenant string) []*Key {
	keys := k.all.of(tenant)
	slices.SortFunc(keys, func(a, b *Key) int { return cmp.Or(a.CreatedAt.Compare(b.CreatedAt), strings.Compare(a.ID, b.ID)) })
	return keys
}

// Live counts a tenant's keys that have not been revoked.
func (k *Keys) Live(tenant string) int {
	live, _ := k.all.count(tenant)
	return live
}

// Open returns the key that secret opens, or a [Refusal].
func (k *Keys) Open(ctx context.Context, secret string) (*Key, error) {
	id, ok := keyID(secret)
	if !ok {
		return nil, errUnknown
	}
	if key := k.Get(id); key != nil {
		if err := key.Accepts(secret); !errors.Is(err, errUnknown) {
			return key, err
		}
	}
	// Another process may only just have created or rotated it.
	if err := k.Sync(ctx); err != nil {
		return nil, err
	}
	if key := k.Get(id); key != nil {
		return key, key.Accepts(secret)
	}
	return nil, errUnknown
}

// ForgetExcess deletes a tenant's revoked keys beyond the latest maxRevoked.
func (k *Keys) ForgetExcess(ctx context.Context, tenant string) error {
	if _, revoked := k.all.count(tenant); revoked <= maxRevoked {
		return nil
	}
	revoked := slices.DeleteFunc(k.all.of(tenant), func(key *Key) bool { return key.RevokedAt.IsZero() })
	slices.SortFunc(revoked, func(a, b *Key) int { return a.RevokedAt.Compare(b.RevokedAt) })
	for _, key := range revoked[:max(0, len(revoked)-maxRevoked)] {
		if err := k.Delete(ctx, key.ID); err != nil {
			return fmt.Errorf("deleting the revoked key %s: %w", key.ID, err)
		}
	}
	return nil
}

// ForgetOld deletes the keys that had been revoked for keepRevoked at some time.
func (k *Keys) ForgetOld(ctx context.Context, now time.Time) error {
	for _, id := range k.all.revokedBefore(now.Add(-keepRevoked)) {
		if err := k.Delete(ctx, id); err != nil {
			return fmt.Errorf("deleting the revoked key %s: %w", id, err)
		}
	}
	return nil
}
