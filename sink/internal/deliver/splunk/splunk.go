// Package splunk sends events to Splunk's HTTP Event Collector.
package splunk

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/cenkalti/backoff/v4"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

const (
	collector = "/services/collector"
	// ackLimit is how long Splunk may take to index a batch before it is sent again.
	ackLimit = 2 * time.Minute
)

// The codes in a reply's body.
var (
	badEvent = []int{5, 6, 12, 13, 15}
	slowDown = []int{24, 25}
)

type sender struct {
	target.Settings
	transport http.RoundTripper
	base      string
	encode    target.Encoder
	cookies   *cookies
}

// New returns the sender for Splunk.
func New(settings target.Settings, transport *http.Transport) (target.Sender, error) {
	if settings.Token == "" {
		return nil, errors.New("token is required: an HTTP Event Collector token")
	}
	base, _, _ := strings.Cut(settings.URL, collector)
	return sender{settings, transport, strings.TrimSuffix(base, "/") + collector, settings.NewEncoder(), new(cookies)}, nil
}

func (sender) Limits() target.Limits {
	return target.Limits{Events: 1000, Bytes: 990_000, Entry: 990_000}
}

func (s sender) Entry(dst []byte, e *event.Event) []byte {
	dst = fmt.Appendf(dst, `{"time":%d.%06d,"source":"annal","sourcetype":"annal:audit",`, e.TS/1e9, e.TS%1e9/1e3)
	if s.Index != "" {
		dst = append(rawjson.AppendQuoted(append(dst, `"index":`...), s.Index), ',')
	}
	return append(s.encode(e, append(dst, `"event":`...)), '}')
}

type answer struct {
	Code  *int
	AckID *uint64 `json:"ackId"`
	Acks  map[string]bool
}

// post always names a channel, which a token needs if it has acknowledgement on.
func (s sender) post(ctx context.Context, path string, body []byte) (a answer, err error) {
	header := http.Header{"Authorization": {"Splunk " + s.Token}, "X-Splunk-Request-Channel": {s.ID}}
	s.cookies.addTo(header)
	reply, err := target.Post(ctx, s.transport, s.base+path, header, body)
	if err != nil {
		return a, err
	}
	s.cookies.keep(reply.Header)
	if json.Unmarshal(reply.Body, &a) != nil { // such as a proxy's error page
		a = answer{}
	}
	failure := reply.Fail(target.SetUp)
	switch status := reply.Status; {
	case status == http.StatusOK && a.Code != nil && *a.Code != 0 && !slices.Contains(slowDown, *a.Code): // a proxy has changed the status
		failure.Kind = target.Passing
	case status == http.StatusOK && (a.Code != nil || a.Acks != nil):
		return a, nil
	case reply.Succeeded():
		failure = reply.Stranger("an HTTP Event Collector")
	case status == http.StatusRequestEntityTooLarge || status == http.StatusBadRequest && a.Code != nil && slices.Contains(badEvent, *a.Code):
		failure.Kind = target.Refused
	case status == http.StatusRequestTimeout || status == http.StatusTooManyRequests || status >= http.StatusInternalServerError:
		failure.Kind = target.Passing
	}
	if a.Code != nil {
		failure.Detail += fmt.Sprint(" with code ", *a.Code)
	}
	return a, failure
}

func (s sender) Send(ctx context.Context, batch target.Batch) error {
	sent, err := s.post(ctx, "/event", bytes.Join(batch.Entries, []byte{'\n'}))
	if err != nil {
		return err
	}
	if sent.Code != nil && slices.Contains(slowDown, *sent.Code) {
		retry.Sleep(ctx, time.Second)
	}
	if sent.AckID == nil {
		return nil
	}
	// A 200 says only that the batch has arrived.
	notYet := &target.Failure{Detail: "Splunk has not acknowledged that it indexed the events"}
	return retry.For(ctx, ackLimit, func() error {
		polled, err := s.post(ctx, "/ack", fmt.Appendf(nil, `{"acks":[%d]}`, *sent.AckID))
		if failure, ok := errors.AsType[*target.Failure](err); ok && failure.Kind != target.Passing {
			failure.Kind = target.SetUp
			return backoff.Permanent(failure)
		}
		if err == nil && !polled.Acks[fmt.Sprint(*sent.AckID)] {
			return notYet
		}
		return err
	})
}
