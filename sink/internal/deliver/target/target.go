// Package target is what the delivery loop and the four types of destination share:
// the interface between them, the kinds of failure, and an HTTP client that goes
// only where a tenant may send.
package target

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"

	"github.com/annal-audit/annal/internal/event"
)

// Settings are a destination's, with its secrets in the clear.
type Settings struct {
	ID, Tenant string
	URL, Token string
	// Secrets sign a webhook: the current one, and during rotation the one before.
	Secrets []string
	// Options are those that only some types have.
	Index, Region string
}

// A Batch is events that go in one request.
type Batch struct {
	// ID is the same whenever this batch is sent again.
	ID     string
	Events []event.Event
	// Entries is what [Sender.Entry] made of each event.
	Entries [][]byte
}

// Limits bound a request. An entry that is larger than Entry is never sent.
type Limits struct{ Events, Bytes, Entry int }

// A Sender is one type of destination.
type Sender interface {
	Limits() Limits
	// Entry appends the form in which the service takes an event.
	Entry(dst []byte, e *event.Event) []byte
	// Send returns nil once the service has the batch, and otherwise a [Failure].
	Send(ctx context.Context, batch Batch) error
}

// A Kind says what to do about a failure.
type Kind uint8

// The kinds of failure.
const (
	Passing Kind = iota // try again later
	SetUp               // pause until somebody has corrected the destination
	Refused             // split the batch to find the event that the service will not take
)

// A Failure has none of the service's own words, which could repeat a token or an
// event, or show a tenant what some server says.
type Failure struct {
	Kind   Kind
	Detail string
	// After is how long the service has asked us to wait.
	After time.Duration
}

func (f *Failure) Error() string { return f.Detail }

// A Reply is a service's answer.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte
}

// Fail returns the reply as a failure.
func (r Reply) Fail(kind Kind) *Failure {
	f := &Failure{Kind: kind, Detail: fmt.Sprintf("the service answered %d %s", r.Status, http.StatusText(r.Status))}
	for _, name := range []string{"Retry-After", "X-Ratelimit-Reset"} {
		if seconds, err := strconv.ParseUint(r.Header.Get(name), 10, 20); err == nil {
			f.After = max(f.After, time.Duration(seconds)*time.Second)
		} else if at, err := http.ParseTime(r.Header.Get(name)); err == nil {
			f.After = max(f.After, time.Until(at))
		}
	}
	return f
}

// Redirects reports an answer that points elsewhere. It is never followed.
func (r Reply) Redirects() bool { return r.Status/100 == 3 }

// Timeout bounds one request.
const Timeout = 30 * time.Second

// Post sends one request.
func Post(ctx context.Context, transport http.RoundTripper, address string, header http.Header, body []byte) (Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, bytes.NewReader(body))
	if err != nil {
		return Reply{}, &Failure{Kind: SetUp, Detail: "the URL is not valid"}
	}
	request.Header = header
	header.Set("Content-Type", "application/json")
	header.Set("User-Agent", "annal")
	response, err := transport.RoundTrip(request)
	if err != nil {
		return Reply{}, Unreachable(err)
	}
	defer response.Body.Close()
	content, err := io.ReadAll(io.LimitReader(response.Body, 64<<10))
	if err != nil {
		return Reply{}, Unreachable(err)
	}
	return Reply{response.StatusCode, response.Header, content}, nil
}

// Unreachable makes a failure of an error from the network.
func Unreachable(err error) *Failure {
	if errors.Is(err, errPrivate) {
		return &Failure{Kind: SetUp, Detail: errPrivate.Error()}
	}
	for _, cause := range []string{"connection refused", "connection reset", "no such host", "certificate", "deadline exceeded", "timeout", "EOF"} {
		if strings.Contains(err.Error(), cause) {
			return &Failure{Detail: "no answer from the service: " + strings.NewReplacer("deadline exceeded", "timeout", "EOF", "connection closed", "certificate", "bad certificate").Replace(cause)}
		}
	}
	return &Failure{Detail: "no valid answer from the service"}
}

// WithPath gives a URL that has no path the service's usual one.
func WithPath(address, path string) string {
	parsed, err := url.Parse(address)
	if err != nil || strings.Trim(parsed.Path, "/") != "" {
		return address
	}
	parsed.Path = path
	return parsed.String()
}

// Gzip compresses a request's body.
func Gzip(data []byte) []byte {
	var out bytes.Buffer
	w, _ := gzip.NewWriterLevel(&out, gzip.BestSpeed) // the level is valid, and a buffer takes everything
	_, _ = w.Write(data)
	_ = w.Close()
	return out.Bytes()
}
