package viewer

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/golang-jwt/jwt/v5"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
	"github.com/annal-audit/annal/internal/testkit/provider"
)

const hostileText = `<img src=x onerror=alert(1)>`

// A platform is an installation with an OIDC provider, and a product of its own that frames the viewer.
type platform struct {
	*harness.Process
	oidc    *provider.Provider
	product *http.ServeMux
	origin  string
}

func TestTheConsoleAndTheEmbed(t *testing.T) {
	s := platform{Process: harness.NewProcess(t, "--clickhouse", harness.Database(t), "--allow-private-destinations", "--oidc-audience", "annal"), product: http.NewServeMux()}
	s.product.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<!doctype html><h1>A product</h1>") })
	product := httptest.NewServer(s.product)
	t.Cleanup(product.Close)
	s.origin = product.URL
	s.oidc = provider.Start(t, provider.Config{ClientID: "annal", RedirectURI: s.Operator.URL("/"), People: map[string]jwt.MapClaims{
		"ann":      {"tenant_id": "people", "permissions": "events.read", "life": 6},
		"staff":    {"super_admin": true, "console": true, "permissions": "events.read"},
		"stranger": {},
	}})
	s.Args = append(s.Args, "--oidc-issuer", s.oidc.URL, "--frame-origins", s.origin, "--cors-origins", s.origin)
	s.Start()
	for name, test := range map[string]func(*testing.T, platform, harness.Caller){
		"the operator finds tenants and people": operates, "people sign in at the provider": signsIn, "a platform frames the log": framesTheLog,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, s, s.Operator.For(t))
		})
	}
}

func operates(t *testing.T, s platform, operator harness.Caller) {
	producer := operator.NewProducer()
	for i, id := range []string{"org-acme", "org-globex", "org-initech"} {
		producer.In(id).Write(harness.Numbered(40-10*i, `{"action":"doc.read","actor_email":"user#@example.com","resource_id":"doc_#"}`)...)
	}
	for i, id := range []string{"org-acme", "org-acme", "org-initech"} {
		producer.In(id).Write(fmt.Sprintf(`{"ts":%q,"action":"user.login","outcome":"denied","actor_email":"mallory@example.net","resource_name":%q}`,
			time.Now().Add(-time.Duration(i)*5*time.Hour).Format(time.RFC3339), hostileText))
	}
	paused := operator.NewTenant("org-paused", `"plan":"business"`)
	paused.Do(http.MethodPatch, "destinations/"+paused.Post("destinations", map[string]any{"type": "webhook", "url": s.origin}).Want(http.StatusCreated).Text("id"), `{"paused":true}`).OK()

	p := open(t, operator.URL("/"))
	p.enter("label", "API key", operator.Key+kb.Enter)
	p.sees(".tile", "Pipeline lag")
	p.enter("input[type=search]", "", "ORG-")
	p.sees(".roster .end", "4 of 4 tenants")
	p.sees(".roster tbody tr:first-child", "org-acme")
	p.sees(".roster tbody tr:first-child [data-column=Events]", "42")
	p.shoot("tenants")
	p.click("th button", "Events")
	p.sees(".roster tbody tr:first-child", "365 days")
	p.click("button", "Only with problems")
	p.sees(".roster .end", "1 of 1 tenant")
	p.click(".roster a", "1 paused destination")
	p.sees("td .badge", "paused")

	p.click("nav a", "Retention")
	p.enter("#days", "", "7"+kb.Enter)
	p.sees("dialog", "deleted for good 7 days after they were stored")
	p.sees("dialog", "Older than that now: 0 events")
	p.shoot("shorten")
	p.press(kb.Escape)
	paused.Get("retention").OK(`"retention_days":365`)
	p.enter("#days", "", "7"+kb.Enter)
	p.click("dialog .primary", "Shorten retention")
	p.sees("main", "Saved")
	p.enter("#days", "", "8"+kb.Enter)
	harness.Eventually(t, "a longer one is saved unasked", func() bool { return paused.Get("retention").Int("retention_days") == 8 })

	p.click(".switch", "org-paused")
	p.sees(".switcher", "org-globex")
	p.shoot("switcher")
	p.press("glo" + kb.Enter)
	p.sees(".switch", "org-globex")
	p.sees("tbody", "user29@example.com")
	p.click(".switch", "")
	p.click(".switcher li", "All tenants")
	p.click("nav a", "Search")
	p.sees("main", "Search across tenants")
	p.expected = []string{"status of 400"}
	p.search("acton:x")
	p.sees("main .failure", "did you mean action?")
	p.search("mallory@example.net")
	p.total("3 events")
	p.sees(".facets", "2 tenants")
	p.sees(".roster", hostileText)
	p.until(`!document.querySelector('img[src=x]')`)
	p.shoot("across")
	p.click(".facets .value", "org-initech")
	p.total("1 event")
	p.click(".roster [data-column=Action]", "user.login")
	p.sees(`[data-field="tenant_id"]`, "org-initech")
	p.eval(`history.back()`)
	p.sees(".facets", "1 tenant")

	// The browser went to three tenants, and a search showed two.
	for id, want := range map[string][2]int{"org-acme": {0, 1}, "org-globex": {1, 0}, "org-initech": {1, 1}, "org-paused": {1, 0}} {
		producer.In(id).Settle()
		const byBrowser = "action:super_admin.access user_agent:mozilla "
		check.Equal(t, "visits and searches in "+id, [2]int{operator.In(id).Count(byBrowser + "-reason:*"), operator.In(id).Count(byBrowser + "reason:*")}, want)
	}
}

