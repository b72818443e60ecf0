package submit

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/stream"
)

// A Refusal collects the bad events of a request.
type Refusal struct {
	Errors   []api.ItemError
	tooLarge bool
}

// Add notes one.
func (r *Refusal) Add(index int, cause error) {
	r.tooLarge = r.tooLarge || errors.Is(cause, format.ErrTooLarge) || errors.Is(cause, stream.ErrTooLarge)
	r.Errors = append(r.Errors, api.ItemError{Index: index, Detail: cause.Error()})
}

// Problem is the answer to a request that is refused for them, or nil if there are none.
func (r *Refusal) Problem() error {
	if len(r.Errors) == 0 {
		return nil
	}
	status, first := http.StatusBadRequest, r.Errors[0]
	if r.tooLarge {
		status = http.StatusRequestEntityTooLarge
	}
	problem := api.Errorf(status, "event %d: %s", first.Index, first.Detail)
	if len(r.Errors) > 1 {
		problem.Detail += fmt.Sprintf(" (and %d more)", len(r.Errors)-1)
	}
	problem.Detail += "; nothing was stored"
	problem.Errors = r.Errors
	return problem
}

// TooLarge makes a 413 of err, unless it is an [api.Problem] already.
func TooLarge(err error) error {
	if _, known := errors.AsType[*api.Problem](err); known {
		return err
	}
	return api.Errorf(http.StatusRequestEntityTooLarge, "%v", err)
}
