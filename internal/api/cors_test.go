package api

import (
	"net/url"
	"strings"
	"testing"

	"github.com/annal-audit/annal/internal/testkit/check"
)

func TestAnOriginMatchesOnlyItsSchemeHostAndPort(t *testing.T) {
	origins, err := ParseOrigins("--flag", []string{"https://App.example.com:443/", "https://*.example.org", "http://localhost:3000"})
	check.Equal(t, "the error", err, nil)
	for origin, want := range map[string]bool{
		"https://app.example.com": true, "https://a.b.example.org": true, "http://localhost:3000": true,
		"http://app.example.com": false, "https://app.example.com:8443": false, "https://app.example.com.example.net": false, "https://example.org": false,
		"https://notexample.org": false, "https://example.net/.example.org": false, "http://localhost": false, "null": false, "": false,
	} {
		check.Equal(t, origin, origins.Has(origin), want)
	}
	for _, value := range []string{"*", "example.com", "https://*", "https://example.com/path", "https://a.*.example.com", "https://a.example.com; script-src *"} {
		if _, err := ParseOrigins("--flag", []string{value}); err == nil {
			t.Errorf("%s is taken for an origin", value)
		}
	}
}

func FuzzOrigins(f *testing.F) {
	f.Add("https://a.example.org")
	f.Add("https://example.net#.example.org")
	f.Fuzz(func(t *testing.T, origin string) {
		if !(Origins{"https://*.example.org"}).Has(origin) {
			return
		}
		if parsed, err := url.Parse(origin); err != nil || parsed.Scheme != "https" || !strings.HasSuffix(parsed.Host, ".example.org") {
			t.Errorf("%q is allowed", origin)
		}
	})
}