func signsIn(t *testing.T, s platform, operator harness.Caller) {
	admin := operator.NewTenant("people")
	history(admin, 20)
	p := open(t, admin.URL("/")+"#q=action:doc.edit")
	p.expected = []string{"status of 401"}
	signInAs := func(name string) {
		p.click("button", "single sign-on")
		p.click("p > a", name)
	}
	p.sees("button", "single sign-on")
	p.shoot("sign-in")
	signInAs("cancel")
	p.sees(".failure", "access_denied")
	signInAs("stranger")
	p.sees(".failure", "no valid tenant_id claim")
	signInAs("ann")
	p.total("10 events")
	p.until(`location.search === '' && (window.stayed = true)`)
	harness.Eventually(t, "the token has been renewed twice", func() bool { return s.oidc.Refreshes() >= 2 })
	p.search("action:doc.*")
	p.total("20 events")
	p.until(`window.stayed && !document.querySelector('.switch')`)
	s.oidc.EndSessions("ann")
	p.until(`(document.querySelector('form.search')?.requestSubmit(), document.querySelector('h1').textContent === 'Sign in')`)

	p.do(chromedp.Navigate(admin.URL("/") + "?code=planted&state=guessed"))
	p.sees(".failure", "not begun in this tab")
	signInAs("staff")
	p.sees(".roster", "people")
	p.until(`!document.body.textContent.includes('New tenant')`)
	p.click("button", "Sign out")
	p.sees("h1", "Sign in")
}

// hostPage returns the page that docs/viewer.md tells a platform to write, for a server.
func hostPage(t *testing.T, server string) string {
	manual, err := os.ReadFile(harness.Root("docs/viewer.md"))
	must(t, err)
	snippet := regexp.MustCompile("(?s)```html\n(.*?)```").FindStringSubmatch(string(manual))[1]
	return "<!doctype html><meta name=viewport content='width=device-width'>" + strings.ReplaceAll(snippet, "https://audit.example.com", server)
}

func framesTheLog(t *testing.T, s platform, operator harness.Caller) {
	admin := operator.NewTenant("framed")
	history(admin, 40)
	var minted atomic.Int32
	var filter atomic.Value
	filter.Store("action:doc.edit")
	s.product.HandleFunc("/audit-token", func(w http.ResponseWriter, _ *http.Request) {
		minted.Add(1)
		reply, _ := operator.In("framed").Try(http.MethodPost, "viewer-tokens", map[string]any{"q": filter.Load(), "actor_id": "u_42", "ttl_seconds": 6,
			"label": "Team Blue " + hostileText, "scopes": []string{"destinations.manage"}})
		fmt.Fprint(w, reply.Text("token"))
	})
	page := hostPage(t, strings.TrimSuffix(admin.URL("/"), "/"))
	s.product.HandleFunc("/audit", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, page) })
	p := open(t, s.origin+"/audit")
	p.expected = []string{"status of 401"}
	until := p.untilInFrame
	const total = `document.querySelector('[aria-busy=false] #total').textContent === %s`
	until(total, "20 events")
	until(`document.querySelector('.top').textContent.includes(%s) && !document.querySelector('img')`, hostileText)
	until(`!/annal|action:doc\.edit|@example/i.test(document.title + document.body.innerText)`)
	until(`getComputedStyle(document.querySelector('nav [aria-current]')).color === 'rgb(0, 121, 107)'`)
	p.shoot("embed")

	until(`window.stayed = true`)
	before := minted.Load()
	harness.Eventually(t, "the first token has expired", func() bool { return minted.Load() >= before+3 })
	until(`(location.hash += '&q=resource_id:doc_1*', true)`)
	until(total, "6 events")
	until(`(document.querySelector('nav a:last-child').click(), window.stayed && document.querySelector('main').textContent.includes('New destination'))`)
	p.shoot("embed-destinations")
	until(`(history.back(), true)`)

	// A token for something else leaves nothing of the old one's on the page.
	filter.Store("resource_id:doc_10")
	until(`!window.stayed && `+total, "1 event")
	admin.Settle()
	check.Equal(t, "reads as the operator", admin.Count("action:super_admin.access metadata.request_method:GET"), 0)

	// A platform's own page calls the API, and a stranger's cannot.
	const fetchTotal = `fetch(%s, {headers: {Authorization: 'Bearer ' + %s}}).then((r) => r.json()).then((r) => r.total, () => 'refused')`
	link := admin.Post("viewer-tokens", `{"q":"action:doc.read"}`).Want(http.StatusCreated)
	check.Equal(t, "a call from the platform", p.eval(fetchTotal, admin.URL("stats"), link.Text("token")), "20")
	stranger := httptest.NewServer(s.product)
	defer stranger.Close()
	p.do(chromedp.Navigate(stranger.URL))
	p.expected = append(p.expected, "CORS policy", "ERR_FAILED")
	check.Equal(t, "a call from elsewhere", p.eval(fetchTotal, admin.URL("stats"), link.Text("token")), "refused")

	// A link of its own keeps the platform's look over a reload, and takes nothing but a colour for one.
	p.do(chromedp.Navigate(link.Text("url") + "&name=Acme&accent=%23ffd54f&background=url(x)"))
	p.total("20 events")
	p.do(chromedp.Reload())
	p.total("20 events")
	p.until(`!/annal|action:doc\.read/i.test(document.title + document.body.innerText) && document.querySelector('.brand').textContent === 'Acme'`)
	check.Equal(t, "the colours", p.eval(`document.documentElement.style.cssText`), "--accent: #ffd54f;")
	p.do(chromedp.Navigate(link.Text("url") + "x&name=Acme"))
	p.sees("main", "Go back, and open it again")
}
