package test

import (
	"net/http"
	"testing"

	"github.com/annal-audit/annal/internal/node"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func TestAPlatformEmbedsTheLog(t *testing.T) {
	t.Parallel()
	site := harness.Start(t, func(cfg *node.Config) { cfg.CORSOrigins = []string{"https://app.example.com"} })
	for name, test := range map[string]func(*testing.T, *harness.Site){
		"a token's acts are its user's": aTokenNamesItsUser, "only listed origins may call": onlyListedOriginsCall,
	} {
		t.Run(name, func(t *testing.T) { test(t, site) })
	}
}

func aTokenNamesItsUser(t *testing.T, site *harness.Site) {
	admin := site.Operator.For(t).NewTenant("acme")
	operator := site.Operator.For(t).In("acme")
	admin.Write(`{"action":"a","team":"blue"}`)
	for _, user := range []string{"u_42", "ann@example.com"} {
		holder := admin.As(operator.Post("viewer-tokens", map[string]string{"q": "team:blue", "actor_id": user, "label": "Team Blue"}).Want(http.StatusCreated).Text("token"))
		holder.Get("/v1/me").OK(`"tenant_id":"acme"`, `"kind":"viewer_token"`, `"actor_id":"`+user, `"label":"Team Blue"`)
		for _, path := range []string{"events", "feed", "export"} {
			holder.Get(path).OK()
		}
		for _, path := range []string{"keys", "destinations", "/v1/events", "/v1/stats", "/v1/tenants", "/v1/pipeline"} {
			holder.Get(path).Want(http.StatusForbidden)
		}
		admin.Settle()
		acts := admin.Search("outcome:success actor_type:user created_by:operator actor_id:" + user)
		check.Equal(t, "the acts of "+user, pluck(acts, "action"), []string{"export.read", "export.events"})
		check.Equal(t, "their denials", admin.Count("outcome:denied actor_id:"+user), 6)
		check.Equal(t, "their tokens", admin.Count("action:auth.viewer_token.create impersonated_user_id:"+user), 1)
		check.Lacks(t, "standard output", site.Audit.String(), user)
	}
	check.Equal(t, "the operator's visits", pluck(admin.Search("action:super_admin.access"), "metadata.request_method"), []string{http.MethodPost})
	check.Lacks(t, "the records", string(admin.Get("records").OK().JSON), "ann@example.com")
	for _, body := range []string{`{"actor_id":" "}`, `{"actor_id":"a\nb"}`, `{"actor_id":7}`, `{"scopes":["settings.manage"]}`} {
		admin.Post("viewer-tokens", body).Want(http.StatusBadRequest)
	}
	admin.Shell().Run("key", "viewer-token", "team:blue", "--actor", "u_7", "--ttl", "1h").Want(0, "/#tenant=acme&token=")
	admin.Shell().Run("key", "whoami").Want(0, "acme", "destinations.manage")
}

func onlyListedOriginsCall(t *testing.T, site *harness.Site) {
	const allowOrigin = "Access-Control-Allow-Origin"
	page := site.Admin.For(t).With("Origin", "https://app.example.com")
	asks := page.As("").With("Access-Control-Request-Method", "POST").With("Access-Control-Request-Headers", "authorization,content-type")
	answer := asks.Do(http.MethodOptions, "exports", nil).Want(http.StatusNoContent).Header
	check.Equal(t, "the preflight", []string{answer.Get(allowOrigin), answer.Get("Access-Control-Allow-Methods"), answer.Get("Access-Control-Allow-Headers"), answer.Get("Access-Control-Allow-Credentials")},
		[]string{"https://app.example.com", "POST", "authorization,content-type", ""})
	for _, reply := range []harness.Reply{page.Get("events").OK(), page.As("wrong").Get("events"), page.Get("events", "q", "("), page.Get("/nowhere")} {
		check.Equal(t, "the headers", []string{reply.Header.Get(allowOrigin), reply.Header.Get("Vary")}, []string{"https://app.example.com", "Origin"})
	}
	for _, reply := range []harness.Reply{
		page.With("Origin", "https://example.net").Get("events"), page.Get("/metrics"),
		asks.With("Origin", "https://example.net").Do(http.MethodOptions, "exports", nil).Want(http.StatusForbidden, "--cors-origins"),
	} {
		check.Equal(t, "the allowed origin", reply.Header.Get(allowOrigin), "")
	}
}

func TestTheScopeForDestinationsManagesNothingElse(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	admin.NewKey("events.read").Post("viewer-tokens", `{"scopes":["destinations.manage"]}`).Want(http.StatusForbidden, "destinations.manage")
	token := admin.NewKey("settings.manage").Post("viewer-tokens", `{"scopes":["destinations.manage"]}`).Want(http.StatusCreated).Text("token")
	for _, holder := range []harness.Caller{admin.As(token), admin.NewKey("destinations.manage")} {
		holder.Get("me").OK(`"scopes":["events.read","destinations.manage"]`)
		holder.Get("destinations").OK()
		for _, path := range []string{"keys", "settings", "retention", "holds"} {
			holder.Get(path).Want(http.StatusForbidden)
		}
	}
}

func TestARefusedViewerTokenIsLoggedAsOne(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	brief := admin.As(admin.Post("viewer-tokens", `{"ttl_seconds":1}`).Want(http.StatusCreated).Text("token"))
	eventually(t, "the token has expired", func() bool { return brief.Get("events").Status == http.StatusUnauthorized })
	admin.Settle()
	check.Equal(t, "denials", pluck(admin.Search("outcome:denied"), "action"), []string{"auth.viewer_token.denied"})
	admin.As("").Get("/v1/sign-in").OK(`"authorization_url":null`)
}
