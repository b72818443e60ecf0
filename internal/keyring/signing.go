package keyring

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/lib/retry"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/time/rate"
)

type signing struct {
	verifierKey string
	// signer is nil in a process that was not given the key. After a rotation it can be the former one.
	signer note.Signer
}

// VerifierKey is the public key of checkpoints, in the signed-note format.
func (k *Keyring) VerifierKey() string { return k.signing.Load().verifierKey }

// Signer is nil in a process that was not given the signing key.
func (k *Keyring) Signer() note.Signer { return k.signing.Load().signer }

// noteKeys names the first key after itself, so that no two installations share a name. Later ones keep that name.
func noteKeys(seed []byte, former string) (private, public string) {
	digest := sha256.Sum256(ed25519.NewKeyFromSeed(seed).Public().(ed25519.PublicKey))
	name, _, _ := strings.Cut(former, "+")
	private, public, _ = note.GenerateKey(bytes.NewReader(seed), cmp.Or(name, fmt.Sprintf("annal/%x", digest[:6]))) // it fails only on a short seed
	return private, public
}

// signerOf returns nil if the key is neither stored nor given.
func (k *Keyring) signerOf(s *stored) (_ note.Signer, err error) {
	var seed []byte
	if wrapped, isStored := s.Wrapped[signingKey]; k.given != "" {
		seed = Derive(k.given, signingKey)
	} else if !isStored {
		return nil, nil
	} else if seed, err = k.master.Open(nil, nil, wrapped, []byte(signingKey)); err != nil {
		return nil, ErrWrongMasterKey
	}
	private, public := noteKeys(seed, s.VerifierKey)
	if public != s.VerifierKey {
		return nil, errors.New("the signing key is not the one that this installation has; ANNAL_SIGNING_KEY changes only with annal rotate signing")
	}
	return note.NewSigner(private)
}

func (k *Keyring) loadSigner(s *stored) (err error) {
	if k.Trust, err = chain.NewTrust(s.VerifierKey); err == nil {
		err = k.Trust.Learn(s.Successions)
	}
	if err != nil {
		return fmt.Errorf("the stored verifier key: %w", err)
	}
	// The installation's own old checkpoints stay good.
	k.Trust = k.Trust.AlsoEarlier()
	asked := &rate.Sometimes{Interval: 10 * time.Millisecond} // a planted note must not cost a request each
	k.Trust.Refresh = func() {
		asked.Do(func() { _ = k.Reload(context.Background()) }) // if it fails, the key stays unknown
	}
	signer, err := k.signerOf(s)
	k.signing.Store(&signing{s.VerifierKey, signer})
	return err
}

// Reload takes on a rotation of the signing key. A process that cannot get the new key goes on with the former one.
func (k *Keyring) Reload(ctx context.Context) error {
	s, _, err := k.bucket.Get(ctx, entry)
	if err != nil || len(s.Successions) == 0 || len(s.Successions) < len(k.Trust.Successions()) {
		return err
	}
	if err := k.Trust.Learn(s.Successions); err != nil {
		return err
	}
	_, s.VerifierKey, _ = chain.Succession(s.Successions[len(s.Successions)-1]) // Learn has checked it
	now := k.signing.Load()
	if now.verifierKey == s.VerifierKey {
		return nil
	}
	signer, err := k.signerOf(s)
	if err != nil {
		return fmt.Errorf("the signing key has been rotated; restart this process with the new keys: %w", err)
	}
	k.signing.Store(&signing{s.VerifierKey, signer})
	return nil
}

// Follow reloads now and then, until ctx ends or that fails.
func (k *Keyring) Follow(ctx context.Context, every time.Duration) error {
	for retry.Sleep(ctx, every) {
		if err := k.Reload(ctx); err != nil {
			return err
		}
	}
	return nil
}

// ErrGivenKey refuses a rotation that would store a signing key which has been kept out of the keyring.
var ErrGivenKey = errors.New("the signing key comes from ANNAL_SIGNING_KEY; run annal rotate signing with that, with ANNAL_NEW_SIGNING_KEY and with the server's settings")

// RotateSigning has the signing key vouch for a new one, in one write. If next is set the key comes from that, and is not stored.
func (k *Keyring) RotateSigning(ctx context.Context, next string) error {
	_, _, err := k.bucket.Change(ctx, entry, func(s *stored, _ bool) error {
		former, err := k.signerOf(s)
		if _, isStored := s.Wrapped[signingKey]; err != nil || former == nil || !isStored && next == "" {
			return cmp.Or(err, ErrGivenKey)
		}
		seed := Derive(next, signingKey)
		if delete(s.Wrapped, signingKey); next == "" {
			seed = random()
			s.Wrapped[signingKey] = k.master.Seal(nil, nil, seed, []byte(signingKey))
		}
		private, public := noteKeys(seed, s.VerifierKey)
		if strings.Contains(strings.Join(s.Successions, "")+s.VerifierKey, public) {
			return errors.New("ANNAL_NEW_SIGNING_KEY has been the signing key before")
		}
		signer, err := note.NewSigner(private)
		if err != nil {
			return err
		}
		succession, err := chain.SignSuccession(s.VerifierKey, public, former, signer)
		s.VerifierKey, s.Successions = public, append(s.Successions, succession)
		return err
	})
	if err != nil {
		return err
	}
	if next != "" {
		k.given = next
	}
	return k.Reload(ctx)
}

// Public is what anybody may know of the signing keys.
type Public struct {
	First       string   `json:"first"`
	Current     string   `json:"current"`
	Successions []string `json:"successions"`
}

// Public returns that.
func (k *Keyring) Public() Public {
	p := Public{k.VerifierKey(), k.VerifierKey(), append([]string{}, k.Trust.Successions()...)}
	if len(p.Successions) > 0 {
		p.First, _, _ = chain.Succession(p.Successions[0]) // they have been checked
		_, p.Current, _ = chain.Succession(p.Successions[len(p.Successions)-1])
	}
	return p
}
