// Package webui serves the browser application in static/, which uses nothing
// but the public API.
package webui

import (
	"cmp"
	"embed"
	"fmt"
	"net/http"
	"path"
	"regexp"
	"strings"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

//go:embed static
var files embed.FS

// The system's own table of types can be wrong for modules, and a browser then refuses them.
var contentTypes = map[string]string{".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}

// Trusted types make the browser refuse every way of turning text into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'; trusted-types 'none'; frame-ancestors "

var origin = regexp.MustCompile(`^https?://(\*\.)?[A-Za-z0-9.-]+(:[0-9]{1,5})?/?$`)

// Routes returns the page and its files. Only pages of frameOrigins may frame it.
func Routes(frameOrigins []string) ([]api.Route, error) {
	for _, o := range frameOrigins {
		if !origin.MatchString(o) {
			return nil, fmt.Errorf("--frame-origins: %s is not an origin such as https://app.example.com or https://*.example.com", rawjson.Excerpt(o))
		}
	}
	header := policy + cmp.Or(strings.Join(frameOrigins, " "), "'none'")
	serve := func(r *api.Request) error {
		name := cmp.Or(r.PathValue("file"), "index.html")
		content, err := files.ReadFile("static/" + name)
		if err != nil {
			return api.Errorf(http.StatusNotFound, "the viewer has no such file")
		}
		r.W.Header().Set("Content-Security-Policy", header)
		r.W.Header().Set("Referrer-Policy", "no-referrer")
		return r.Send(http.StatusOK, contentTypes[path.Ext(name)]+"; charset=utf-8", content)
	}
	return []api.Route{
		{Method: http.MethodGet, Path: "/{$}", Public: true, Handle: serve},
		{Method: http.MethodGet, Path: "/viewer/{file}", Public: true, Handle: serve},
	}, nil
}
