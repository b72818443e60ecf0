package access

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/time/rate"
)

var issuerAlgorithms = []string{oidc.RS256, oidc.RS384, oidc.RS512, oidc.ES256, oidc.ES384, oidc.ES512, oidc.PS256, oidc.PS384, oidc.PS512, oidc.EdDSA}

// rediscover bounds how long a key that the issuer has withdrawn is still accepted.
const rediscover = 10 * time.Minute

// ErrNoProvider reports that the OIDC provider could not be asked.
var ErrNoProvider = errors.New("the OIDC provider does not answer")

// An issuer checks tokens against an OIDC provider. It is found at the first
// token, so that Annal starts while the provider is down.
type issuer struct {
	url    string
	client *http.Client
	// exchanges has a pace of its own, so that sign-ins cannot keep the keys from being fetched.
	exchanges *http.Client

	mu       sync.Mutex
	provider *oidc.Provider
	failure  error
	next     time.Time
}

func newIssuer(url string) *issuer {
	return &issuer{url: url, client: &http.Client{Timeout: 5 * time.Second, Transport: paced{rate.NewLimiter(1, 10)}},
		exchanges: &http.Client{Timeout: 10 * time.Second, Transport: paced{rate.NewLimiter(20, 40)}}}
}

// paced keeps a flood of tokens with unknown key ids from becoming a flood of
// requests to the provider.
type paced struct{ *rate.Limiter }

func (p paced) RoundTrip(r *http.Request) (*http.Response, error) {
	if err := p.Wait(r.Context()); err != nil {
		return nil, err
	}
	return http.DefaultTransport.RoundTrip(r)
}

func (i *issuer) discover(ctx context.Context) (*oidc.Provider, error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if time.Now().After(i.next) {
		provider, err := oidc.NewProvider(oidc.ClientContext(context.WithoutCancel(ctx), i.client), i.url)
		if i.failure, i.next = err, time.Now().Add(2*time.Second); err == nil {
			i.provider, i.next = provider, time.Now().Add(rediscover)
		} else if i.provider != nil {
			i.next = time.Now().Add(time.Minute)
		}
	}
	if i.provider == nil {
		return nil, fmt.Errorf("%w: %w", ErrNoProvider, i.failure)
	}
	return i.provider, nil
}

func (i *issuer) verify(ctx context.Context, token, audience string) (*oidc.IDToken, error) {
	provider, err := i.discover(ctx)
	if err != nil {
		return nil, err
	}
	verified, err := provider.Verifier(&oidc.Config{ClientID: audience, SupportedSigningAlgs: issuerAlgorithms}).Verify(ctx, token)
	if _, expired := errors.AsType[*oidc.TokenExpiredError](err); expired {
		return nil, &Refusal{Reason: "the token has expired"}
	} else if err != nil && strings.Contains(err.Error(), "fetching keys") { // the library wraps no cause
		return nil, fmt.Errorf("%w: its keys cannot be fetched", ErrNoProvider)
	} else if err != nil {
		return nil, &Refusal{Reason: "the token's signature, issuer or audience is not the expected one"}
	}
	return verified, nil
}
