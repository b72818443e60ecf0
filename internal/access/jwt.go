package access

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/annal-audit/annal/internal/event"
)

// JWTConfig says which JWTs are accepted. With the zero value, none are.
type JWTConfig struct {
	Issuer, Audience string // of an OIDC provider
	Secret           string // for HS256
	// ClientID is the viewer's at that provider, and Audience if empty. ClientSecret is empty for a public client.
	ClientID, ClientSecret string
	// Scopes are what the viewer asks the provider for, beside openid.
	Scopes []string
	// Claims maps Annal's name of a claim to the provider's, which may be a dotted path.
	Claims map[string]string
}

var claimNames = []string{"sub", "tenant_id", "permissions", "app_id", "teams", "org_admin", "super_admin", "console"}

const (
	minSecret = 32
	clockSkew = 5 * time.Second
)

type tokens struct {
	cfg    JWTConfig
	issuer *issuer
}

func newTokens(cfg JWTConfig) (*tokens, error) {
	for name := range cfg.Claims {
		if !slices.Contains(claimNames, name) {
			return nil, fmt.Errorf("--jwt-claim: %q is not one of %s", name, strings.Join(claimNames, ", "))
		}
	}
	t := &tokens{cfg: cfg}
	switch {
	case cfg.Secret != "" && len(cfg.Secret) < minSecret:
		return nil, fmt.Errorf("--jwt-secret must have at least %d characters, because anyone with a token can try to guess it", minSecret)
	case (cfg.Issuer == "") != (cfg.Audience == ""):
		return nil, errors.New("--oidc-issuer and --oidc-audience go together")
	case cfg.Issuer == "" && (cfg.ClientID+cfg.ClientSecret != "" || len(cfg.Scopes) > 0):
		return nil, errors.New("--oidc-client-id, --oidc-scopes and ANNAL_OIDC_CLIENT_SECRET need --oidc-issuer")
	case cfg.Issuer != "":
		t.issuer = newIssuer(cfg.Issuer)
	}
	return t, nil
}

// open picks the verifier by the token's algorithm. Each accepts only its own
// algorithms, so a public key is never taken for a shared secret.
func (t *tokens) open(ctx context.Context, token string) (*Principal, error) {
	claims := jwt.MapClaims{}
	parsed, _, err := jwt.NewParser(jwt.WithJSONNumber()).ParseUnverified(token, claims)
	if err != nil {
		return nil, errUnknown
	}
	switch algorithm := parsed.Method.Alg(); {
	case algorithm == "HS256" && t.cfg.Secret != "":
		_, err = jwt.Parse(token, func(*jwt.Token) (any, error) { return []byte(t.cfg.Secret), nil },
			jwt.WithValidMethods([]string{"HS256"}), jwt.WithExpirationRequired(), jwt.WithLeeway(clockSkew))
		if err != nil {
			return nil, &Refusal{Reason: err.Error()}
		}
	case t.issuer != nil && slices.Contains(issuerAlgorithms, algorithm):
		if _, err := t.issuer.verify(ctx, token, t.cfg.Audience); err != nil {
			return nil, err
		}
	default:
		return nil, &Refusal{Reason: "this server accepts no token with the algorithm " + algorithm}
	}
	return t.principal(claims)
}

func (t *tokens) principal(claims jwt.MapClaims) (*Principal, error) {
	p := &Principal{Kind: User, OrgAdmin: t.claim(claims, "org_admin") == true, SuperAdmin: t.claim(claims, "super_admin") == true,
		Console: t.claim(claims, "console") == true}
	if end, _ := claims.GetExpirationTime(); end != nil {
		p.TokenEnd = end.Time
	}
	for name, into := range map[string]*string{"sub": &p.Subject, "tenant_id": &p.Tenant, "app_id": &p.AppID} {
		switch value := t.claim(claims, name).(type) {
		case nil:
		case string:
			*into = value
		case json.Number:
			*into = value.String()
		default: // ignoring an app_id would widen what the token reads
			return nil, &Refusal{Reason: "the token's " + name + " claim is not a string"}
		}
	}
	p.Teams = list(t.claim(claims, "teams"))
	for _, permission := range list(t.claim(claims, "permissions")) {
		if slices.Contains(Scopes, Scope(permission)) {
			p.Scopes = append(p.Scopes, Scope(permission))
		}
	}
	switch {
	case p.Subject == "":
		return nil, &Refusal{Reason: "the token has no sub claim"}
	case event.CheckTenantID(p.Tenant) != nil && (p.Tenant != "" || !p.SuperAdmin):
		return nil, &Refusal{Reason: "the token has no valid " + cmp.Or(t.cfg.Claims["tenant_id"], "tenant_id") + " claim"}
	}
	return p, nil
}

func (t *tokens) claim(claims map[string]any, name string) any {
	name = cmp.Or(t.cfg.Claims[name], name)
	if value, ok := claims[name]; ok {
		return value
	}
	var value any = claims
	for step := range strings.SplitSeq(name, ".") {
		object, _ := value.(map[string]any)
		value = object[step]
	}
	return value
}

// list reads an array of strings, or a string of words as OAuth's scope claim is.
func list(claim any) (items []string) {
	if words, ok := claim.(string); ok {
		return strings.Fields(words)
	}
	values, _ := claim.([]any)
	for _, value := range values {
		if item, ok := value.(string); ok {
			items = append(items, item)
		}
	}
	return items
}
