package test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

const (
	jwtSecret = "a-shared-secret-of-32-characters"
	audience  = "annal"
)

// An issuer is an OIDC provider with one key at a time.
type issuer struct {
	*httptest.Server
	key atomic.Pointer[rsa.PrivateKey]
}

func newIssuer(t testing.TB) *issuer {
	i := &issuer{}
	i.rotate(t)
	i.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var body any = map[string]string{"issuer": i.URL, "jwks_uri": i.URL + "/keys"}
		if r.URL.Path == "/keys" {
			body = jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: &i.key.Load().PublicKey, KeyID: i.keyID(), Algorithm: "RS256", Use: "sig"}}}
		}
		_ = json.NewEncoder(w).Encode(body)
	}))
	t.Cleanup(i.Close)
	return i
}

func (i *issuer) rotate(t testing.TB) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	must(t, err)
	i.key.Store(key)
}

func (i *issuer) keyID() string { return i.key.Load().N.Text(16)[:8] }

type claims = jwt.MapClaims

func (i *issuer) sign(method jwt.SigningMethod, key any, changes claims) string {
	all := claims{"iss": i.URL, "aud": audience, "sub": "user-123", "exp": time.Now().Add(time.Hour).Unix(), "tenant_id": "default", "permissions": strings.Fields(harness.AllScopes)}
	maps.Copy(all, changes)
	maps.DeleteFunc(all, func(_ string, value any) bool { return value == nil })
	token := jwt.NewWithClaims(method, all)
	token.Header["kid"] = i.keyID()
	signed, _ := token.SignedString(key)
	return signed
}

func (i *issuer) token(changes claims) string {
	return i.sign(jwt.SigningMethodRS256, i.key.Load(), changes)
}

func sharedSecretToken(changes claims) string {
	all := claims{"sub": "user-123", "exp": time.Now().Add(time.Hour).Unix(), "tenant_id": "default", "permissions": []string{"events.read"}}
	maps.Copy(all, changes)
	signed, _ := jwt.NewWithClaims(jwt.SigningMethodHS256, all).SignedString([]byte(jwtSecret))
	return signed
}

func (i *issuer) trusted(cfg *node.Config) {
	cfg.JWT = access.JWTConfig{Issuer: i.URL, Audience: audience, Secret: jwtSecret}
}

// A documented route is one from the OpenAPI document, with what its summary says that it needs.
type documented struct{ method, path, needs string }

func documentedRoutes() (routes []documented) {
	for path, item := range harness.Contract().Paths.Map() {
		for method, operation := range item.Operations() {
			route := documented{method: method, path: path}
			if match := regexp.MustCompile(`\(([a-z.]+)\)$`).FindStringSubmatch(operation.Summary); match != nil {
				route.needs = match[1]
			}
			routes = append(routes, route)
		}
	}
	return routes
}

func TestTheOpenAPIDocumentHasEveryRouteAndParameter(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	must(t, harness.Contract().Validate(t.Context()))
	check.Holds(t, "the served document", string(site.Admin.As("").Get("/openapi.json").OK().JSON), `"openapi":"3.1.0"`)
	var served, described []string
	for _, route := range site.Routes {
		parameters := strings.Fields(strings.ReplaceAll(strings.Join(route.Params, " "), "...", ""))
		slices.Sort(parameters)
		served = append(served, fmt.Sprint(route.Method, " ", strings.Replace(route.Path, "{$}", "", 1), parameters))
	}
	for _, route := range documentedRoutes() {
		var parameters []string
		for _, parameter := range harness.Contract().Paths.Value(route.path).GetOperation(route.method).Parameters {
			if parameter.Value.In == "query" {
				parameters = append(parameters, parameter.Value.Name)
			}
		}
		slices.Sort(parameters)
		described = append(described, fmt.Sprint(route.method, " ", route.path, parameters))
	}
	for _, route := range served {
		if !slices.Contains(described, route) {
			t.Errorf("the document lacks %s", route)
		}
	}
	check.Equal(t, "routes in the document", len(described), len(served))
}

