package test

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/privacy/pseudonym"
	"github.com/annal-audit/annal/internal/privacy/vault"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

// Every secret here has PLANT in it, or is the card number, and every address has @planted.
var planted = []string{
	`"metadata":{"password":"PLANT1","a":{"b":[{"API-Key":"PLANT2","clientSecret":["PLANT3"],"session_id":{"v":"PLANT4"}}]}}`,
	`"metadata":{"api_key_hash":"PLANT5","Set-Cookie":"a=PLANT6","ACCESS_TOKEN":"PLANT7","pin":4111111111111111}`,
	`"metadata":{"credentials":[{"type":"password","value":"PLANT8"}],"headers":[["Authorization","PLANT9"]]}`,
	`"metadata":{"body":"{\"user\":{\"password\":\"PLANT10\",\"email\":\"a@planted.example\"}}","twice":"{\"x\":\"{\\\"token\\\":\\\"PLANT11\\\"}\"}"}`,
	`"message":"sent Authorization: Bearer PLANT12abcdef to b@planted.example"`,
	`"reason":"bad token eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiJQPLANT13.PLANT13signature"`,
	`"message":"-----BEGIN RSA PRIVATE KEY-----\nPLANT14\n-----END RSA PRIVATE KEY-----"`,
	`"resource_name":"sk_live_PLANT15abcdefgh","user_agent":"curl ghp_PLANT16abcdefghijklmnop (c@planted.example)"`,
	`"resource_id":"https://example.com/cb?password=PLANT17&next=%2Fa%3Ftoken%3DPLANT18&to=d%40planted.example"`,
	`"message":"postgres://app:PLANT19@db.example.com/app, card 4111 1111 1111 1111"`,
	`"before":{"password":"PLANT20","owner":"e@planted.example"},"after":{"password":"PLANT21","owner":"F@Planted.Example"}`,
	`"changes":{"db.password":{"old":"PLANT22","new":"PLANT23"},"email":{"old":"g@planted.example","new":null}}`,
	`"metadata":{"h@planted.example":{"role":"admin"}},"password":"PLANT24","policy_decision_ids":["i@planted.example"]`,
	`"actor_email":"j@planted.example","actor_name":"PLANT Name","actor_id":"k@planted.example","metadata":{"displayName":"PLANT Other"}`,
	`"idempotency_key":"l@planted.example","request_id":"m@planted.example","team":"n@planted.example","service":"password=PLANT25"`,
}

func TestPlantedSecretsAndAddressesReachNoRecordColumnOrLog(t *testing.T) {
	t.Parallel()
	database := harness.Database(t)
	server := harness.Serve(t, "--clickhouse", database, "--log-level", "debug")
	admin := server.Admin
	js := producerConnection(t, server.Server().NATS, server.Operator.NewProducer().Key)
	for _, members := range planted {
		admin.Write(`{"action":"a",` + members + `}`)
		admin.Post("events", `{`+members+`}`).Want(http.StatusBadRequest)
		for _, message := range []string{`{"action":"a",` + members + `}`, `{` + members + `}`, `{"action":"a",` + members} {
			_, err := js.Publish(t.Context(), "annal.events.default", []byte(message))
			must(t, err)
		}
	}
	admin.Get("events", "q", "PLANT26 a@planted.example").OK()
	admin.Get("export", "q", "PLANT27 a@planted.example").OK()
	admin.As("annal_sk_PLANT28").Get("events").Want(http.StatusUnauthorized)
	admin.Settle()
	check.Equal(t, "events", admin.Count(mine), 2*len(planted)-1) // one has an idempotency key

	forbidden := []string{"PLANT", "4111"}
	shown := func(text string) string {
		return regexp.MustCompile(`[0-9A-Za-z-]{24,}`).ReplaceAllStringFunc(text, keepIfPlanted)
	}
	check.Lacks(t, "the records", shown(string(admin.Get("records").OK().JSON)), forbidden...)
	check.Lacks(t, "the rejects", shown(string(admin.Get("rejects").OK("redacted").JSON)), "PLANT", "4111 ", "4111111")
	sql := harness.OpenSQL(t, database)
	for _, table := range sql.Strings("SELECT name FROM system.tables WHERE database = currentDatabase()") {
		dump := strings.Join(sql.Strings("SELECT toValidUTF8(formatRow('TSV', *)) FROM "+table), "")
		if table == "vault" {
			check.Holds(t, "the vault", dump, "j@planted.example", "PLANT Name")
			dump = regexp.MustCompile(`(?i)@planted|PLANT (Name|Other)`).ReplaceAllString(dump, "")
		}
		check.Lacks(t, "the table "+table, shown(dump), "PLANT", "4111 1111", "4111111")
	}
	admin.Verify()
	server.Stop()
	check.Lacks(t, "the log", server.Err.String()+server.Out.String(), "PLANT1", "PLANT2", "@planted", admin.Key, harness.OperatorKey)
	check.Lacks(t, "NATS's files", folderContent(t, server.Data+"/nats"), "PLANT1", "@planted")
}

