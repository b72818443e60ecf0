package access

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/google/uuid"
)

const viewerPrefix = secretPrefix + "vt_"

type viewerClaims struct {
	jwt.RegisteredClaims
	Tenant     string  `json:"tenant_id"`
	Scopes     []Scope `json:"permissions"`
	AppID      string  `json:"app_id,omitempty"`
	Filter     string  `json:"q,omitempty"`
	Parent     string  `json:"key_id,omitempty"`
	People     bool    `json:"finds_people,omitempty"`
	Privileged bool    `json:"privileged,omitempty"`
	Secret     string  `json:"key_secret,omitempty"`
	Actor      string  `json:"actor_id,omitempty"`
	Label      string  `json:"label,omitempty"`
}

// ViewerToken returns a token that acts as p until it expires, or until the secret
// that it was made with stops working.
func (a *Authenticator) ViewerToken(p *Principal, expires time.Time) (string, error) {
	claims := viewerClaims{jwt.RegisteredClaims{Subject: p.Subject, ExpiresAt: jwt.NewNumericDate(expires)}, p.Tenant, p.Scopes, p.AppID, p.Filter, p.Parent,
		p.FilterFindsPeople, p.FromPrivileged, p.Secret, p.Actor, p.Label}
	signed, err := jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString(a.viewer)
	return viewerPrefix + signed, err
}

func (a *Authenticator) openViewerToken(ctx context.Context, token string) (*Principal, error) {
	var c viewerClaims
	_, err := jwt.ParseWithClaims(strings.TrimPrefix(token, viewerPrefix), &c, func(*jwt.Token) (any, error) { return a.viewer, nil },
		jwt.WithValidMethods([]string{"HS256"}), jwt.WithExpirationRequired())
	if errors.Is(err, jwt.ErrTokenExpired) {
		return nil, &Refusal{Reason: "the viewer token has expired"}
	} else if err != nil {
		return nil, errUnknown
	}
	if err := a.checkParent(ctx, &c); err != nil {
		return nil, err
	}
	return &Principal{Kind: Viewer, Subject: c.Subject, Tenant: c.Tenant, Scopes: c.Scopes, AppID: c.AppID, Filter: c.Filter, Parent: c.Parent,
		FilterFindsPeople: c.People, FromPrivileged: c.Privileged, Actor: c.Actor, Label: c.Label, TokenEnd: c.ExpiresAt.Time}, nil
}

// secretName names a secret, given its hash, and tells nothing of either.
func secretName(hash []byte) string {
	digest := sha256.Sum256(hash)
	return hex.EncodeToString(digest[:8])
}

// checkParent refuses a token whose secret works no more, also once its key has been forgotten.
func (a *Authenticator) checkParent(ctx context.Context, c *viewerClaims) error {
	if uuid.Validate(c.Parent) != nil {
		return nil // the operator or a JWT made it
	}
	if c.refusal(a.keys.Get(c.Parent)) == nil {
		return nil
	}
	// Another process may only just have created or rotated the key.
	if err := a.keys.Sync(ctx); err != nil {
		return err
	}
	return c.refusal(a.keys.Get(c.Parent))
}

func (c *viewerClaims) refusal(parent *Key) error {
	if parent == nil || !parent.RevokedAt.IsZero() {
		return &Refusal{Reason: "the key that made this viewer token has been revoked"}
	}
	if parent.IsExpired() {
		return &Refusal{Reason: "the key that made this viewer token has expired"}
	}
	inGrace := time.Now().Before(parent.GraceUntil)
	works := c.Secret == secretName(parent.Hash) || inGrace && c.Secret == secretName(parent.PreviousHash)
	// A token from format 1 names no secret. It was made at most a day before it expires.
	if c.Secret == "" {
		works = inGrace || parent.GraceUntil.Before(c.ExpiresAt.Add(-24*time.Hour))
	}
	if !works {
		return &Refusal{Reason: "the key that made this viewer token has been rotated, and the old secret's grace period is over"}
	}
	return nil
}
