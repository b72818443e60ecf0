package keyring

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
)

// A Box encrypts secrets for storage.
type Box struct{ aead cipher.AEAD }

// Encrypt seals a secret for storage. Only Decrypt with the same context opens it.
func (b Box) Encrypt(secret []byte, context string) []byte {
	return b.aead.Seal(nil, nil, secret, []byte(context))
}

// Decrypt opens what Encrypt returned.
func (b Box) Decrypt(sealed []byte, context string) ([]byte, error) {
	return b.aead.Open(nil, nil, sealed, []byte(context))
}

// Derive returns a key for one purpose. It is for what is needed before the
// keyring can be read, such as the key of the broker's files.
func Derive(secret, purpose string) []byte {
	key, _ := hkdf.Key(sha256.New, []byte(secret), nil, "annal "+purpose, 32) // it fails only on a bad length
	return key
}

func random() []byte {
	key := make([]byte, 32)
	_, _ = rand.Read(key) // it never fails
	return key
}

func newAEAD(key []byte) cipher.AEAD {
	block, _ := aes.NewCipher(key) // these fail only on a bad key length
	aead, _ := cipher.NewGCMWithRandomNonce(block)
	return aead
}
