package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/oauth2"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// People sign in by the authorization code flow with PKCE. The browser keeps the state, the nonce and the
// verifier, and ends up with the provider's own token. So Annal has no sessions, and the provider decides how long one lasts.

// ErrNoSignIn reports that no provider is configured.
var ErrNoSignIn = errors.New("this server has no --oidc-issuer to sign in with")

// A Grant is what the provider gave a browser: a code with the secrets of its request, or else a refresh token.
type Grant struct {
	Code         string `json:"code"`
	Verifier     string `json:"code_verifier"`
	Nonce        string `json:"nonce"`
	RedirectURI  string `json:"redirect_uri"`
	RefreshToken string `json:"refresh_token"`
}

// Check says what the grant lacks.
func (g Grant) Check() error {
	isWholeCode := !slices.Contains([]string{g.Code, g.Verifier, g.Nonce, g.RedirectURI}, "")
	if g.RefreshToken == "" && !isWholeCode || g.RefreshToken != "" && g != (Grant{RefreshToken: g.RefreshToken}) {
		return errors.New("give either code, code_verifier, nonce and redirect_uri, or refresh_token")
	}
	return nil
}

// A Session is a person's credential.
type Session struct {
	Who   *Principal
	Token string
	// RefreshToken is empty if the provider gives none.
	RefreshToken string
}

func (t *tokens) client(ctx context.Context) (*oauth2.Config, error) {
	if t.issuer == nil {
		return nil, ErrNoSignIn
	}
	provider, err := t.issuer.discover(ctx)
	if err != nil {
		return nil, err
	}
	client := &oauth2.Config{ClientID: cmp.Or(t.cfg.ClientID, t.cfg.Audience), ClientSecret: t.cfg.ClientSecret, Endpoint: provider.Endpoint(),
		Scopes: slices.Compact(slices.Sorted(slices.Values(append([]string{oidc.ScopeOpenID}, t.cfg.Scopes...))))}
	if client.Endpoint.AuthURL == "" || client.Endpoint.TokenURL == "" {
		return nil, ErrNoSignIn // it issues tokens to programs alone
	}
	// The library would try both ways of sending a secret, and a code works only once.
	var takes struct {
		Methods []string `json:"token_endpoint_auth_methods_supported"`
	}
	client.Endpoint.AuthStyle = oauth2.AuthStyleInHeader
	if client.ClientSecret == "" || provider.Claims(&takes) == nil && len(takes.Methods) > 0 && !slices.Contains(takes.Methods, "client_secret_basic") {
		client.Endpoint.AuthStyle = oauth2.AuthStyleInParams
	}
	return client, nil
}

// SignInURL returns where a browser signs in. It has to add its redirect_uri, state, nonce and code challenge.
func (a *Authenticator) SignInURL(ctx context.Context) (string, error) {
	client, err := a.tokens.client(ctx)
	if err != nil {
		return "", err
	}
	if audience := a.tokens.cfg.Audience; audience != client.ClientID {
		return client.AuthCodeURL("", oauth2.SetAuthURLParam("audience", audience)), nil
	}
	return client.AuthCodeURL(""), nil
}

// SignIn redeems a grant at the provider. It returns a [Refusal] if that, or Annal, does not accept the person.
func (a *Authenticator) SignIn(ctx context.Context, grant Grant) (*Session, error) {
	t := a.tokens
	client, err := t.client(ctx)
	if err != nil {
		return nil, err
	}
	issued, err := t.issuer.redeem(ctx, client, grant)
	if err != nil {
		return nil, err
	}
	idToken, _ := issued.Extra("id_token").(string)
	if grant.Code != "" {
		identity, err := t.issuer.verify(ctx, idToken, client.ClientID)
		if err != nil {
			return nil, err
		} else if identity.Nonce != grant.Nonce {
			return nil, &Refusal{Reason: "the ID token belongs to another sign-in"}
		}
	}
	session, err := t.choose(ctx, issued.AccessToken, idToken)
	if err == nil {
		session.RefreshToken = issued.RefreshToken
	}
	return session, err
}

func (i *issuer) redeem(ctx context.Context, client *oauth2.Config, grant Grant) (issued *oauth2.Token, err error) {
	ctx = oidc.ClientContext(ctx, i.exchanges)
	if client.RedirectURL = grant.RedirectURI; grant.Code != "" {
		issued, err = client.Exchange(ctx, grant.Code, oauth2.VerifierOption(grant.Verifier))
	} else {
		issued, err = client.TokenSource(ctx, &oauth2.Token{RefreshToken: grant.RefreshToken}).Token()
	}
	// The provider's own words may quote the grant, so only its code for the error goes on.
	switch refusal, answered := errors.AsType[*oauth2.RetrieveError](err); {
	case err == nil:
		return issued, nil
	case !answered:
		return nil, fmt.Errorf("%w: %w", ErrNoProvider, err)
	case refusal.Response.StatusCode >= http.StatusTooManyRequests:
		return nil, fmt.Errorf("%w: its token endpoint gives status %d", ErrNoProvider, refusal.Response.StatusCode)
	default:
		return nil, &Refusal{Reason: "the OIDC provider refuses the sign-in with " + rawjson.Excerpt(cmp.Or(refusal.ErrorCode, refusal.Response.Status))}
	}
}

// choose returns the first token that can read. Some providers put the claims in the access token, and some in the ID token.
func (t *tokens) choose(ctx context.Context, candidates ...string) (*Session, error) {
	failure := error(&Refusal{Reason: "the OIDC provider gave no token for the audience " + t.cfg.Audience})
	for _, token := range candidates {
		// A token for another service may have a key that the provider does not publish, and checking it would ask for that each time.
		var claims jwt.RegisteredClaims
		if _, _, err := jwt.NewParser().ParseUnverified(token, &claims); err != nil || !slices.Contains(claims.Audience, t.cfg.Audience) {
			continue
		}
		switch who, err := t.open(ctx, token); {
		case errors.Is(err, ErrNoProvider):
			return nil, err
		case err != nil:
			failure = err
		case who.Has(Read):
			return &Session{Who: who, Token: token}, nil
		default:
			failure = &Refusal{Reason: "the token's " + cmp.Or(t.cfg.Claims["permissions"], "permissions") + " claim lacks " + string(Read)}
		}
	}
	return nil, failure
}
