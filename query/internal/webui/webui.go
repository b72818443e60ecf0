// Package webui serves the browser application in static/, which uses nothing
// but the public API.
package webui

import (
	"cmp"
	"embed"
	"net/http"
	"path"
	"strings"

	"github.com/annal-audit/annal/internal/api"
)

//go:embed static
var files embed.FS

// The system's own table of types can be wrong for modules, and a browser then refuses them.
var contentTypes = map[string]string{".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}

// Trusted types make the browser refuse every way of turning text into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'; trusted-types 'none'; frame-ancestors "

// Routes returns the page and its files. Only pages of frameOrigins may frame it.
func Routes(frameOrigins []string) ([]api.Route, error) {
	origins, err := api.ParseOrigins("--frame-origins", frameOrigins)
	if err != nil {
		return nil, err
	}
	header := policy + cmp.Or(strings.Join(origins, " "), "'none'")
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
		// An OIDC provider sends people back here, with parameters of its own choosing.
		{Method: http.MethodGet, Path: "/{$}", Public: true, AnyParams: true, Handle: serve},
		{Method: http.MethodGet, Path: "/viewer/{file}", Public: true, Handle: serve},
	}, nil
}
