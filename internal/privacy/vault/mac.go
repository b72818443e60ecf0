package vault

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"hash"

	"github.com/annal-audit/annal/internal/lib/varint"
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
