package test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/oauth2"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
	"github.com/annal-audit/annal/internal/testkit/provider"
)

const redirectURI = "https://audit.example.com/"

// grantOf does a browser's part at the provider.
func grantOf(t *testing.T, anybody harness.Caller, name string) map[string]string {
	verifier := oauth2.GenerateVerifier()
	asked := url.Values{"redirect_uri": {redirectURI}, "state": {"s"}, "nonce": {"n"}, "login_hint": {name},
		"code_challenge": {oauth2.S256ChallengeFromVerifier(verifier)}, "code_challenge_method": {"S256"}}
	request, err := http.NewRequest(http.MethodGet, anybody.Get("/v1/sign-in").OK().Text("authorization_url")+"&"+asked.Encode(), nil)
	must(t, err)
	response, err := http.DefaultTransport.RoundTrip(request)
	must(t, err)
	defer response.Body.Close()
	back, err := response.Location()
	must(t, err)
	anybody.Get("/?" + back.RawQuery).OK()
	return map[string]string{"code": back.Query().Get("code"), "code_verifier": verifier, "nonce": "n", "redirect_uri": redirectURI}
}

func TestPeopleSignInAtTheProvider(t *testing.T) {
	t.Parallel()
	oidc := provider.Start(t, provider.Config{ClientID: "viewer", Secret: "the-clients-secret", RedirectURI: redirectURI, People: map[string]jwt.MapClaims{
		"ann":      {"tenant_id": "default", "permissions": "events.read"},
		"nobody":   {},
		"writer":   {"tenant_id": "default", "permissions": "events.write"},
		"support":  {"super_admin": true, "permissions": "events.read"},
		"staff":    {"super_admin": true, "console": true, "permissions": "events.read"},
		"customer": {"tenant_id": "default", "console": true, "permissions": "events.read"},
		"app":      {"super_admin": true, "console": true, "permissions": "events.read", "app_id": "billing"},
	}})
	site := harness.Start(t, func(cfg *node.Config) {
		cfg.JWT = access.JWTConfig{Issuer: oidc.URL, Audience: "annal", ClientID: "viewer", ClientSecret: "the-clients-secret"}
	})
	anybody := site.Admin.As("")
	as := func(name string) harness.Caller {
		return anybody.As(anybody.Post("/v1/sign-in", grantOf(t, anybody, name)).OK().Text("token"))
	}
	site.Admin.Write(`{"action":"a","actor_email":"bo@example.com"}`)

	grant := grantOf(t, anybody, "ann")
	session := anybody.Post("/v1/sign-in", grant).OK()
	anybody.As(session.Text("token")).Get("/v1/me").OK(`"tenant_id":"default"`, `"kind":"jwt"`, `"actor_id":"ann"`, `"expires_in":35`)
	anybody.Post("/v1/sign-in", grant).Want(http.StatusUnauthorized, "invalid_grant")
	refresh := map[string]string{"refresh_token": session.Text("refresh_token")}
	anybody.As(anybody.Post("/v1/sign-in", refresh).OK().Text("token")).Get("events").OK()
	anybody.Post("/v1/sign-in", refresh).Want(http.StatusUnauthorized)
	site.Admin.Settle()
	check.Equal(t, "sign-ins", pluck(site.Admin.Search("action:auth.oidc.login"), "actor_id"), []string{"ann"})

	for member, cause := range map[string]string{"nonce": "another sign-in", "code_verifier": "invalid_grant", "redirect_uri": "invalid_grant"} {
		wrong := grantOf(t, anybody, "ann")
		wrong[member] += "x"
		anybody.Post("/v1/sign-in", wrong).Want(http.StatusUnauthorized, cause)
	}
	anybody.Post("/v1/sign-in", grantOf(t, anybody, "nobody")).Want(http.StatusUnauthorized, "no valid tenant_id claim")
	anybody.Post("/v1/sign-in", grantOf(t, anybody, "writer")).Want(http.StatusUnauthorized, "lacks events.read")
	anybody.Post("/v1/sign-in", `{"code":"c"}`).Want(http.StatusBadRequest, "code_verifier")
	anybody.Post("/v1/sign-in", map[string]string{"refresh_token": strings.Repeat("x", 20_000)}).Want(http.StatusRequestEntityTooLarge)
	check.Lacks(t, "the logs", site.Log.String()+site.Audit.String()+string(site.Operator.In("_annal").Get("events").OK().JSON), grant["code"], "the-clients-secret")

	staff, others := as("staff"), []harness.Caller{as("support"), as("customer"), as("app")}
	for _, path := range []string{"/v1/tenants", "/v1/pipeline", "/v1/events", "/v1/stats?group_by=actor_email"} {
		check.Lacks(t, path, string(staff.Get(path).OK().JSON), "bo@example.com")
		for _, other := range others {
			other.Get(path).Want(http.StatusForbidden)
		}
	}
	staff.Get("/v1/events", "q", "bo@example.com").Want(http.StatusForbidden, "identities.read")
	staff.Post("/v1/tenants", `{"id":"mine"}`).Want(http.StatusForbidden)
	staff.In("_annal").Get("events").Want(http.StatusForbidden)

	oidc.Close()
	anybody.Post("/v1/sign-in", refresh).Want(http.StatusServiceUnavailable, "does not answer")
}