func TestEveryRouteRefusesEveryWrongCredential(t *testing.T) {
	t.Parallel()
	oidc := newIssuer(t)
	site := harness.Start(t, oidc.trusted)
	admin := site.Admin
	id := admin.Write(`{"action":"victim.action"}`)[0]
	foreigner, producer := site.Operator.NewTenant("other").In("default"), site.Operator.NewProducer()
	doomed := admin.Post("keys", `{"name":"x","scopes":["events.write","identities.read","settings.manage"]}`).Want(http.StatusCreated)
	admin.Do(http.MethodDelete, "keys/"+doomed.Text("id"), nil).Want(http.StatusNoContent)
	publicKey, err := x509.MarshalPKIXPublicKey(&oidc.key.Load().PublicKey)
	must(t, err)
	stranger := newIssuer(t)
	invalid := map[string]string{
		"no key":                   "",
		"a revoked key":            doomed.Text("secret"),
		"a guessed key":            admin.Key[:len(admin.Key)-4] + "0000",
		"an expired token":         oidc.token(claims{"exp": time.Now().Add(-time.Minute).Unix()}),
		"a token without expiry":   oidc.token(claims{"exp": nil}),
		"an unsigned token":        oidc.sign(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, nil),
		"the wrong audience":       oidc.token(claims{"aud": "another-service"}),
		"the wrong issuer":         oidc.token(claims{"iss": stranger.URL}),
		"the public key as secret": oidc.sign(jwt.SigningMethodHS256, publicKey, nil),
		"another HMAC":             oidc.sign(jwt.SigningMethodHS512, []byte(jwtSecret), nil),
		"an expired HS256 token":   sharedSecretToken(claims{"exp": 1}),
		"a token without a tenant": oidc.token(claims{"tenant_id": nil}),
	}
	lacking := map[string]harness.Caller{
		"events.write":        admin.NewKey("identities.read settings.manage"),
		"events.read":         admin.NewKey("events.write identities.read"),
		"settings.manage":     admin.NewKey("events.write events.read identities.read"),
		"destinations.manage": admin.NewKey("events.write events.read identities.read"),
		"operator":            admin,
	}
	public := 0
	for _, route := range documentedRoutes() {
		path := strings.NewReplacer("{tenant}", "default", "{id}", id, "{file}", "viewer.css", "{action}", "a", "{project}", "p").Replace(route.path)
		try := func(who string, c harness.Caller, want ...int) {
			t.Helper()
			if reply := c.Do(route.method, path, nil); !slices.Contains(want, reply.Status) || strings.Contains(string(reply.JSON), "victim") {
				t.Errorf("%s %s with %s: got %d, want %v: %.200s", route.method, route.path, who, reply.Status, want, reply.JSON)
			}
		}
		if route.needs == "" {
			public++
			try("no key", admin.As(""), map[string]int{http.MethodGet: http.StatusOK, http.MethodPost: http.StatusBadRequest}[route.method])
			continue
		}
		for who, credential := range invalid {
			try(who, admin.As(credential), http.StatusUnauthorized)
		}
		try("a key without the scope", lacking[route.needs], http.StatusForbidden)
		try("another tenant's key", foreigner.With("Annal-Tenant", "default"), http.StatusForbidden)
		try("another tenant's token", admin.As(oidc.token(claims{"tenant_id": "other"})).With("Annal-Tenant", "default"), http.StatusForbidden)
		if !strings.Contains(route.path, "{tenant}") && route.needs != "operator" {
			try("another tenant's key, in its own tenant", foreigner,
				http.StatusOK, http.StatusCreated, http.StatusBadRequest, http.StatusNotFound, http.StatusUnsupportedMediaType, http.StatusUnprocessableEntity)
		}
		if route.needs != "events.write" {
			try("a producer key", producer.With("Annal-Tenant", "default"), http.StatusForbidden)
		}
		if route.needs == "operator" {
			try("a super admin", admin.As(oidc.token(claims{"super_admin": true})), http.StatusForbidden)
			continue
		}
		for _, right := range []harness.Caller{admin, admin.As(oidc.token(nil))} {
			if status := right.Do(route.method, path, nil).Status; status == http.StatusUnauthorized || status == http.StatusForbidden || status >= 500 {
				t.Errorf("%s %s with the right credential: %d", route.method, route.path, status)
			}
		}
	}
	if public > 10 {
		t.Errorf("%d routes need no credential", public)
	}
}

