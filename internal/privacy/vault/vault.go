// Package vault maps pseudonyms back to the addresses and names that they stand
// for. It is outside the chain, so erasing a person changes no record.
package vault

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/lib/fold"
	"github.com/annal-audit/annal/internal/lib/varint"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/store"
)

// chunk bounds the values in one query.
const chunk = 2000

// A Vault holds the identities of all tenants.
type Vault struct {
	db    *store.DB
	key   []byte
	cache cache
}

// New opens the vault whose entries key authenticates.
func New(db *store.DB, key []byte) *Vault {
	return &Vault{db: db, key: key, cache: cache{erasures: map[string]uint64{}}}
}

// A Subject is an identity within a tenant.
type Subject struct {
	Tenant string
	pseudonym.Identity
}

type entry struct {
	tenant, lookup, pseudonym string
	isName                    bool
	value                     string
	ownerEmail, ownerID, mac  string
}

const columns = "tenant_id, lookup, pseudonym, is_name, value, owner_email, owner_id, mac"

func (v *Vault) hash(parts ...string) string {
	var message []byte
	for _, part := range parts {
		message = varint.AppendString(message, part)
	}
	mac := hmac.New(sha256.New, v.key)
	mac.Write(message)
	return hex.EncodeToString(mac.Sum(nil)[:16])
}

func (v *Vault) lookup(s Subject) string { return v.hash("lookup", s.Tenant, s.Name, s.Email, s.ID) }

func (v *Vault) owner(tenant, value string) string {
	if value == "" {
		return ""
	}
	return v.hash("owner", tenant, value)
}

func (v *Vault) sign(e *entry) string {
	kind := "email"
	if e.isName {
		kind = "name"
	}
	return v.hash("entry", e.tenant, e.lookup, e.pseudonym, kind, e.value, e.ownerEmail, e.ownerID)
}

// find calls found for each entry that matches and is authentic. One that was
// planted or swapped counts as absent.
func (v *Vault) find(ctx context.Context, where string, p store.Params, found func(*entry)) error {
	var e entry
	into := []any{&e.tenant, &e.lookup, &e.pseudonym, &e.isName, &e.value, &e.ownerEmail, &e.ownerID, &e.mac}
	return v.db.Each(ctx, "SELECT "+columns+" FROM vault WHERE "+where, p, into, func() error {
		if hmac.Equal([]byte(e.mac), []byte(v.sign(&e))) {
			found(&e)
		}
		return nil
	})
}

// findIn is find for the entries of some tenants whose column has one of values.
func (v *Vault) findIn(ctx context.Context, tenants []string, column string, values []string, found func(*entry)) error {
	for part := range slices.Chunk(values, chunk) {
		var p store.Params
		where := "tenant_id IN " + p.Texts(tenants) + " AND " + column + " IN " + p.Texts(part)
		if err := v.find(ctx, where, p, found); err != nil {
			return err
		}
	}
	return nil
}

// Assign gives each subject its pseudonym, and returns once new ones are durable.
// Two enrichers that race can give a subject two. Both then stay valid.
func (v *Vault) Assign(ctx context.Context, subjects map[Subject]string) error {
	bySubject, pseudonyms := make(map[Subject]string, len(subjects)), map[string]string{}
	var tenants, lookups []string
	for s := range subjects {
		bySubject[s] = v.lookup(s)
		tenants, lookups = append(tenants, s.Tenant), append(lookups, bySubject[s])
	}
	slices.Sort(tenants)
	slices.Sort(lookups)
	if err := v.findIn(ctx, slices.Compact(tenants), "NOT retired AND lookup", lookups, func(e *entry) {
		pseudonyms[e.lookup] = max(pseudonyms[e.lookup], e.pseudonym)
	}); err != nil {
		return err
	}
	var rows [][]any
	for s, lookup := range bySubject {
		if subjects[s] = pseudonyms[lookup]; subjects[s] != "" {
			continue
		}
		var random [12]byte
		_, _ = rand.Read(random[:]) // it never fails
		e := entry{tenant: s.Tenant, lookup: lookup, pseudonym: pseudonym.Prefix + hex.EncodeToString(random[:]),
			isName: s.Name != "", value: s.Email, ownerEmail: v.owner(s.Tenant, s.Email), ownerID: v.owner(s.Tenant, s.ID)}
		if subjects[s] = e.pseudonym; e.isName {
			e.value = s.Name
		}
		rows = append(rows, []any{e.tenant, e.lookup, e.pseudonym, e.isName, e.value, e.ownerEmail, e.ownerID, v.sign(&e), fold.Text(e.value), time.Now()})
	}
	return v.db.Insert(ctx, "INSERT INTO vault ("+columns+", folded, created_at)", rows)
}
