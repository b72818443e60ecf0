// Package keyring owns the installation's keys. Each is random and independent,
// and is stored in JetStream KV, wrapped by the master key.
package keyring

import (
	"bytes"
	"cmp"
	"context"
	"crypto/cipher"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/stream/kv"
)

// MinLength is the least length of a master, operator or signing key.
const MinLength = 32

// ErrWrongMasterKey reports a master key other than the one that the data was written with.
var ErrWrongMasterKey = errors.New("the master key is not the one that this installation was created with; " +
	"set ANNAL_MASTER_KEY to that, or to the new one if it has been rotated, or restore master.key")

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
	// Successions lead from the first verifier key to that one.
	Successions []string `json:"successions,omitempty"`
}

// A Keyring holds the unwrapped keys.
type Keyring struct {
	EventID   []byte // derives the ids of events with an idempotency key
	Pseudonym []byte // for pseudonyms that have no vault entry
	Vault     []byte // indexes and authenticates the vault
	Stream    []byte // authenticates chain state and commands in the streams
	Token     []byte // signs viewer tokens
	Control   []byte // authenticates control data
	Backup    Box    // encrypts backups
	Box       Box    // encrypts the secrets in control data

	// Epoch is the key epoch of the records that this process seals.
	Epoch uint16
	// Trust has every key that has signed for the installation.
	Trust *chain.Trust

	signing atomic.Pointer[signing]
	given   string // ANNAL_SIGNING_KEY
	// epochs has the record_hash keys that have been unwrapped, so that they outlive a rotation of the master key.
	epochs atomic.Pointer[[][]byte]
	master cipher.AEAD
	bucket *kv.Bucket[stored]
}

// Bucket holds the keyring.
const Bucket = "KEYRING"

func wrapper(master string) cipher.AEAD { return newAEAD(Derive(master, "wrap")) }

const (
	entry      = "keyring"
	signingKey = "signing"
)

var errUnchanged = errors.New("unchanged")

// Open reads the keyring, and creates it at the first start.
func Open(ctx context.Context, at kv.Config, cfg Config) (*Keyring, error) {
	k := &Keyring{master: wrapper(cfg.Master), given: cfg.Signing}
	var err error
	if k.bucket, err = kv.OpenBucket[stored](ctx, at, Bucket); err != nil {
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
	_, s.VerifierKey = noteKeys(seed, "")
}

func (k *Keyring) load(s *stored, cfg Config) (err error) {
	var encryption []byte
	for name, key := range k.named(&encryption) {
		if *key, err = k.master.Open(nil, nil, s.Wrapped[name], []byte(name)); err != nil {
			return ErrWrongMasterKey
		}
	}
	k.Box, k.Control = Box{newAEAD(encryption)}, Derive(string(k.Stream), "control data")
	k.Backup = backupBox(k.Stream)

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
	return k.loadSigner(s)
}

func epochLabel(index int) []byte { return []byte("record-hash-" + strconv.Itoa(index+1)) }

func (k *Keyring) unwrapEpochs(s *stored) ([][]byte, error) {
	keys := make([][]byte, len(s.Epochs))
	for i := copy(keys, *cmp.Or(k.epochs.Load(), new([][]byte))); i < len(keys); i++ {
		var err error
		if keys[i], err = k.master.Open(nil, nil, s.Epochs[i], epochLabel(i)); err != nil {
			return nil, ErrWrongMasterKey
		}
	}
	k.epochs.Store(&keys)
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

func backupBox(streamKey []byte) Box { return Box{newAEAD(Derive(string(streamKey), "backup"))} }

// Wrapped returns the key of [Keyring.Backup] as it is stored, under the master key.
func (k *Keyring) Wrapped(ctx context.Context) ([]byte, error) {
	s, _, err := k.bucket.Get(ctx, entry)
	if err != nil {
		return nil, fmt.Errorf("reading the keyring: %w", err)
	}
	return s.Wrapped["stream"], nil
}

// OpenBackup returns the box that [Keyring.Wrapped] stands for.
func OpenBackup(master string, wrapped []byte) (Box, error) {
	key, err := wrapper(master).Open(nil, nil, wrapped, []byte("stream"))
	if err != nil {
		return Box{}, errors.New("the master key is not the one that the installation had when the backup was made")
	}
	return backupBox(key), nil
}