func TestAnAppsCredentialSeesOnlyThatAppOnEveryRoute(t *testing.T) {
	t.Parallel()
	oidc := newIssuer(t)
	site := harness.Start(t, oidc.trusted)
	hidden := `{"action":"api_key.hidden","actor_id":"hidden","team":"t","resource_id":"hidden","metadata":{"key_type":"pk"}}`
	ids := append(site.Admin.Write(hidden), site.Admin.NewKey("events.write", `"app_id":"other"`).Write(hidden)...)
	job := site.Admin.Post("exports", nil).Want(http.StatusAccepted).Text("id")
	for _, app := range []harness.Caller{site.Admin.NewKey(harness.AllScopes, `"app_id":"billing"`), site.Admin.As(oidc.token(claims{"app_id": "billing", "org_admin": true}))} {
		own := app.Write(`{"action":"api_key.own","team":"t","resource_id":"own","app_id":"other"}`)[0]
		check.Equal(t, "the stamped app", app.Get("events/"+own).OK().Text("app_id"), "billing")
		lists := 0
		for _, route := range documentedRoutes() {
			if route.needs != "events.read" && route.needs != "settings.manage" {
				continue
			}
			for _, id := range append(ids, job) {
				path := strings.NewReplacer("{tenant}", "default", "{id}", id, "api-keys/events", "api-keys/events?team=t", "}/stats", "").Replace(route.path)
				if strings.HasSuffix(path, "default/stats") {
					path += "?group_by=action"
				}
				reply := app.Do(route.method, path, nil)
				check.Lacks(t, route.method+" "+path, string(reply.JSON), "hidden")
				if strings.Contains(route.path, "{id}") && reply.Status < 400 {
					t.Errorf("%s %s: %d", route.method, path, reply.Status)
				}
				if strings.Contains(string(reply.JSON), "own") && id == job {
					lists++
				}
			}
		}
		if lists < 14 {
			t.Errorf("only %d routes showed the app's own event", lists)
		}
		check.Lacks(t, "a bundle", string(app.Get("export", "format", "bundle").OK("api_key.own").JSON), "hidden")
		for _, path := range []string{"records", "checkpoint", "consistency", "rejects", "settings", "retention", "holds"} {
			app.Get(path).Want(http.StatusForbidden, "whole tenant")
		}
		app.Post("verify", nil).Want(http.StatusForbidden)
	}
}

func TestNoKeyCanMintAStrongerOne(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	admin := site.Admin
	adminID := admin.Get("keys").OK().Text("keys.0.id")
	manager := admin.NewKey("settings.manage")
	manager.NewKey("events.read")
	for _, body := range []string{`"scopes":["identities.read"]`, `"scopes":["events.read","events.write"]`, `"type":"pk"`} {
		manager.Post("keys", `{"name":"x",`+body+`}`).Want(http.StatusForbidden, "lacks")
	}
	manager.Post("keys/"+adminID+"/rotate", nil).Want(http.StatusForbidden)
	manager.Post("viewer-tokens", `{"scopes":["identities.read"]}`).Want(http.StatusForbidden)
	manager.Post("destinations", `{"type":"webhook","url":"http://127.0.0.1:1","reveal_identities":true}`).Want(http.StatusForbidden)
	admin.Post("keys", `{"name":"x","type":"pk","scopes":["events.read"]}`).Want(http.StatusBadRequest, "only have")
	admin.Post("keys", `{"name":"x","type":"producer"}`).Want(http.StatusBadRequest)
	admin.Post("keys", `{"name":"x","scopes":["root"]}`).Want(http.StatusBadRequest)
	admin.Do(http.MethodPatch, "settings", `{"plan":"free"}`).Want(http.StatusForbidden, "operator")

	app := admin.NewKey(harness.AllScopes, `"app_id":"billing"`)
	app.Post("keys", `{"name":"x","scopes":["events.read"],"app_id":"other"}`).Want(http.StatusForbidden)
	check.Equal(t, "an inherited app", app.Post("keys", `{"name":"x","scopes":["events.read"]}`).Want(http.StatusCreated).Text("app_id"), "billing")
	app.Post("keys/"+adminID+"/rotate", nil).Want(http.StatusNotFound)
	team := admin.NewKey(harness.AllScopes, `"team":"red"`)
	team.Post("keys", `{"name":"x","scopes":["events.read"],"team":"blue"}`).Want(http.StatusForbidden)
	team.Post("keys/"+adminID+"/rotate", nil).Want(http.StatusForbidden)
	site.Operator.NewTenant("other").Do(http.MethodDelete, "keys/"+adminID, nil).Want(http.StatusNotFound)
	check.Lacks(t, "the list of keys", string(admin.Get("keys").OK().JSON), admin.Key, "hash", "secret")
}

