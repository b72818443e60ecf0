package vault

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"hash"

	"github.com/annal-audit/annal/internal/lib/varint"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

// A keyedHash makes the vault's hashes. It is not safe for concurrent use.
type keyedHash struct {
	mac     hash.Hash
	scratch []byte
}

func (v *Vault) newMAC() *keyedHash { return &keyedHash{mac: hmac.New(sha256.New, v.key)} }

func (k *keyedHash) of(parts ...string) string {
	k.scratch = k.scratch[:0]
	for _, part := range parts {
		k.scratch = varint.AppendString(k.scratch, part)
	}
	k.mac.Reset()
	k.mac.Write(k.scratch)
	k.scratch = k.mac.Sum(k.scratch[:0])
	return hex.EncodeToString(k.scratch[:16])
}

func (k *keyedHash) lookup(s Subject) string { return k.of("lookup", s.Tenant, s.Name, s.Email, s.ID) }

func (k *keyedHash) owner(tenant, value string) string {
	if value == "" {
		return ""
	}
	return k.of("owner", tenant, value)
}

func (k *keyedHash) sign(e *entry) string {
	kind := "email"
	if e.isName {
		kind = "name"
	}
	return k.of("entry", e.tenant, e.lookup, e.pseudonym, kind, e.value, e.ownerEmail, e.ownerID)
}

func (k *keyedHash) authentic(e *entry) bool { return hmac.Equal([]byte(e.mac), []byte(k.sign(e))) }

// mark stands for a pseudonym in the event of its erasure. The letter keeps it from looking like a card number.
func (k *keyedHash) mark(tenant, token string) string {
	return "e" + k.of("erased", tenant, token)[:19]
}

// A pseudonym's first digits are random, and the others are a tag of those. By it a record shows
// that the vault owes an entry, unlike for a keyed pseudonym or for what only looks like one.
const untaggedLength = len(pseudonym.Prefix) + 15

func (k *keyedHash) issue(tenant string) string {
	var random [8]byte
	_, _ = rand.Read(random[:]) // it never fails
	return k.tag(tenant, (pseudonym.Prefix + hex.EncodeToString(random[:]))[:untaggedLength])
}

func (k *keyedHash) tag(tenant, start string) string {
	return start + k.of("issued", tenant, start)[:pseudonym.Length-untaggedLength]
}

func (k *keyedHash) isTagged(tenant, token string) bool {
	return len(token) == pseudonym.Length && k.tag(tenant, token[:untaggedLength]) == token
}