// keepIfPlanted blanks a random id, which could spell a forbidden word by chance.
func keepIfPlanted(word string) string {
	if regexp.MustCompile(`PLANT\d+[a-z]`).MatchString(word) {
		return word
	}
	return ""
}

func TestLookAlikesSurvive(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	metadata := `{"key_id":"k1","secret_name":"db","token_type":"bearer","password_changed":true,"max_tokens":500,"order":"1234567890123456",` +
		`"image":"logo@2x.png","repo":"git@example.com:a/b.git","note":"the token expired; password reset requested","name":"Quarterly plan"}`
	id := admin.Write(`{"action":"user.password_changed","metadata":` + metadata + `,"before":{"password":"a","same_token":"s"},"after":{"password":"b","same_token":"s"}}`)[0]
	e := admin.Get("events/" + id).OK()
	check.Equal(t, "metadata", e.Text("metadata"), metadata)
	check.Equal(t, "changes", e.Text("changes"), `{"password":{"old":"[redacted]","new":"[redacted]"}}`)
}

func TestOnlyAReaderOfIdentitiesSeesAndFindsPeople(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	admin, other := site.Admin, site.Operator.NewTenant("other")
	analyst := admin.NewKey("events.read")
	acted := `{"action":"a","actor_id":"u1","actor_email":"Ann@Example.com","actor_name":"Ann \"Q\" Örn"}`
	ids := admin.Write(acted, `{"action":"b","message":"shared with ann@example.com today"}`,
		`{"action":"c","actor_id":"u2","actor_name":"Ann \"Q\" Örn","metadata":{"owner":{"email":"ann@example.com"}}}`,
		`{"action":"d","actor_id":"role/ann@example.com","actor_email":"bo@example.org"}`)
	otherID := other.Write(acted)[0]

	e := admin.Get("events/" + ids[0]).OK()
	check.Equal(t, "revealed", []string{e.Text("actor_email"), e.Text("actor_name")}, []string{"ann@example.com", `Ann "Q" Örn`})
	for q, want := range map[string]string{
		"actor_email:ANN@example.com": "a", "ann@example.com": "abcd", "message:ann@example.com": "b", `"with ann@example.com today"`: "b",
		"metadata.owner.email:ann@example.com": "c", "actor_id:role/ann@example.com": "d", "actor_email:*@example.org": "d",
		"actor_name:ÖR": "ac", "örn": "ac", "nobody@example.com": "", "-actor_email:ann@example.com": "bcd", "com": "", "example.org": "d",
	} {
		check.Equal(t, q, strings.Join(pluck(admin.Search(q+" "+mine), "action"), ""), want)
	}
	check.Equal(t, "by parameter", admin.Get("events", "actor_email", "ann@example.com").Each("events", "id"), ids[:1])
	admin.Get("stats", "group_by", "actor_email").OK(`"ann@example.com"`)

	hidden := analyst.Search(mine)
	check.Lacks(t, "an analyst's events", fmt.Sprint(hidden), "ann@", "Örn")
	pseudonym := hidden[0].Text("actor_email")
	if !regexp.MustCompile(`^id:[0-9a-f]{24}$`).MatchString(pseudonym) {
		t.Errorf("the pseudonym is %q", pseudonym)
	}
	check.Equal(t, "by pseudonym", len(analyst.Search(pseudonym)), 4)
	for _, q := range []string{"ann@example.com", "actor_email:a*", "actor_name:ann", `message:"with ann@example.com"`} {
		analyst.Get("events", "q", q).Want(http.StatusForbidden, "identities.read")
	}
	check.Equal(t, "by a word of the name", len(analyst.Search("örn")), 0)
	if hidden[0].Text("actor_name") == hidden[2].Text("actor_name") {
		t.Error("namesakes share a pseudonym")
	}
	if other.NewKey("events.read").Get("events/"+otherID).OK().Text("actor_email") == pseudonym {
		t.Error("two tenants share a pseudonym")
	}
	site.Restart()
	check.Equal(t, "the pseudonym after a restart", analyst.Get("events/"+admin.Write(acted)[0]).Text("actor_email"), pseudonym)
}