func TestARotatedKeyWorksUntilItsGraceEnds(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	created := admin.Post("keys", `{"name":"x","scopes":["events.read"]}`).Want(http.StatusCreated)
	rotate := "keys/" + created.Text("id") + "/rotate"
	old := admin.As(created.Text("secret"))
	renewed := admin.As(admin.Post(rotate, `{"grace_seconds":3600}`).OK().Text("secret"))
	old.Get("events").OK()
	admin.As("").With("Authorization", "ApiKey "+renewed.Key).Get("events").OK()
	admin.Post(rotate, `{"grace_seconds":0}`).OK()
	old.Get("events").Want(http.StatusUnauthorized)
	renewed.Get("events").Want(http.StatusUnauthorized, "grace period is over")
}

func TestTokensFollowTheIssuersKeysAndItsClaimNames(t *testing.T) {
	t.Parallel()
	oidc := newIssuer(t)
	site := harness.Start(t, oidc.trusted, func(cfg *node.Config) {
		cfg.JWT.Claims = map[string]string{"tenant_id": "org.id", "permissions": "https://example.com/scope"}
	})
	named := claims{"tenant_id": nil, "permissions": nil, "org": claims{"id": "default"}, "https://example.com/scope": "openid events.read"}
	before := site.Admin.As(oidc.token(named))
	before.Get("events").OK()
	before.Get("keys").Want(http.StatusForbidden)
	site.Admin.As(sharedSecretToken(named)).Get("events").OK()
	oidc.rotate(t)
	site.Admin.As(oidc.token(named)).Get("events").OK()
	before.Get("events").Want(http.StatusUnauthorized)
}

