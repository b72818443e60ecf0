package chain

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"golang.org/x/mod/sumdb/note"
)

// successionOrigin follows the keys' name in a succession's first line. No tenant has such an id.
const successionOrigin = "/_keys"

// A Trust is a verifier key, with the keys that came after and before it. All have one name. It is safe for concurrent use.
type Trust struct {
	// Refresh, if set, is called when a key is not known, and may have the trust learn it.
	Refresh func()

	name string
	mu   sync.RWMutex
	// verifiers has each key, and earlier those of them that had been replaced before the first that was trusted.
	verifiers   map[string]note.Verifier
	earlier     map[uint32]bool
	successions []string
}

// NewTrust starts from one key, such as annal/1a2b…+3c4d…+AQ….
func NewTrust(key string) (*Trust, error) {
	verifier, err := note.NewVerifier(key)
	if err != nil {
		return nil, err
	}
	return &Trust{name: verifier.Name(), verifiers: map[string]note.Verifier{key: verifier}, earlier: map[uint32]bool{}}, nil
}

// SignSuccession returns the note in which one key hands over to another. Both sign it.
func SignSuccession(formerKey, nextKey string, former, next note.Signer) (string, error) {
	signed, err := note.Sign(&note.Note{Text: fmt.Sprintf("%s%s\n%s\n%s\n", former.Name(), successionOrigin, formerKey, nextKey)}, former, next)
	return string(signed), err
}

// Succession checks that a note is signed by the two keys that it names, and by no other.
func Succession(signed string) (former, next string, err error) {
	lines := strings.Split(signed, "\n")
	if len(lines) != 7 {
		return "", "", errMalformed
	}
	first, firstErr := note.NewVerifier(lines[1])
	second, secondErr := note.NewVerifier(lines[2])
	if firstErr != nil || secondErr != nil || first.Name() != second.Name() || lines[0] != first.Name()+successionOrigin {
		return "", "", errMalformed
	}
	if n, err := note.Open([]byte(signed), note.VerifierList(first, second)); err != nil || len(n.Sigs) != 2 {
		return "", "", errors.New("is not signed by both of its keys")
	}
	return lines[1], lines[2], nil
}

// With returns a trust that also has the keys of some successions, oldest first. Each must link to a key that is trusted.
func (t *Trust) With(successions []string) (*Trust, error) {
	if len(successions) == 0 {
		return t, nil
	}
	t.mu.RLock()
	wider := &Trust{name: t.name, verifiers: maps.Clone(t.verifiers), earlier: maps.Clone(t.earlier), successions: t.successions}
	t.mu.RUnlock()
	return wider, wider.learn(successions)
}

// Learn adds the keys of some successions to the trust itself.
func (t *Trust) Learn(successions []string) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.learn(successions)
}

func (t *Trust) learn(successions []string) error {
	var keys []string
	for i, signed := range successions {
		former, next, err := Succession(signed)
		if err != nil {
			return fmt.Errorf("a succession of the signing key %w", err)
		} else if i > 0 && former != keys[i] {
			return errors.New("the successions of the signing key do not follow each other")
		}
		keys = append(keys[:i], former, next)
	}
	known := slices.IndexFunc(keys, func(key string) bool { return t.verifiers[key] != nil && !t.earlier[t.verifiers[key].KeyHash()] })
	for i, key := range keys {
		if known < 0 && t.verifiers[key] == nil {
			return errors.New("the successions of the signing key do not lead to the verifier key")
		}
		if t.verifiers[key] == nil {
			t.verifiers[key], _ = note.NewVerifier(key) // Succession has checked it
			t.earlier[t.verifiers[key].KeyHash()] = i < known
		}
	}
	if len(successions) > len(t.successions) {
		t.successions = successions
	}
	return nil
}

// Successions returns those that it has learnt.
func (t *Trust) Successions() []string {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.successions
}

// SuccessionsFor is Successions, once it has had the chance to learn of the key that has signed a note.
func (t *Trust) SuccessionsFor(signed string) []string {
	_, _ = note.Open([]byte(signed), t)
	return t.Successions()
}

// AlsoEarlier returns the trust for checkpoints that the reader has kept, which an earlier key may have signed.
func (t *Trust) AlsoEarlier() *Trust {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return &Trust{name: t.name, verifiers: maps.Clone(t.verifiers), earlier: map[uint32]bool{}, successions: t.successions}
}

func (t *Trust) isEarlier(hash uint32) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.earlier[hash]
}

// Verifier makes it a [note.Verifiers].
func (t *Trust) Verifier(name string, hash uint32) (note.Verifier, error) {
	found := t.find(name, hash)
	if found == nil && name == t.name && t.Refresh != nil {
		t.Refresh()
		found = t.find(name, hash)
	}
	if found == nil {
		return nil, &note.UnknownVerifierError{Name: name, KeyHash: hash}
	}
	return found, nil
}

func (t *Trust) find(name string, hash uint32) note.Verifier {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, verifier := range t.verifiers {
		if name == t.name && verifier.KeyHash() == hash {
			return verifier
		}
	}
	return nil
}
