package api

import (
	"errors"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
)

// parseSearch parses a query. A mistake is a 400 that gives its position.
func parseSearch(q string, zone *time.Location) (filter.Node, error) {
	n, err := filter.Parse(q, zone)
	if err == nil {
		return n, nil
	}
	problem := Errorf(http.StatusBadRequest, "q: %v", err)
	if syntax, ok := errors.AsType[*filter.SyntaxError](err); ok {
		problem.Position = syntax.Position
	}
	return nil, problem
}

// CheckFilter says why the caller may not store q for later use.
func (r *Request) CheckFilter(q string) error {
	n, err := parseSearch(q, time.UTC)
	if err != nil || n == nil {
		return err
	}
	v, err := r.Reader()
	if err == nil {
		_, err = v.Select(r.Context(), n)
	}
	return err
}

// FilterWarnings returns the doubts about a q that [Request.CheckFilter] has accepted.
func FilterWarnings(q string, findsPeople bool) []filter.Warning {
	reading, _ := filter.Read(q, time.UTC)
	return reading.WarningsFor(findsPeople)
}

// maxGuesses is how many other spellings of a search that found nothing are tried.
const maxGuesses = 3

// SearchWarnings returns the doubts about the request's q, which [Filter] has accepted. If that
// found nothing, they include a near spelling that finds something.
func (r *Request) SearchWarnings(foundNothing bool) []filter.Warning {
	zone, _ := Zone(r.Query)
	reading, _ := filter.Read(r.Query.Get("q"), zone)
	if warnings := reading.WarningsFor(r.Who.Has(access.Identities)); !foundNothing || warnings != nil {
		return warnings
	}
	return r.guess(reading)
}

// guess returns the first near spelling that finds something, or else the first path that no event has.
func (r *Request) guess(reading filter.Reading) []filter.Warning {
	for _, guess := range reading.Guesses[:min(len(reading.Guesses), maxGuesses)] {
		if r.finds(guess.Suggestion) {
			return []filter.Warning{guess}
		}
	}
	for _, use := range reading.Paths {
		if warning, isUnknown := r.checkPath(use); isUnknown {
			return []filter.Warning{warning}
		}
	}
	return nil
}

// checkPath looks for a path in all that the caller can read. A look that fails gives no warning.
func (r *Request) checkPath(use filter.PathUse) (_ filter.Warning, isUnknown bool) {
	if r.Tenant == nil {
		all, err := r.router.Readers.OpenAcross(r.Context(), filter.Present{Target: use.Target}, false)
		if err != nil {
			return filter.Warning{}, false
		}
		found, err := all.HasEvents(r.Context())
		return use.Unknown(nil), err == nil && !found
	}
	v, err := r.Reader()
	if err != nil {
		return filter.Warning{}, false
	}
	if found, err := v.HasPath(r.Context(), use.Target); found || err != nil {
		return filter.Warning{}, false
	}
	meant, _ := v.ClosePath(r.Context(), use.Target) // the warning holds without it
	return use.Unknown(meant), !slices.Equal(meant, use.Path)
}

// finds reports whether the request would find an event with another q. A guess that fails is only a bad guess.
func (r *Request) finds(q string) bool {
	query := url.Values{}
	maps.Copy(query, r.Query)
	query.Set("q", q)
	n, err := Filter(query)
	if err != nil {
		return false
	}
	if r.Tenant == nil {
		all, err := r.router.Readers.OpenAcross(r.Context(), n, r.Who.Has(access.Identities))
		if err != nil {
			return false
		}
		found, _ := all.HasEvents(r.Context())
		return found
	}
	v, err := r.Reader()
	if err != nil {
		return false
	}
	s, err := v.Select(r.Context(), n)
	if err != nil {
		return false
	}
	_, found, _ := v.DB.FirstTS(r.Context(), s, store.Newest)
	return found
}

// FilterParams returns the parameters that [Filter] reads, and more.
func FilterParams(more ...string) []string {
	params := append([]string{"q", "from", "to", "tz"}, more...)
	for _, f := range event.Fields {
		if f.Kind != event.JSON {
			params = append(params, f.Name+repeatable)
		}
	}
	return params
}

// Filter reads q, from, to and each scalar field. A field that is given twice matches either value.
func Filter(query url.Values) (filter.Node, error) {
	zone, err := Zone(query)
	if err != nil {
		return nil, err
	}
	search, err := parseSearch(query.Get("q"), zone)
	if err != nil {
		return nil, err
	}
	period, err := filter.Period(query.Get("from"), query.Get("to"), zone)
	if err != nil {
		return nil, Errorf(http.StatusBadRequest, "from and to: %v", err)
	}
	nodes := []filter.Node{period, search}
	for _, f := range event.Fields {
		var either filter.Or
		for _, value := range query[f.Name] {
			if value == "" || f.Kind == event.JSON { // the feed's "after" is not the field
				continue
			}
			n, err := filter.Parameter(f, value, zone)
			if err != nil {
				return nil, BadRequest(err)
			}
			either = append(either, n)
		}
		if len(either) > 0 {
			nodes = append(nodes, either)
		}
	}
	return filter.All(nodes...), nil
}
