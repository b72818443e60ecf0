package access

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"strings"
)

// A Refusal says why a credential is not valid. Any other error from this
// package means that the credential could not be checked.
type Refusal struct {
	Reason string
	// Key is set if the credential once opened it.
	Key *Key
}

func (r *Refusal) Error() string { return r.Reason }

var errUnknown = &Refusal{Reason: "the credential is not valid"}

// An Authenticator tells who holds a credential.
type Authenticator struct {
	keys     *Keys
	operator [sha256.Size]byte
	tokens   *tokens
	viewer   []byte
}

// NewAuthenticator accepts the operator key, API keys, JWTs as cfg describes
// them, and the viewer tokens that were signed with viewerKey.
func NewAuthenticator(keys *Keys, operatorKey string, viewerKey []byte, cfg JWTConfig) (*Authenticator, error) {
	tokens, err := newTokens(cfg)
	return &Authenticator{keys, sha256.Sum256([]byte(operatorKey)), tokens, viewerKey}, err
}

// The forms of credential, as the actions of Annal's own events name them.
const (
	keyForm    = "key"
	jwtForm    = "oidc"
	viewerForm = "viewer_token"
)

// FormOf says what a credential looks like, valid or not: key, oidc or viewer_token.
func FormOf(credential string) string {
	switch {
	case strings.HasPrefix(strings.TrimSpace(credential), viewerPrefix):
		return viewerForm
	case strings.Count(credential, ".") == 2:
		return jwtForm
	}
	return keyForm
}

// Authenticate returns the holder of credential, or a [Refusal].
func (a *Authenticator) Authenticate(ctx context.Context, credential string) (*Principal, error) {
	hash := sha256.Sum256([]byte(credential))
	switch {
	case credential == "":
		return nil, errUnknown
	case subtle.ConstantTimeCompare(hash[:], a.operator[:]) == 1:
		return &Principal{Kind: Operator, Subject: "operator", Scopes: Scopes}, nil
	case FormOf(credential) == viewerForm:
		return a.openViewerToken(ctx, credential)
	case FormOf(credential) == jwtForm:
		return a.tokens.open(ctx, credential)
	}
	key, err := a.keys.Open(ctx, credential)
	if err != nil {
		return nil, err
	}
	a.keys.NoteUse(key)
	p := key.principal()
	p.Secret = secretName(hash[:])
	return p, nil
}
