// Package provider is a double of an OIDC provider. Like a real one it insists on PKCE,
// on its client's secret and redirect URI, and on each code and refresh token being used once.
package provider

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"html"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/oauth2"
)

// Config describes the one client, and the people.
type Config struct {
	ClientID, Secret, RedirectURI string
	// People has the claims of each, by name. They go into the ID token, or into
	// the access token if the client asks for an audience. Otherwise that is opaque.
	People map[string]jwt.MapClaims
}

// A Provider signs in whoever picks a name on its page. A person's claim "life" is that of their tokens, in seconds.
type Provider struct {
	*httptest.Server
	cfg Config
	key ed25519.PrivateKey

	mu        sync.Mutex
	grants    map[string]url.Values // the authorization requests, by code or refresh token
	refreshes int
}

// Start runs a provider until the test ends.
func Start(t testing.TB, cfg Config) *Provider {
	p := &Provider{cfg: cfg, grants: map[string]url.Values{}}
	_, p.key, _ = ed25519.GenerateKey(nil) // it never fails
	mux := http.NewServeMux()
	mux.HandleFunc("GET /.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
		reply(w, http.StatusOK, map[string]string{"issuer": p.URL, "jwks_uri": p.URL + "/keys", "authorization_endpoint": p.URL + "/authorize", "token_endpoint": p.URL + "/token"})
	})
	mux.HandleFunc("GET /keys", func(w http.ResponseWriter, _ *http.Request) {
		reply(w, http.StatusOK, jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: p.key.Public(), Algorithm: "EdDSA", Use: "sig"}}})
	})
	mux.HandleFunc("GET /favicon.ico", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })
	mux.HandleFunc("GET /authorize", p.authorize)
	mux.HandleFunc("POST /token", p.token)
	p.Server = httptest.NewServer(mux)
	t.Cleanup(p.Close)
	return p
}

// Refreshes counts the refresh tokens that have been used.
func (p *Provider) Refreshes() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.refreshes
}

// EndSessions makes a person's refresh tokens void.
func (p *Provider) EndSessions(name string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	maps.DeleteFunc(p.grants, func(_ string, asked url.Values) bool { return asked.Get("login_hint") == name })
}

func reply(w http.ResponseWriter, status int, value any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // a client that has gone needs no answer
}

func (p *Provider) authorize(w http.ResponseWriter, r *http.Request) {
	asked := r.URL.Query()
	if asked.Get("client_id") != p.cfg.ClientID || asked.Get("redirect_uri") != p.cfg.RedirectURI || asked.Get("response_type") != "code" ||
		asked.Get("code_challenge_method") != "S256" || !slices.Contains(strings.Fields(asked.Get("scope")), "openid") {
		http.Error(w, "invalid_request", http.StatusBadRequest)
		return
	}
	if !asked.Has("login_hint") {
		w.Header().Set("Content-Type", "text/html")
		for _, name := range append(slices.Sorted(maps.Keys(p.cfg.People)), "cancel") {
			fmt.Fprintf(w, `<p><a href="%s">%s</a></p>`, html.EscapeString(r.RequestURI+"&login_hint="+name), name)
		}
		return
	}
	answer := url.Values{"state": {asked.Get("state")}, "iss": {p.URL}, "session_state": {rand.Text()}}
	if p.cfg.People[asked.Get("login_hint")] == nil {
		answer.Set("error", "access_denied")
	} else {
		p.mu.Lock()
		defer p.mu.Unlock()
		answer.Set("code", "code-"+rand.Text())
		p.grants[answer.Get("code")] = asked
	}
	http.Redirect(w, r, p.cfg.RedirectURI+"?"+answer.Encode(), http.StatusFound)
}

func (p *Provider) token(w http.ResponseWriter, r *http.Request) {
	client, secret, isBasic := r.BasicAuth()
	if !isBasic {
		client = r.PostFormValue("client_id")
	}
	if client != p.cfg.ClientID || secret != p.cfg.Secret {
		reply(w, http.StatusUnauthorized, map[string]string{"error": "invalid_client"})
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	grant := r.PostFormValue("code") + r.PostFormValue("refresh_token")
	asked, isRefresh := p.grants[grant], r.PostFormValue("grant_type") == "refresh_token"
	delete(p.grants, grant)
	isProved := r.PostFormValue("redirect_uri") == p.cfg.RedirectURI && oauth2.S256ChallengeFromVerifier(r.PostFormValue("code_verifier")) == asked.Get("code_challenge")
	if asked == nil || isRefresh == strings.HasPrefix(grant, "code-") || !isRefresh && !isProved {
		reply(w, http.StatusBadRequest, map[string]string{"error": "invalid_grant", "error_description": grant + " is not valid"})
		return
	}
	if isRefresh {
		p.refreshes++
	}
	name, refresh := asked.Get("login_hint"), rand.Text()
	p.grants[refresh] = asked
	access, identity := rand.Text(), p.cfg.People[name]
	if audience := asked.Get("audience"); audience != "" {
		access, identity = p.sign(name, audience, "", identity), nil
	}
	reply(w, http.StatusOK, map[string]string{"token_type": "Bearer", "access_token": access, "refresh_token": refresh, "id_token": p.sign(name, client, asked.Get("nonce"), identity)})
}

func (p *Provider) sign(name, audience, nonce string, more jwt.MapClaims) string {
	life, isBrief := more["life"].(int)
	if !isBrief {
		life = 3600
	}
	claims := jwt.MapClaims{"iss": p.URL, "sub": name, "aud": audience, "nonce": nonce, "jti": rand.Text(), "exp": time.Now().Unix() + int64(life)}
	maps.Copy(claims, more)
	signed, _ := jwt.NewWithClaims(jwt.SigningMethodEdDSA, claims).SignedString(p.key) // it fails only on a wrong type of key
	return signed
}
