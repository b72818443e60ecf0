package access

import (
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/annal-audit/annal/internal/lib/varint"
)

// packedKeys is the [kv.Copy] of the keys. As structs, half a million of them would take
// 300 MB and millions of pointers for the collector to follow, so each is one short string.
type packedKeys struct {
	mu       sync.RWMutex
	byID     map[uuid.UUID]string
	byTenant map[string][]uuid.UUID
	revoked  map[uuid.UUID]int64 // when, in seconds
}

func newPackedKeys() *packedKeys {
	return &packedKeys{byID: map[uuid.UUID]string{}, byTenant: map[string][]uuid.UUID{}, revoked: map[uuid.UUID]int64{}}
}

func (k *Key) texts() [6]*string {
	return [...]*string{&k.Tenant, &k.Name, &k.Type, &k.AppID, &k.Team, &k.Prefix}
}

func (k *Key) times() [4]*time.Time {
	return [...]*time.Time{&k.CreatedAt, &k.RevokedAt, &k.GraceUntil, &k.ExpiresAt}
}

func pack(k *Key) string {
	data := make([]byte, 0, 256)
	for _, text := range k.texts() {
		data = varint.AppendString(data, *text)
	}
	for _, at := range k.times() {
		data = varint.AppendUints(data, uint64(max(at.UnixMilli(), 0)))
	}
	data = varint.AppendString(varint.AppendString(data, string(k.Hash)), string(k.PreviousHash))
	if data = append(data, 0); k.CreateTenants != nil && !*k.CreateTenants {
		data[len(data)-1] = 1
	}
	for _, scope := range k.Scopes {
		if i := slices.Index(Scopes, scope); i >= 0 { // a later release's scope allows nothing here
			data = append(data, byte(i))
		}
	}
	return string(data)
}

func unpack(id uuid.UUID, data string) *Key {
	k, r := &Key{ID: id.String()}, varint.NewReader(data)
	for _, text := range k.texts() {
		*text = r.String()
	}
	for _, at := range k.times() {
		if milliseconds := r.Uint(); milliseconds != 0 {
			*at = time.UnixMilli(int64(milliseconds)).UTC()
		}
	}
	k.Hash, k.PreviousHash = []byte(r.String()), append(k.PreviousHash, r.String()...)
	if r.Uint() == 1 {
		k.CreateTenants = new(false)
	}
	for r.More() {
		k.Scopes = append(k.Scopes, Scopes[r.Uint()])
	}
	return k
}

func (p *packedKeys) Put(name string, key *Key) {
	id, err := uuid.Parse(name)
	if err != nil {
		return // no secret leads to it
	}
	packed := pack(key)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.drop(id)
	p.byID[id] = packed
	p.byTenant[key.Tenant] = append(p.byTenant[key.Tenant], id)
	if !key.RevokedAt.IsZero() {
		p.revoked[id] = key.RevokedAt.Unix()
	}
}

func (p *packedKeys) Remove(name string) {
	if id, err := uuid.Parse(name); err == nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.drop(id)
	}
}

func (p *packedKeys) drop(id uuid.UUID) {
	packed, known := p.byID[id]
	if !known {
		return
	}
	tenant := unpack(id, packed).Tenant
	p.byTenant[tenant] = slices.DeleteFunc(p.byTenant[tenant], func(other uuid.UUID) bool { return other == id })
	if len(p.byTenant[tenant]) == 0 {
		delete(p.byTenant, tenant)
	}
	delete(p.byID, id)
	delete(p.revoked, id)
}

func (p *packedKeys) Keys() (names []string) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	for id := range p.byID {
		names = append(names, id.String())
	}
	return names
}

func (p *packedKeys) get(name string) *Key {
	id, err := uuid.Parse(name)
	p.mu.RLock()
	packed, known := p.byID[id]
	p.mu.RUnlock()
	if err != nil || !known {
		return nil
	}
	return unpack(id, packed)
}

func (p *packedKeys) of(tenant string) (keys []*Key) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	for _, id := range p.byTenant[tenant] {
		keys = append(keys, unpack(id, p.byID[id]))
	}
	return keys
}

func (p *packedKeys) count(tenant string) (live, revoked int) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	for _, id := range p.byTenant[tenant] {
		if _, isRevoked := p.revoked[id]; isRevoked {
			revoked++
		}
	}
	return len(p.byTenant[tenant]) - revoked, revoked
}

func (p *packedKeys) revokedBefore(limit time.Time) (names []string) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	for id, at := range p.revoked {
		if at < limit.Unix() {
			names = append(names, id.String())
		}
	}
	return names
}
