// Package keyring owns the installation's keys. Each is random and independent,
// and is stored in JetStream KV, wrapped by the master key.
package keyring

import (
	"bytes"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"golang.org/x/mod/sumdb/note"

	"github.com/annal-audit/annal/internal/stream/kv"
)

// MinLength is the least length of a master, operator or signing key.
const MinLength = 32

// ErrWrongMasterKey reports a master key other than the one that the data was written with.
var ErrWrongMasterKey = errors.New("the master key is not the one that this installation was created with; " +
	"set ANNAL_MASTER_KEY to the original, or restore master.key")

// Config holds the keys that come from outside.
type Config struct {
	Master string
	// HMAC, if set, is the record_hash key. A new value starts a new key epoch.
	HMAC string
	// Signing, if set at the first start, gives the checkpoint key, which is then
	// not stored. Only the processes that are given it can sign.
	Signing string
}

// stored is the keyring in KV.
type stored struct {
	Wrapped     map[string][]byte `json:"wrapped"`
	Epochs      [][]byte          `json:"epochs"` // the wrapped record_hash keys of epoch 1 and up
	VerifierKey string            `json:"verifier_key"`
}

// A Keyring holds the unwrapped keys.
type Keyring struct {
	EventID   []byte // derives the ids of events with an idempotency key
	Pseudonym []byte // for pseudonyms that have no vault entry
	Vault     []byte // indexes and authenticates the vault
	Stream    []byte // authenticates chain state and commands in the streams
	Token     []byte // signs viewer tokens
	Control   []byte // authenticates control data
	Box       Box    // encrypts the secrets in control data

	// Epoch is the key epoch of the records that this process seals.
	Epoch uint16
	// VerifierKey is the public key of checkpoints, in the signed-note format.
	VerifierKey string
	// Signer is nil in a process that was not given the signing key.
	Signer   note.Signer
	Verifier note.Verifier

	master cipher.AEAD
	bucket *kv.Bucket[stored]
}

const (
	entry      = "keyring"
	signingKey = "signing"
)

var errUnchanged = errors.New("unchanged")

// Open reads the keyring, and creates it at the first start.
func Open(ctx context.Context, at kv.Config, cfg Config) (*Keyring, error) {
	k := &Keyring{master: newAEAD(Derive(cfg.Master, "wrap"))}
	var err error
	if k.bucket, err = kv.OpenBucket[stored](ctx, at, "KEYRING"); err != nil {
		return nil, err
	}
	_, _, err = k.bucket.Change(ctx, entry, func(s *stored, exists bool) error {
		if !exists {
			k.create(s, cfg)
		}
		epochs := len(s.Epochs)
		if err := k.load(s, cfg); err != nil {
			return err
		}
		if exists && len(s.Epochs) == epochs {
			return errUnchanged
		}
		return nil
	})
	if err != nil && !errors.Is(err, errUnchanged) {
		return nil, err
	}
	return k, nil
}

func (k *Keyring) named(encryption *[]byte) map[string]*[]byte {
	return map[string]*[]byte{"event-id": &k.EventID, "pseudonym": &k.Pseudonym, "vault": &k.Vault,
		"stream": &k.Stream, "token": &k.Token, "encryption": encryption}
}

func (k *Keyring) create(s *stored, cfg Config) {
	s.Wrapped = map[string][]byte{}
	for name := range k.named(nil) {
		s.Wrapped[name] = k.master.Seal(nil, nil, random(), []byte(name))
	}
	seed := Derive(cfg.Signing, signingKey)
	if cfg.Signing == "" {
		seed = random()
		s.Wrapped[signingKey] = k.master.Seal(nil, nil, seed, []byte(signingKey))
	}
	_, s.VerifierKey = noteKeys(seed)
}

func (k *Keyring) load(s *stored, cfg Config) (err error) {
	var encryption []byte
	for name, key := range k.named(&encryption) {
		if *key, err = k.master.Open(nil, nil, s.Wrapped[name], []byte(name)); err != nil {
			return ErrWrongMasterKey
		}
	}
	k.Box, k.Control = Box{newAEAD(encryption)}, Derive(string(k.Stream), "control data")

	epochs, err := k.unwrapEpochs(s)
	if err != nil {
		return err
	}
	current := len(epochs) - 1
	key := random()
	if cfg.HMAC != "" {
		key = []byte(cfg.HMAC)
		current = slices.IndexFunc(epochs, func(known []byte) bool { return bytes.Equal(known, key) })
	}
	if current < 0 {
		current = len(epochs)
		s.Epochs = append(s.Epochs, k.master.Seal(nil, nil, key, epochLabel(current)))
	}
	k.Epoch = uint16(current + 1)
	return k.loadSigner(s, cfg)
}

func (k *Keyring) loadSigner(s *stored, cfg Config) (err error) {
	k.VerifierKey = s.VerifierKey
	if k.Verifier, err = note.NewVerifier(s.VerifierKey); err != nil {
		return fmt.Errorf("the stored verifier key: %w", err)
	}
	var seed []byte
	if wrapped, ok := s.Wrapped[signingKey]; cfg.Signing != "" {
		seed = Derive(cfg.Signing, signingKey)
	} else if !ok {
		return nil
	} else if seed, err = k.master.Open(nil, nil, wrapped, []byte(signingKey)); err != nil {
		return ErrWrongMasterKey
	}
	private, public := noteKeys(seed)
	if public != s.VerifierKey {
		return errors.New("the signing key is not the one that this installation was created with; ANNAL_SIGNING_KEY can only be chosen at the first start")
	}
	k.Signer, err = note.NewSigner(private)
	return err
}

// noteKeys names the key after itself, so that no two installations share a name.
func noteKeys(seed []byte) (private, public string) {
	digest := sha256.Sum256(ed25519.NewKeyFromSeed(seed).Public().(ed25519.PublicKey))
	private, public, _ = note.GenerateKey(bytes.NewReader(seed), fmt.Sprintf("annal/%x", digest[:6])) // it fails only on a short seed
	return private, public
}

func epochLabel(index int) []byte { return []byte("record-hash-" + strconv.Itoa(index+1)) }

func (k *Keyring) unwrapEpochs(s *stored) ([][]byte, error) {
	keys := make([][]byte, len(s.Epochs))
	for i, wrapped := range s.Epochs {
		var err error
		if keys[i], err = k.master.Open(nil, nil, wrapped, epochLabel(i)); err != nil {
			return nil, ErrWrongMasterKey
		}
	}
	return keys, nil
}

// RecordKeys returns the record_hash keys of epoch 1 and up. It reads them anew,
// because another process may have started an epoch.
func (k *Keyring) RecordKeys(ctx context.Context) ([][]byte, error) {
	s, _, err := k.bucket.Get(ctx, entry)
	if err != nil {
		return nil, fmt.Errorf("reading the keyring: %w", err)
	}
	return k.unwrapEpochs(s)
}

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
