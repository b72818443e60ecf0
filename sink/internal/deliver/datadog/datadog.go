// Package datadog sends events to Datadog's logs intake, version 2.
package datadog

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

// Datadog drops a log that is dated more than 18 hours ago. An event outside these
// bounds is dated at sending, and keeps its own time in audit.ts.
const (
	oldest = 17 * time.Hour
	newest = time.Hour
)

type sender struct {
	target.Settings
	transport http.RoundTripper
	encode    target.Encoder
}

// New returns the sender for Datadog.
func New(settings target.Settings, transport *http.Transport) (target.Sender, error) {
	if settings.Token == "" {
		return nil, errors.New("token is required: a Datadog API key")
	}
	settings.URL = target.WithPath(settings.URL, "/api/v2/logs")
	return sender{settings, transport, settings.NewEncoder()}, nil
}

// Limits has the entry size above which Datadog cuts a log and still reports success.
func (sender) Limits() target.Limits {
	return target.Limits{Events: 1000, Bytes: 4_900_000, Entry: 1_000_000}
}

func (s sender) Entry(dst []byte, e *event.Event) []byte {
	at, now := time.Unix(0, e.TS), time.Now()
	dst = append(dst, `{"ddsource":"annal",`...)
	if at.Before(now.Add(-oldest)) {
		at, dst = now, append(dst, `"late":true,`...)
	} else if at.After(now.Add(newest)) {
		at, dst = now, append(dst, `"early":true,`...)
	}
	dst = strconv.AppendInt(append(dst, `"timestamp":`...), at.UnixMilli(), 10)
	for _, member := range [][2]string{{"ddtags", "tenant:" + s.Tenant}, {"service", cmp.Or(e.Service, "annal")}, {"status", e.Severity}, {"message", e.Action}} {
		dst = rawjson.AppendQuoted(append(dst, `,"`+member[0]+`":`...), member[1])
	}
	return append(s.encode(e, append(dst, `,"audit":`...)), '}')
}

func (s sender) Send(ctx context.Context, batch target.Batch) error {
	reply, err := target.Post(ctx, s.transport, s.URL, http.Header{"Dd-Api-Key": {s.Token}, "Content-Encoding": {"gzip"}}, target.Gzip(target.Array(batch.Entries)))
	if err != nil || reply.Succeeded() {
		return err
	}
	return reply.Failure()
}
