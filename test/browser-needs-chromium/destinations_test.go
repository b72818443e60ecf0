package viewer

import (
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

// answer is the least with which each service takes an event.
func answer(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	switch {
	case r.URL.Path == "/token" && r.FormValue("client_secret") == "s":
		fmt.Fprint(w, `{"access_token":"a"}`)
	case strings.HasPrefix(r.URL.Path, "/dataCollectionRules/"):
		w.WriteHeader(http.StatusNoContent)
	case r.URL.Path == "/audit/_bulk":
		fmt.Fprint(w, `{"errors":false,"items":[{"create":{"status":201}}]}`)
	case r.URL.Path != "/hook-secret" && r.Header.Get("X-Key") != "k":
		w.WriteHeader(http.StatusUnauthorized)
	}
}

func listenForSyslog(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = io.Copy(io.Discard, conn)
			_ = conn.Close()
		}
	}()
	return "tcp://" + listener.Addr().String()
}

// set gives the dialog's controls their values, by label.
func (p *page) set(pairs ...string) {
	p.t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		p.until(`(() => {
			const control = [...document.querySelectorAll('dialog label')].find((label) => label.firstChild.textContent === %s).control;
			control.value = %s;
			return control.dispatchEvent(new Event('change'));
		})()`, pairs[i], pairs[i+1])
	}
}

func TestEachTypeOfDestinationIsSetUpEditedAndTestedInTheViewer(t *testing.T) {
	plain, private := httptest.NewServer(http.HandlerFunc(answer)), httptest.NewTLSServer(http.HandlerFunc(answer))
	t.Cleanup(plain.Close)
	t.Cleanup(private.Close)
	ca := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: private.Certificate().Raw}))
	admin := harness.Tenant(t)
	p := open(t, link(admin, ""))
	p.click("nav a", "Settings")
	p.click("nav a", "Destinations")
	for _, test := range []struct {
		kind     string
		settings []string
		stored   string
	}{
		{"syslog", []string{"URL", listenForSyslog(t), "Format", "cef", "Longest message", "8000"}, `"format":"cef","max_message_bytes":8000`},
		{"otlp", []string{"URL", private.URL, "Token", "k", "Header for it", "X-Key", "Private certificate authority", ca}, `"token_header":"X-Key"`},
		{"sentinel", []string{"URL", plain.URL + "/dataCollectionRules/r/streams/s", "Client ID", "c", "Client secret", "s", "Token endpoint", plain.URL + "/token"}, `"client_id":"c"`},
		{"elasticsearch", []string{"URL", plain.URL, "Index", "audit", "Format", "ocsf"}, `"format":"ocsf","index":"audit"`},
		{"slack", []string{"URL", plain.URL + "/hook-secret"}, `"secret_url":true`},
	} {
		const newest = "tbody tr:last-child "
		p.click("button", "New destination")
		p.set(append([]string{"Type", test.kind, "Search", "action:none"}, test.settings...)...)
		p.click("dialog .primary", "Add")
		p.sees(newest+"td", test.kind)
		p.click(newest+"button", "Edit")
		p.enter("dialog label", "Name", "Our "+test.kind+kb.Enter)
		p.sees(newest+"td", "Our "+test.kind)
		p.click(newest+"button", "Test")
		p.sees("main", "The test event was accepted")
		admin.Get("destinations").OK(test.stored)
	}
	check.Lacks(t, "the page", p.text("body"), "hook-secret")
}
