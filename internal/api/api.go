// Package api is the frame around every HTTP route: credentials, scopes, tenants,
// rate limits, parameters and errors. The stages supply the routes.
package api

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/lib/suggest"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/internal/tenant"
)

// Tenant is the start of the path of a tenant's routes.
const Tenant = "/v1/tenants/{tenant}"

// A Route is one method on one path. It is for the operator alone, unless it is
// Public or has a Scope.
type Route struct {
	Method, Path string
	Public       bool
	// Scope makes it a tenant's route. The tenant is {tenant} in the path, or else the credential's.
	Scope access.Scope
	// WholeTenant refuses a credential that sees only some of the events.
	WholeTenant bool
	// Operator keeps a tenant's route for the operator alone.
	Operator bool
	// Console opens one of the operator's routes to whoever may see the console.
	Console bool
	// TenantOptional also admits a credential that belongs to no tenant and names none.
	TenantOptional bool
	// OwnLogToo allows a method other than GET on the installation's own log.
	OwnLogToo bool
	// AfterRemoval keeps it for the operator once a deleted tenant's data has gone.
	AfterRemoval bool
	// NamesTenant leaves the tenant to the handler, which reads it from the request and calls [Request.Choose].
	NamesTenant bool
	// Credential, if set, returns one that is not in the header, or nothing.
	Credential func(*Request) (string, error)
	// Fail, if set, answers with an error that is not JSON or has another status.
	Fail   func(*Request, *Problem)
	Params []string
	// AnyParams is for a page, to whose address others add what they like.
	AnyParams bool
	// Envelope, if set, gives a dialect's error body in place of a problem document.
	Envelope func(*Problem) any
	Handle   func(*Request) error
}

// Config describes a router.
type Config struct {
	Tenants *tenant.Directory
	Readers *reader.Source
	Monitor *monitor.Monitor
	Auth    *access.Authenticator
	Audit   *audit.Recorder
	// OverShare reports whether a tenant's events are being refused.
	OverShare func(tenant string) bool
	// ReadRate is requests, and WriteRate events, a second for each tenant.
	ReadRate, WriteRate int
	// CORS has the origins whose pages may call the routes.
	CORS Origins
}

// A Router serves routes.
type Router struct {
	Config
	mux       *http.ServeMux
	limits    *limits
	bulkReads callers
	requests  *prometheus.CounterVec
}

// NewRouter serves routes, and answers everything else with a problem document.
func NewRouter(cfg Config, routes []Route) *Router {
	router := &Router{Config: cfg, mux: http.NewServeMux(), limits: newLimits(),
		requests: cfg.Monitor.Counters("http_requests_total", "HTTP requests by route and status.", "route", "status")}
	byPath := map[string]map[string]*Route{"/": {}}
	for _, route := range routes {
		if byPath[route.Path] == nil {
			byPath[route.Path] = map[string]*Route{}
		}
		byPath[route.Path][route.Method] = &route
	}
	for path, methods := range byPath {
		router.mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) { router.serve(w, r, methods) })
	}
	return router
}

func (router *Router) ServeHTTP(w http.ResponseWriter, r *http.Request) { router.mux.ServeHTTP(w, r) }

func (router *Router) serve(w http.ResponseWriter, raw *http.Request, methods map[string]*Route) {
	r := &Request{Request: raw.WithContext(store.Pin(raw.Context())), W: &response{ResponseWriter: w}, route: methods[raw.Method], router: router}
	if raw.Method == http.MethodHead && methods[http.MethodGet] != nil && methods[http.MethodGet].Public {
		r.route = methods[http.MethodGet]
	}
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	router.allowOrigin(r)
	// A body that is never sent must not hold the connection, so it gets more time only once a route asks for it.
	if raw.ContentLength != 0 {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(time.Second))
	}
	var err error
	switch {
	case len(methods) == 0:
		r.route, err = &Route{}, Errorf(http.StatusNotFound, "there is no such route; /openapi.json lists them")
	case isPreflight(raw):
		allowed := slices.Sorted(maps.Keys(methods))
		r.route, err = methods[allowed[0]], router.preflight(r, allowed)
	case r.route == nil:
		allowed := slices.Sorted(maps.Keys(methods))
		w.Header().Set("Allow", strings.Join(allowed, ", "))
		r.route, err = methods[allowed[0]], Errorf(http.StatusMethodNotAllowed, "this route takes only %s", strings.Join(allowed, " and "))
	default:
		err = router.handle(r)
	}
	defer func() { router.requests.WithLabelValues(r.route.Path, strconv.Itoa(r.W.status)).Inc() }()
	if err != nil {
		router.fail(r, err)
	}
}

func (router *Router) handle(r *Request) (err error) {
	if !r.route.Public {
		if err := router.admit(r); err != nil {
			return err
		}
	}
	if r.Tenant != nil || r.route.NamesTenant {
		leave, err := r.enter()
		if err != nil {
			return err
		}
		defer leave()
		if err := r.reserveHeader(); err != nil {
			return err
		}
	}
	if r.route.AnyParams {
		return r.route.Handle(r)
	}
	if r.URL.RawQuery != "" {
		if r.Query, err = url.ParseQuery(r.URL.RawQuery); err != nil {
			return BadRequest(fmt.Errorf("the query string cannot be read (%w); percent-encode its values", err))
		}
	}
	if err := checkParams(r.Query, r.route.Params); err != nil {
		return err
	}
	return r.route.Handle(r)
}

// checkParams refuses a parameter that is not known, because ignoring a misspelt
// filter would widen a result unseen.
func checkParams(query url.Values, known []string) error {
	for name, values := range query {
		switch {
		case len(known) == 0:
			return Errorf(http.StatusBadRequest, "unknown parameter %s; this route takes none", rawjson.Excerpt(name))
		case !slices.Contains(known, name) && !slices.Contains(known, name+repeatable):
			return Errorf(http.StatusBadRequest, "unknown parameter %s; did you mean %s?", rawjson.Excerpt(name), strings.TrimSuffix(suggest.Nearest(name, known), repeatable))
		case len(values) > 100 || len(values) > 1 && slices.Contains(known, name):
			return Errorf(http.StatusBadRequest, "the parameter %s is given too often", name)
		}
	}
	return nil
}

// repeatable ends the name, in Route.Params, of a parameter that can be given more than once.
const repeatable = "..."

func (router *Router) fail(r *Request, err error) {
	problem := problemOf(err)
	if gone := r.Context().Err() != nil; problem.Status >= http.StatusInternalServerError && !gone && !errors.Is(err, context.Canceled) && router.limits.mayLog() {
		router.Monitor.Log.Warn("a request failed", "route", r.route.Path, "error", err)
	}
	if r.W.status != 0 {
		// The response has begun. Breaking the connection keeps it from passing for a whole one.
		_ = http.NewResponseController(r.W).Flush()
		panic(http.ErrAbortHandler)
	}
	header := r.W.Header()
	header.Del("Content-Disposition")
	switch problem.Status {
	case http.StatusUnauthorized:
		header.Set("WWW-Authenticate", `Bearer realm="annal"`)
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		header.Set("Retry-After", strconv.Itoa(max(1, int(problem.retryAfter.Seconds()+0.99))))
	}
	if r.route.Fail != nil {
		r.route.Fail(r, problem)
	} else if r.route.Envelope != nil {
		_ = r.JSON(problem.Status, r.route.Envelope(problem))
	} else {
		_ = r.send(problem.Status, "application/problem+json", problem)
	}
}
