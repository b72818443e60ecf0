// Package otlp sends events as OpenTelemetry log records, over HTTP and in protobuf.
package otlp

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"regexp"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

const protobuf = "application/x-protobuf"

var (
	headerName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,63}$`)
	ownHeader  = regexp.MustCompile(`(?i)^(host|connection|upgrade|expect|te|trailer|user-agent|transfer-encoding|content-.*)$`)
)

type sender struct {
	target.Settings
	transport http.RoundTripper
	// body is nil unless a record's body is the whole event.
	body target.Encoder
}

// New returns the sender for OTLP. A token goes as a bearer token, or as it is in the header that the settings name.
func New(settings target.Settings, transport *http.Transport) (target.Sender, error) {
	if name := settings.TokenHeader; name != "" && (!headerName.MatchString(name) || ownHeader.MatchString(name)) {
		return nil, errors.New("token_header must name a header for credentials, such as X-Api-Key or Authorization")
	}
	settings.URL = target.WithPath(settings.URL, "/v1/logs")
	s := sender{Settings: settings, transport: transport}
	if settings.Format == target.OCSF {
		s.body = settings.NewEncoder()
	}
	return s, nil
}

// Limits stays under the 4 MiB that many collectors take. A larger event goes alone.
func (sender) Limits() target.Limits {
	return target.Limits{Events: 1000, Bytes: 3 << 20, Entry: 64 << 20}
}

func (s sender) Entry(dst []byte, e *event.Event) []byte { return appendRecord(dst, e, s.body) }

func (s sender) Send(ctx context.Context, batch target.Batch) error {
	header := http.Header{"Content-Type": {protobuf}, "Content-Encoding": {"gzip"}}
	if s.Token != "" && s.TokenHeader != "" {
		header.Set(s.TokenHeader, s.Token)
	} else if s.Token != "" {
		header.Set("Authorization", "Bearer "+s.Token)
	}
	reply, err := target.Post(ctx, s.transport, s.URL, header, target.Gzip(request(s.Tenant, batch)))
	if err != nil {
		return err
	}
	// OTLP would have a client drop the batch after a 500. An audit log cannot, so that is retried too.
	if !reply.Succeeded() {
		return reply.Failure()
	}
	rejected, ok := rejectedRecords(reply.Header.Get("Content-Type"), reply.Body)
	switch sent := len(batch.Events); {
	case !ok:
		return reply.Stranger("an OTLP receiver")
	case rejected == 0:
		return nil
	case rejected >= uint64(sent): // none was kept, so sending them again repeats none
		return &target.Failure{Kind: target.Refused, Detail: "the service rejected every record"}
	default:
		return &target.Failure{Kind: target.Partial, Unnamed: int(rejected), Detail: fmt.Sprintf("the service rejected %d of the %d events from sequence %d to %d, and OTLP does not say which",
			rejected, sent, batch.Events[0].Sequence, batch.Events[sent-1].Sequence)}
	}
}