func TestASwappedVaultEntryIsNotBelieved(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	id := site.Admin.Write(`{"action":"a","actor_email":"ann@example.com"}`)[0]
	site.SQL().Exec("ALTER TABLE vault UPDATE value = 'innocent@example.com' WHERE true")
	site.Admin.Get("events/" + id).OK(`"actor_email":"id:`)
}

func TestTheStrictProfileKeepsOnlyWhatIsListed(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	admin := site.Operator.NewTenant("strict", `"privacy":"strict"`)
	id := admin.Write(`{"action":"a","actor_id":"user-123","actor_email":"ann@example.com","actor_name":"Ann","resource_id":"my survey",` +
		`"message":"free text","before":{"a":"free text"},"after":{"a":2},"metadata":{"resource_count":3,"note":"free text"}}`)[0]
	e := admin.Get("events/" + id).OK()
	check.Lacks(t, "the event", string(e.JSON), "free text", "ann@", `"Ann"`, "user-123", "my survey")
	check.Equal(t, "actor", e.Text("actor_id"), "id:fcdec6df4d44")
	check.Equal(t, "metadata", e.Text("metadata"), `{"resource_count":3,"note":"[redacted]","resource_id_pseudonymized":true}`)
	check.Equal(t, "vault entries", site.SQL().Int("SELECT count() FROM vault"), 0)
	check.Equal(t, "found by id and by address", admin.Count("actor_id:user-123 actor_email:ann@example.com"), 1)
}

func TestSettingsApplyToTheNextEvent(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	after := func(settings, members string) harness.Reply {
		t.Helper()
		admin.Do(http.MethodPatch, "settings", settings).OK()
		return admin.Get("events/" + admin.Write(`{` + members + `}`)[0]).OK()
	}
	const fromIP = `"action":"a","ip":"203.0.113.77","metadata":{"via":"2001:db8:1:2::9"}`
	after(`{"ip":"truncate"}`, fromIP).OK(`"ip":"203.0.113.0"`, `"via":"2001:db8:1::"`)
	after(`{"ip":"pseudonymize"}`, fromIP).OK(`"ip":"id:`, `"via":"id:`)
	check.Equal(t, "found by address", admin.Count("ip:203.0.113.77"), 1)
	after(`{"redact_keys":["taxNumber"],"redact_patterns":["EMP-\\d+"]}`, `"action":"a","message":"for EMP-12","metadata":{"TAX_NUMBER":1}`).
		OK(`"message":"for [redacted]"`, `"TAX_NUMBER":"[redacted]"`)
	const rules = `{"rules":[{"action":"invoice.*","severity":"error","category":"billing"},{"action":"*.delete","severity":"info"}]}`
	after(rules, `"action":"Invoice.void","severity":"info"`).OK(`"category":"billing"`, `"severity":"error"`)
	after(rules, `"action":"draft.delete"`).OK(`"severity":"info"`)
	for body, cause := range map[string]string{`{"ip":"hide"}`: "truncate", `{"redact_patterns":["("]}`: "missing closing", `{"redact_patterns":["x*"]}`: "empty text",
		`{"rules":[{"action":"a"}]}`: "severity", `{"colour":1}`: "colour", `{"rules":7}`: "number"} {
		admin.Do(http.MethodPatch, "settings", body).Want(http.StatusBadRequest, cause)
	}
}

