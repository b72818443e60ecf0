package api

import (
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/store/reader"
)

// The limits of a saved search or an alert, in bytes.
const (
	maxKeptName  = 200
	maxKeptQuery = 2000
)

// KeptName checks the name of a saved search or an alert.
func KeptName(name string) (string, error) {
	if name = strings.TrimSpace(name); name == "" || len(name) > maxKeptName {
		return "", Errorf(http.StatusBadRequest, "name is required, and can have %d bytes", maxKeptName)
	}
	if reader.HasAddress(name) {
		return "", Errorf(http.StatusBadRequest, "name cannot have an email address in it, which would outlive an erasure; q can")
	}
	return name, nil
}

// KeepQuery checks the query of a saved search or an alert, and returns the form in which to store it.
func (r *Request) KeepQuery(q string, earlier reader.Kept) (reader.Kept, error) {
	if q = strings.TrimSpace(q); q == "" || len(q) > maxKeptQuery {
		return earlier, Errorf(http.StatusBadRequest, "q is required, and can have %d bytes", maxKeptQuery)
	}
	if err := r.CheckFilter(q); err != nil {
		return earlier, err
	}
	v, err := r.Reader()
	if err != nil {
		return earlier, err
	}
	r.hasKeptQuery = true
	kept, err := v.Keep(r.Context(), q, earlier)
	if errors.Is(err, reader.ErrNamesPerson) {
		err = Errorf(http.StatusBadRequest, "q: %v", err)
	}
	return kept, err
}

// A ShownQuery is a stored query as a caller sees it.
type ShownQuery struct {
	Q        string           `json:"q"`
	Warnings []filter.Warning `json:"warnings,omitempty"`
}

// ShowQueries undoes [Request.KeepQuery], as far as the caller may see identities. One that has
// just been stored is also tried, since an alert that matches nothing looks like a quiet one.
func (r *Request) ShowQueries(queries ...reader.Kept) ([]ShownQuery, error) {
	v, err := r.Reader()
	if err != nil {
		return nil, err
	}
	texts, err := v.Restore(r.Context(), queries...)
	shown := make([]ShownQuery, len(texts))
	for i, text := range texts {
		reading, _ := filter.Read(text, time.UTC) // it was checked when it was stored
		shown[i] = ShownQuery{text, reading.Warnings}
		if r.hasKeptQuery && reading.Warnings == nil && len(reading.Guesses)+len(reading.Paths) > 0 && !r.finds(text) {
			shown[i].Warnings = r.guess(reading)
		}
		for standIn := range queries[i].StandIns {
			if strings.Contains(text, standIn) {
				shown[i].Warnings = append(shown[i].Warnings, filter.Warning{Detail: "an address that the vault does not have is shown as a hash, which matches once an event names that address"})
				break
			}
		}
	}
	return shown, err
}
