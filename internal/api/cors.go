package api

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/lib/glob"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// Origins are those of web pages, spelt as browsers send them. One that starts with "*." stands for every subdomain.
type Origins []string

var originSyntax = regexp.MustCompile(`^https?://(\*\.)?[a-z0-9-]+(\.[a-z0-9-]+)*(:[0-9]{1,5})?$`)

// ParseOrigins reads the values of a flag.
func ParseOrigins(flag string, values []string) (origins Origins, err error) {
	for _, value := range values {
		origin := strings.TrimSuffix(strings.ToLower(strings.TrimSpace(value)), "/")
		if !originSyntax.MatchString(origin) {
			return nil, fmt.Errorf("%s: %s is not an origin such as https://app.example.com or https://*.example.com", flag, rawjson.Excerpt(value))
		}
		usualPort := ":80"
		if strings.HasPrefix(origin, "https:") {
			usualPort = ":443"
		}
		origins = append(origins, strings.TrimSuffix(origin, usualPort))
	}
	return origins, nil
}

// Has reports whether a request's origin is one of them.
func (o Origins) Has(origin string) bool {
	return len(o) > 0 && originSyntax.MatchString(origin) && slices.ContainsFunc(o, func(allowed string) bool { return glob.Match(allowed, origin) })
}

// allowOrigin lets a listed origin's page read the reply, also if that is an error. Annal sets no cookies,
// so a page can do only what its own token allows. The metrics need no token, and are for no page.
func (router *Router) allowOrigin(r *Request) {
	if len(router.CORS) == 0 {
		return
	}
	header := r.W.Header()
	header.Set("Vary", "Origin")
	if origin := r.Header.Get("Origin"); router.CORS.Has(origin) && r.URL.Path != "/metrics" {
		header.Set("Access-Control-Allow-Origin", origin)
		header.Set("Access-Control-Expose-Headers", "Content-Disposition, Location, Retry-After, WWW-Authenticate")
	}
}

func isPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions && r.Header.Get("Origin") != "" && r.Header.Get("Access-Control-Request-Method") != ""
}

// preflight answers the question that a browser asks, without a credential, before a page's request.
func (router *Router) preflight(r *Request, methods []string) error {
	header := r.W.Header()
	if header.Get("Access-Control-Allow-Origin") == "" {
		return Errorf(http.StatusForbidden, "pages of the origin %s may not call this route; see --cors-origins", rawjson.Excerpt(r.Header.Get("Origin")))
	}
	header.Set("Access-Control-Allow-Methods", strings.Join(methods, ", "))
	header.Set("Access-Control-Allow-Headers", r.Header.Get("Access-Control-Request-Headers"))
	header.Set("Access-Control-Max-Age", "7200")
	r.W.WriteHeader(http.StatusNoContent)
	return nil
}