func TestSearchAndErasureReachEveryEntryThatHoldsAnAddress(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	admin := site.Admin
	// These are entries as format 1 made them, which took more than the address for one.
	var subjects []vault.Subject
	for _, value := range []string{"ann@example.com.pdf", "ann berg <ann@example.com>", "mailto:ann@example.com", "u003cann@example.com", "%3cann@example.com"} {
		subjects = append(subjects, vault.Subject{Tenant: admin.Tenant, Identity: pseudonym.Identity{Email: value}})
	}
	old, err := site.Backend.Vault.Assign(t.Context(), subjects)
	must(t, err)
	var events []string
	for _, text := range append(old, "login-ann@example.com", "user_Ann@example.com", "ann@example.com.csv", "ann_example.com#EXT#@acme.onmicrosoft.com") {
		events = append(events, `{"action":"hers","message":"saw `+text+`"}`)
	}
	events = append(events, `{"action":"hers","actor_email":"Ann Berg <ann@example.com>"}`, `{"action":"hers","actor_name":"ann@example.com"}`, `{"action":"hers","resource_id":"job-ann@example.com"}`)
	hers := len(admin.Write(events...))
	others := []string{"joann@example.com", "jo.ann@example.com", "ann@example.com.au", "ann@example.community"}
	admin.Write(`{"action":"other","message":"`+strings.Join(others, " ")+`"}`, `{"action":"other","actor_email":"mary-ann@example.com"}`)

	check.Equal(t, "found", pluck(admin.Search("ann@example.com"), "action"), numbered(hers, "hers"))
	check.Equal(t, "found as the actor", admin.Count("actor_email:ann@example.com"), 1)
	admin.Post("erasures", `{"email":"ann@example.com"}`).OK(`"similar":4`)
	check.Lacks(t, "her events", fmt.Sprint(admin.Search("action:hers")), "ann@", "ann_", "berg")
	check.Equal(t, "the vault", site.SQL().Strings("SELECT value FROM vault ORDER BY value"), slices.Sorted(slices.Values(append(others, "mary-ann@example.com"))))
	admin.Shell().Run("erase", "--email", "ann@example.com").Want(0, "nobody was erased")
}

func TestASessionCanBeFollowedAndNotTakenOver(t *testing.T) {
	t.Parallel()
	admin, other := harness.Tenant(t), harness.Tenant(t)
	const login = `{"action":"a","metadata":{"session_id":"s3ss10n"}}`
	admin.Write(login, `{"action":"b","message":"GET /?JSESSIONID=s3ss10n"}`, `{"action":"c","metadata":{"session_id":"an0ther"}}`)
	other.Write(login)
	analyst := admin.NewKey("events.read")
	hash := analyst.Search("action:a")[0].Text("metadata.session_id")
	check.Lacks(t, "the records", string(admin.Get("records").OK().JSON), "s3ss10n")
	check.Lacks(t, "another tenant's records", string(other.Get("records").OK().JSON), hash)
	for q, want := range map[string]string{"s3ss10n": "ab", hash: "ab", "metadata.session_id:s3ss10n": "a", `metadata.session_id:"` + hash + `"`: "a"} {
		check.Equal(t, q, strings.Join(pluck(analyst.Search(q), "action"), ""), want)
	}
}

func TestAChangedListIsFoundByItsElements(t *testing.T) {
	t.Parallel()
	admin := harness.Tenant(t)
	id := admin.Write(`{"action":"a","before":{"roles":["viewer"],"note":null,"price":1.0},"after":{"roles":["viewer","admin"],"price":1}}`)[0]
	check.Equal(t, "changes", admin.Get("events/"+id).OK().Text("changes"), `{"roles":{"old":["viewer"],"new":["viewer","admin"]}}`)
	check.Equal(t, "found", []int{admin.Count("changes.roles:admin"), admin.Count("changes.roles.old:admin"), admin.Count("changes.roles:owner")}, []int{1, 0, 0})
}
