// Package sentinel sends events to Microsoft Sentinel, through the Logs Ingestion API of Azure Monitor.
package sentinel

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

const apiVersion = "2023-01-01"

var streamPath = regexp.MustCompile(`(?i)/dataCollectionRules/[^/]+/streams/[^/]+$`)

type sender struct {
	url       string
	transport http.RoundTripper
	tokens    *tokens
	encode    target.Encoder
	isNative  bool
}

// New returns the sender for Sentinel. The token is the application's client secret.
func New(settings target.Settings, transport *http.Transport) (target.Sender, error) {
	stream, err := url.Parse(settings.URL)
	if err != nil || !streamPath.MatchString(stream.Path) {
		return nil, errors.New("url must be https://ENDPOINT/dataCollectionRules/IMMUTABLE_ID/streams/STREAM")
	}
	if query := stream.Query(); !query.Has("api-version") {
		query.Set("api-version", apiVersion)
		stream.RawQuery = query.Encode()
	}
	source, err := newTokens(settings, stream.Hostname(), transport)
	return sender{stream.String(), transport, source, settings.NewEncoder(), settings.Format != target.OCSF}, err
}

// Limits has the size above which Azure cuts a column and still reports success.
func (sender) Limits() target.Limits {
	return target.Limits{Events: 5000, Bytes: 1_000_000, Entry: 1_000_000, Member: 64_000}
}

// Entry is a row. Azure replaces a TimeGenerated that is over two days old, so ts stays a column of its own.
func (s sender) Entry(dst []byte, e *event.Event) []byte {
	dst = time.Unix(0, e.TS).UTC().AppendFormat(append(dst, `{"TimeGenerated":"`...), "2006-01-02T15:04:05.000000Z")
	start := len(dst) + 1
	dst = s.encode(e, append(dst, '"'))
	dst[start] = ','
	if !s.isNative {
		return dst
	}
	// Azure reserves the name id. In the record line it comes before any text of a user's.
	at := start + bytes.Index(dst[start:], []byte(`,"id":`))
	return slices.Insert(dst, at+len(`,"`), []byte("event_")...)
}

func (s sender) Send(ctx context.Context, batch target.Batch) error {
	body := target.Gzip(target.Array(batch.Entries))
	reply, err := s.post(ctx, body)
	if err == nil && reply.Status == http.StatusUnauthorized { // the token may have been revoked before its time
		reply, err = s.post(ctx, body)
	}
	code := reply.Header.Get("X-Ms-Error-Code")
	switch {
	case err != nil:
		return err
	case reply.Status == http.StatusNoContent:
		return nil
	case reply.Succeeded():
		return reply.Stranger("the Logs Ingestion API")
	case code == "InvalidStream":
		return reply.Fail(target.SetUp).WithCode(code)
	}
	return reply.Failure().WithCode(code)
}

func (s sender) post(ctx context.Context, body []byte) (target.Reply, error) {
	token, err := s.tokens.get(ctx)
	if err != nil {
		return target.Reply{}, err
	}
	reply, err := target.Post(ctx, s.transport, s.url, http.Header{"Authorization": {"Bearer " + token}, "Content-Encoding": {"gzip"}}, body)
	if reply.Status == http.StatusUnauthorized {
		s.tokens.forget()
	}
	return reply, err
}
