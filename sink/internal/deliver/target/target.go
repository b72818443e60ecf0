// Package target is what the delivery loop and the types of destination share: the
// interface between them, the kinds of failure, and connections that go only where
// a tenant may send.
package target

import (
	"context"
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/ocsf"
)

// The formats of an event. Without one it is JSON, as the API serves it.
const (
	JSON = "json"
	OCSF = "ocsf"
	CEF  = "cef"
)

// Options are the settings that are stored and shown as they are given. Most are for one or two types.
type Options struct {
	Format string `json:"format,omitempty"`
	// CA is the PEM of authorities that are trusted beside the system's.
	CA              string `json:"ca_certificate,omitempty"`
	Index           string `json:"index,omitempty"`
	Region          string `json:"region,omitempty"`
	ClientID        string `json:"client_id,omitempty"`
	DirectoryID     string `json:"directory_id,omitempty"`
	TokenURL        string `json:"token_url,omitempty"`
	TokenHeader     string `json:"token_header,omitempty"`
	MaxMessageBytes int    `json:"max_message_bytes,omitempty"`
}

// Settings are a destination's, with its secrets in the clear.
type Settings struct {
	ID, Tenant string
	URL, Token string
	// Signing signs a webhook, and so does Previous until PreviousUntil.
	Signing, Previous string
	PreviousUntil     time.Time
	Options
}

// An Encoder appends an event as a JSON object. It is not safe for concurrent use.
type Encoder func(e *event.Event, dst []byte) []byte

// NewEncoder returns the encoder of the destination's format.
func (o Options) NewEncoder() Encoder {
	if o.Format == OCSF {
		return new(ocsf.Encoder).Append
	}
	return (*event.Event).AppendJSON
}

// A Batch is events that go in one request.
type Batch struct {
	// ID is the same whenever this batch is sent again.
	ID     string
	Events []event.Event
	// Entries is what [Sender.Entry] made of each event.
	Entries [][]byte
}

// Limits bound a request. An entry that is larger than Entry is never sent. If Member
// is set, neither is one with a member that is larger than that.
type Limits struct{ Events, Bytes, Entry, Member int }

// A Sender is one type of destination. One goroutine uses it, for one batch after another.
type Sender interface {
	Limits() Limits
	// Entry appends the form in which the service takes an event.
	Entry(dst []byte, e *event.Event) []byte
	// Send returns nil once the service has the batch, and otherwise a [Failure].
	Send(ctx context.Context, batch Batch) error
}

// Timeout bounds one request.
const Timeout = 30 * time.Second

// A Kind says what to do about a failure.
type Kind uint8

// The kinds of failure.
const (
	Passing Kind = iota // try again later
	SetUp               // pause until somebody has corrected the destination
	Refused             // split the batch to find the event that the service will not take
	Partial             // go on: the service has taken some of the events, and will not take the others
)

// A Failure has none of the service's own words, which could repeat a token or an
// event, or show a tenant what some server says.
type Failure struct {
	Kind   Kind
	Detail string
	// TooLarge says that a refusal is about the size of the request.
	TooLarge bool
	// After is how long the service has asked us to wait.
	After time.Duration
	// In a Partial failure, Items has the reason for each refused event by its place
	// in the batch, and Unnamed counts those that the service did not name.
	Items   map[int]string
	Unnamed int
}

func (f *Failure) Error() string { return f.Detail }

var errorCode = regexp.MustCompile(`^[A-Za-z_]{1,60}$`)

// WithCode adds a service's name for the error, if that is a word which cannot carry anything else.
func (f *Failure) WithCode(code string) *Failure {
	if errorCode.MatchString(code) {
		f.Detail += " with code " + code
	}
	return f
}

// causes gives our words for those of the network's errors.
var causes = [][2]string{
	{"connection refused", "connection refused"}, {"connection reset", "connection reset"}, {"broken pipe", "connection reset"},
	{"no such host", "no such host"}, {"unknown authority", "bad certificate, from an authority that is not trusted; give that as ca_certificate"},
	{"certificate", "bad certificate"}, {"deadline exceeded", "timeout"}, {"timeout", "timeout"}, {"EOF", "connection closed"},
}

// Unreachable makes a failure of an error from the network.
func Unreachable(err error) *Failure {
	if errors.Is(err, errPrivate) {
		return &Failure{Kind: SetUp, Detail: errPrivate.Error()}
	}
	for _, cause := range causes {
		if strings.Contains(err.Error(), cause[0]) {
			return &Failure{Detail: "no answer from the service: " + cause[1]}
		}
	}
	return &Failure{Detail: "no valid answer from the service"}
}
