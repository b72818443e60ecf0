// Package slack posts a message for each event to an incoming webhook of Slack.
package slack

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

// pace is Slack's limit of one message a second.
const pace = time.Second

type sender struct {
	url       string
	transport http.RoundTripper
	next      time.Time // when another message may go
}

// New returns the sender for Slack. The URL is its only credential.
func New(settings target.Settings, transport *http.Transport) (target.Sender, error) {
	return &sender{url: settings.URL, transport: transport}, nil
}

// Limits has room for any message, because long values are shortened.
func (*sender) Limits() target.Limits {
	return target.Limits{Events: 1, Bytes: 1 << 20, Entry: 1 << 20}
}

func (*sender) Entry(dst []byte, e *event.Event) []byte { return appendMessage(dst, e) }

func (s *sender) Send(ctx context.Context, batch target.Batch) error {
	if !retry.Sleep(ctx, time.Until(s.next)) {
		return ctx.Err()
	}
	reply, err := target.Post(ctx, s.transport, s.url, http.Header{}, batch.Entries[0])
	s.next = time.Now().Add(pace)
	switch said := strings.TrimSpace(string(reply.Body)); {
	case err != nil:
		return err
	case !reply.Succeeded():
		return reply.Failure().WithCode(said)
	case strings.HasPrefix(said, "<"): // a page. Services that imitate Slack answer with other words than its ok
		return reply.Stranger("an incoming webhook")
	}
	return nil
}
