package access

import (
	"context"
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
}

// ViewerToken returns a token that acts as p until it expires, or until the key
// that p.Parent names is revoked.
func (a *Authenticator) ViewerToken(p *Principal, expires time.Time) (string, error) {
	claims := viewerClaims{jwt.RegisteredClaims{Subject: p.Subject, ExpiresAt: jwt.NewNumericDate(expires)}, p.Tenant, p.Scopes, p.AppID, p.Filter, p.Parent,
		p.FilterFindsPeople, p.FromPrivileged}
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
	if err := a.checkParent(ctx, c.Parent); err != nil {
		return nil, err
	}
	return &Principal{Kind: Viewer, Subject: c.Subject, Tenant: c.Tenant, Scopes: c.Scopes, AppID: c.AppID, Filter: c.Filter, Parent: c.Parent,
		FilterFindsPeople: c.People, FromPrivileged: c.Privileged}, nil
}

// checkParent refuses a token whose key has been revoked, also once that key has been forgotten.
func (a *Authenticator) checkParent(ctx context.Context, id string) error {
	if uuid.Validate(id) != nil {
		return nil // the operator or a JWT made it
	}
	if a.keys.Get(id) == nil {
		if err := a.keys.Sync(ctx); err != nil {
			return err
		}
	}
	if parent := a.keys.Get(id); parent == nil || !parent.RevokedAt.IsZero() {
		return &Refusal{Reason: "the key that made this viewer token has been revoked"}
	}
	return nil
}
