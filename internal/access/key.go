package access

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/annal-audit/annal/internal/lib/ident"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// The types of key.
const (
	SecretType   = "sk"
	PublicType   = "pk"
	ProducerType = "producer"
)

const (
	// DefaultGrace is how long a rotated key's old secret keeps working.
	DefaultGrace = 24 * time.Hour
	// MaxGrace is the longest that it can.
	MaxGrace = 30 * 24 * time.Hour
	// MaxKeys bounds the live keys of a tenant.
	MaxKeys = 1000

	secretPrefix = "annal_"
	prefixLength = len("annal_sk_") + 8
	maxLabel     = 200
)

// A Key is an API key. Its secret is shown once, and only its hash is stored.
type Key struct {
	ID        string    `json:"id"`
	Tenant    string    `json:"tenant_id,omitempty"` // empty for a producer key
	Name      string    `json:"name"`
	Type      string    `json:"type"`
	Scopes    []Scope   `json:"scopes"`
	AppID     string    `json:"app_id,omitempty"`
	Team      string    `json:"team,omitempty"`
	Prefix    string    `json:"prefix"`
	CreatedAt time.Time `json:"created_at"`
	RevokedAt time.Time `json:"revoked_at,omitzero"`
	// GraceUntil is when the secret from before the last rotation stops working.
	GraceUntil time.Time `json:"grace_until,omitzero"`
	ExpiresAt  time.Time `json:"expires_at,omitzero"`
	// CreateTenants is for a producer key. Nil means true.
	CreateTenants *bool `json:"create_tenants,omitempty"`
	// LastUsedAt is not stored with the key.
	LastUsedAt time.Time `json:"last_used_at,omitzero"`

	Hash         []byte `json:"hash,omitempty"`
	PreviousHash []byte `json:"previous_hash,omitempty"`
}

// Public returns the key without its hashes.
func (k Key) Public() Key {
	if k.Hash, k.PreviousHash = nil, nil; k.Type == ProducerType {
		k.CreateTenants = new(k.CreatesTenants())
	}
	return k
}

// CreatesTenants reports whether its first event for a tenant creates that.
func (k *Key) CreatesTenants() bool {
	return k.Type == ProducerType && (k.CreateTenants == nil || *k.CreateTenants)
}

// IsExpired reports whether its time is over.
func (k *Key) IsExpired() bool { return !k.ExpiresAt.IsZero() && !time.Now().Before(k.ExpiresAt) }

// Check says what is wrong with a key that is about to be created.
func (k *Key) Check() error {
	if k.Type != SecretType && len(k.Scopes) == 0 {
		k.Scopes = []Scope{Write}
	}
	k.Scopes = slices.Compact(slices.Sorted(slices.Values(k.Scopes)))
	switch {
	case strings.TrimSpace(k.Name) == "":
		return errors.New("name is required")
	case max(len(k.Name), len(k.AppID), len(k.Team)) > maxLabel:
		return fmt.Errorf("name, app_id and team can each have %d bytes", maxLabel)
	case k.Tenant != "" && k.Type != SecretType && k.Type != PublicType:
		return fmt.Errorf("type %s is not sk or pk", rawjson.Excerpt(k.Type))
	case k.Tenant == "" && (k.Type != ProducerType || k.AppID != "" || k.Team != ""):
		return errors.New("a producer key has no app, team or other type; create other keys under /v1/tenants/{tenant}/keys")
	case k.Tenant != "" && k.CreateTenants != nil:
		return errors.New("create_tenants is for a producer key")
	case k.IsExpired():
		return errors.New("expires_at must be in the future")
	case len(k.Scopes) == 0:
		return fmt.Errorf("scopes is required: any of %s", joinScopes(Scopes))
	case k.Type != SecretType && !slices.Equal(k.Scopes, []Scope{Write}):
		return fmt.Errorf("a %s key can only have the scope %s", k.Type, Write)
	}
	return checkScopes(k.Scopes)
}

// Mint gives a new key its id and returns its secret.
func (k *Key) Mint() string {
	k.ID, k.CreatedAt = ident.New(), time.Now().UTC().Truncate(time.Millisecond)
	return k.renew()
}

// Rotate returns a new secret. The old one works for grace longer.
func (k *Key) Rotate(grace time.Duration) string {
	k.PreviousHash, k.GraceUntil = k.Hash, time.Now().Add(grace).UTC().Truncate(time.Millisecond)
	return k.renew()
}

// renew makes a secret that holds the key's id, so that checking it is one look-up.
func (k *Key) renew() string {
	secret := secretPrefix + k.Type[:2] + "_" + strings.ReplaceAll(k.ID, "-", "") + "_" + rand.Text()
	hash := sha256.Sum256([]byte(secret))
	k.Prefix, k.Hash = secret[:prefixLength], hash[:]
	return secret
}

// NewOperatorKey returns a random operator key.
func NewOperatorKey() string { return secretPrefix + "op_" + rand.Text() + rand.Text() }

// keyID returns the id in a secret.
func keyID(secret string) (string, bool) {
	const start = len("annal_sk_")
	var id uuid.UUID
	if len(secret) < start+2*len(id) || !strings.HasPrefix(secret, secretPrefix) {
		return "", false
	}
	if _, err := hex.Decode(id[:], []byte(secret[start:start+2*len(id)])); err != nil {
		return "", false
	}
	return id.String(), true
}

// Accepts says why secret does not open the key.
func (k *Key) Accepts(secret string) error {
	hash := sha256.Sum256([]byte(secret))
	current := subtle.ConstantTimeCompare(hash[:], k.Hash) == 1
	switch {
	case !current && subtle.ConstantTimeCompare(hash[:], k.PreviousHash) != 1:
		return errUnknown
	case !k.RevokedAt.IsZero():
		return &Refusal{"the key has been revoked", k}
	case k.IsExpired():
		return &Refusal{"the key has expired", k}
	case !current && !time.Now().Before(k.GraceUntil):
		return &Refusal{"the key has been rotated, and this secret's grace period is over", k}
	}
	return nil
}

func (k *Key) principal() *Principal {
	p := &Principal{Subject: k.ID, Tenant: k.Tenant, Scopes: k.Scopes, AppID: k.AppID, ExpiresAt: k.ExpiresAt, CreatesTenants: k.CreatesTenants()}
	if k.Type == ProducerType {
		p.Kind = ProducerKey
	}
	if k.Team != "" {
		p.Teams = []string{k.Team}
	}
	return p
}