func TestAnnalAuditsItself(t *testing.T) {
	t.Parallel()
	server := harness.Serve(t, "--clickhouse", harness.Database(t), "--log-level", "error", "--jwt-secret", jwtSecret)
	admin := server.Admin
	key := admin.Post("keys", `{"name":"x","scopes":["events.read"]}`).Want(http.StatusCreated)
	reader := admin.As(admin.Post("keys/"+key.Text("id")+"/rotate", nil).OK().Text("secret"))
	reader.Get("keys").Want(http.StatusForbidden)
	reader.Get("export", "q", "needle").OK()
	admin.Do(http.MethodDelete, "keys/"+key.Text("id"), nil).Want(http.StatusNoContent)
	admin.Do(http.MethodPatch, "settings", `{"ip":"truncate"}`).OK()
	admin.Do(http.MethodPut, "retention", `{"retention_days":90}`).OK()
	server.Operator.Get("events").OK()
	admin.As(sharedSecretToken(claims{"super_admin": true, "tenant_id": "elsewhere"})).Get("stats").OK()
	admin.Settle()
	want := strings.Fields("api_key.create api_key.rotate auth.org_admin.denied export.events api_key.revoke admin.org.update admin.retention.update super_admin.access super_admin.access")
	records := admin.Get("records").OK()
	check.Equal(t, "the chain", pluck(records.Lines(), "action"), want)
	check.Equal(t, "a change", records.Lines()[5].Text("changes"), `{"ip":{"old":"keep","new":"truncate"}}`)
	eventually(t, "the lines are printed", func() bool { return strings.Count(server.Out.String(), "\n") > len(want) })
	lines := harness.JSON(server.Out.String()).Lines()
	check.Equal(t, "standard output", pluck(lines, "audit_event"), append(want, "export.read"))
	check.Equal(t, "the super admin", lines[8].Text("actor_user_ref"), "id:fcdec6df4d44")
	check.Lacks(t, "Annal's own events", string(records.JSON)+server.Out.String(), "needle", reader.Key)
	server.Piping(server.Out.String()).Run("import", "--format", "lumi.audit.v1", "-").Want(0, "10 new, 0 duplicate, 0 rejected")

	for range 300 {
		admin.As("guess").Get("events").Want(http.StatusUnauthorized)
	}
	admin.NewKey("events.write").Get("events").Want(http.StatusForbidden)
	admin.Settle()
	if recorded := admin.Count("action:auth.key.denied"); recorded < 1 || recorded > 40 {
		t.Errorf("%d of 300 denials were recorded", recorded)
	}
	check.Equal(t, "a known key's denial after the flood", admin.Count("action:auth.scope.denied"), 1)
}

func TestAPrivilegedAccessThatCannotBeLoggedIsRefused(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	site.Admin.Write(`{"action":"victim"}`)
	// A stream that takes no message stands for any failure to write.
	for name := range site.Backend.KV.JS.StreamNames(t.Context()).Name() {
		if name == "ANNAL_RAW" || name == "ANNAL_RESERVE" {
			stream, err := site.Backend.KV.JS.Stream(t.Context(), name)
			must(t, err)
			cfg := stream.CachedInfo().Config
			cfg.MaxBytes = 1
			_, err = site.Backend.KV.JS.UpdateStream(t.Context(), cfg)
			must(t, err)
		}
	}
	check.Lacks(t, "the reply", string(site.Operator.Get("events").Want(http.StatusServiceUnavailable, "must be logged").JSON), "victim")
	site.Admin.Get("events").OK("victim")
}

func TestARevokedKeyIsForgottenAndItsTokensStayRefused(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	key := site.Admin.Post("keys", `{"name":"old","scopes":["events.read","settings.manage"]}`).Want(http.StatusCreated)
	token := site.Admin.As(key.Text("secret")).Post("viewer-tokens", `{}`).Want(http.StatusCreated).Text("token")
	site.Admin.As(token).Get("events").OK()
	site.Admin.Do(http.MethodDelete, "keys/"+key.Text("id"), nil).Want(http.StatusNoContent)
	site.Admin.Get("keys").OK(key.Text("id"))

	site.Travel(31 * day)
	site.Restart()
	eventually(t, "it is no longer listed", func() bool { return !strings.Contains(string(site.Admin.Get("keys").OK().JSON), key.Text("id")) })
	site.Admin.As(key.Text("secret")).Get("events").Want(http.StatusUnauthorized)
	site.Admin.As(token).Get("events").Want(http.StatusUnauthorized, "revoked")
	check.Equal(t, "its history", site.Admin.Count("resource_id:"+key.Text("id")+" action:api_key.*"), 2)
}

func TestAnOutageOfTheIssuersKeysIsNoRefusal(t *testing.T) {
	t.Parallel()
	oidc := newIssuer(t)
	answers := oidc.Config.Handler
	var isDown atomic.Bool
	oidc.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if isDown.Load() && !strings.Contains(r.URL.Path, "well-known/openid") {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		answers.ServeHTTP(w, r)
	})
	user := harness.Start(t, oidc.trusted).Admin.As(oidc.token(nil))
	isDown.Store(true)
	user.Get("me").Want(http.StatusServiceUnavailable)
	isDown.Store(false)
	user.Get("me").OK()
}
