package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/stream/kv"
)

// A Problem is an error as RFC 9457 describes it.
type Problem struct {
	Type   string `json:"type"`
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`
	// Errors lists the bad events of a request.
	Errors []ItemError `json:"errors,omitempty"`
	// Position is where in q a mistake is, in characters from 1.
	Position int `json:"position,omitempty"`
	// ReplacedBy is the id of an expunged event's copy.
	ReplacedBy string `json:"replaced_by,omitempty"`

	retryAfter time.Duration
}

// An ItemError says what is wrong with one event of a request.
type ItemError struct {
	Index  int    `json:"index"`
	Detail string `json:"detail"`
}

func (p *Problem) Error() string { return p.Detail }

// Errorf returns a problem with a status and a cause.
func Errorf(status int, format string, args ...any) *Problem {
	return &Problem{Type: "about:blank", Title: http.StatusText(status), Status: status, Detail: fmt.Sprintf(format, args...)}
}

// BadRequest makes a 400 of an error that the client caused. It passes nil on.
func BadRequest(err error) error {
	if _, known := errors.AsType[*Problem](err); known || err == nil {
		return err
	}
	return Errorf(http.StatusBadRequest, "%v", err)
}

// NotFound says that there is no such thing, if that is what err says.
func NotFound(err error, thing string) error {
	if errors.Is(err, kv.ErrNotFound) {
		return Errorf(http.StatusNotFound, "there is no such %s", thing)
	}
	return err
}

// statuses gives the errors whose text is fit for a client.
var statuses = []struct {
	cause  error
	status int
}{
	{reader.ErrNeedsIdentities, http.StatusForbidden},
	{store.ErrTooLarge, http.StatusBadRequest},
	{reader.ErrTooManyAddresses, http.StatusBadRequest},
	{store.ErrTooCostly, http.StatusUnprocessableEntity},
	{store.ErrBusy, http.StatusTooManyRequests},
	{store.ErrLaterSchema, http.StatusServiceUnavailable},
	{store.ErrMigrating, http.StatusServiceUnavailable},
	{store.ErrUnavailable, http.StatusServiceUnavailable},
	{stream.ErrOverShare, http.StatusServiceUnavailable},
	{stream.ErrFull, http.StatusServiceUnavailable},
	{stream.ErrStalled, http.StatusServiceUnavailable},
	{stream.ErrBehind, http.StatusServiceUnavailable},
	{stream.ErrNotYetReadable, http.StatusServiceUnavailable},
	{stream.ErrNoEnricher, http.StatusServiceUnavailable},
}

var transient = []error{context.DeadlineExceeded, context.Canceled, nats.ErrTimeout, nats.ErrNoResponders, nats.ErrConnectionClosed,
	nats.ErrReconnectBufExceeded, jetstream.ErrNoStreamResponse}

func problemOf(err error) *Problem {
	if problem, ok := errors.AsType[*Problem](err); ok {
		return problem
	}
	if broken, ok := errors.AsType[*chain.BrokenError](err); ok {
		problem := Errorf(http.StatusServiceUnavailable, "%v", broken)
		problem.Type, problem.Title = "urn:annal:problem:broken-log", "The log does not verify"
		return problem
	}
	if expunged, ok := errors.AsType[*reader.ExpungedError](err); ok {
		problem := Errorf(http.StatusGone, "%v", expunged)
		problem.ReplacedBy = expunged.ReplacedBy
		return problem
	}
	for _, known := range statuses {
		if errors.Is(err, known.cause) {
			return Errorf(known.status, "%v", known.cause)
		}
	}
	_, fromNATS := errors.AsType[*jetstream.APIError](err)
	for _, cause := range transient {
		if fromNATS || errors.Is(err, cause) {
			return Errorf(http.StatusServiceUnavailable, "NATS did not answer in time, or the server is stopping; try again")
		}
	}
	return Errorf(http.StatusInternalServerError, "the request failed; the server's log has the cause")
}

// StatusOf returns the status that an error is answered with.
func StatusOf(err error) int { return problemOf(err).Status }

// Explain returns the cause of an error in words that are fit for a client.
func Explain(err error) string { return problemOf(err).Detail }
