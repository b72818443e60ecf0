package format

import (
	"testing"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/testkit/check"
)

// The keys and the times are those that format 1's binary stored.
func TestAWrapperCrossesTheStreamWithTheIDThatFormat1GaveIt(t *testing.T) {
	decoder, _ := NewDecoder(Options{})
	stamper := event.NewStamper([]byte("key"))
	for _, c := range []struct{ key, ts, wrapper string }{
		{"e1", "2026-03-01T08:00:00Z", `{"version":"0","id":"w1","detail-type":"AWS API Call via CloudTrail","source":"aws.iam","time":"2026-03-01T08:00:01Z","detail":{"eventID":"e1","eventTime":"2026-03-01T08:00:00Z","eventSource":"iam.amazonaws.com","eventName":"CreateUser"}}`},
		{"c1", "2026-03-01T08:00:05Z", `{"specversion":"1.0","id":"c1","source":"s","type":"t","time":"2026-03-01T08:00:05Z","data":{"eventID":"e2","eventTime":"2026-03-01T08:00:00Z","eventSource":"iam.amazonaws.com","eventName":"DeleteUser"}}`},
		{"c2", "", `{"specversion":"1.0","id":"c2","source":"s","type":"t","traceparent":"00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01","data":{"n":1}}`},
		{"k", "2026-03-01T07:00:00Z", `{"specversion":"1.0","id":"c3","source":"s","type":"t","time":"2026-03-01T08:00:05Z","traceparent":"00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01","data":{"action":"a","actor_id":"u","ts":"2026-03-01T07:00:00Z","idempotency_key":"k"}}`},
		{"shardId-0:1", "", `{"kinesis":{"data":"eyJhY3Rpb24iOiJhIiwiYWN0b3JfaWQiOiJ1In0="},"eventID":"shardId-0:1","eventSource":"aws:kinesis","eventName":"aws:kinesis:record"}`},
		{"c4", "2026-03-01T08:00:05Z", `{"specversion":"1.0","id":"c4","source":"s","type":"google.cloud.pubsub.topic.v1.messagePublished","time":"2026-03-01T08:00:05Z","data":{"message":{"data":"eyJhY3Rpb24iOiJhIiwiYWN0b3JfaWQiOiJ1In0="}}}`},
		{"c5", "2026-03-01T08:00:05Z", `{"specversion":"1.0","id":"c5","source":"s","type":"t","time":"2026-03-01T08:00:05Z","data":{"action":"a","actorId":"u","timestamp":"2026-03-01T07:00:00Z"}}`},
	} {
		var e event.Event
		former := event.Event{IdempotencyKey: c.key, TS: event.NoTime}
		if ts, err := time.Parse(time.RFC3339, c.ts); err == nil {
			former.TS = ts.UnixNano()
		}
		check.Equal(t, "the error", decoder.Decode(c.wrapper, &e), nil)
		check.Equal(t, "it is keyed", e.IdempotencyKey != "", true)
		stamper.Stamp(&e, c.wrapper, 1)
		stamper.Stamp(&former, c.wrapper, 1)
		crossed, err := event.DecodeAll(nil, string(e.AppendBinary(nil)))
		check.Equal(t, "the error", err, nil)
		check.Equal(t, "the alias of "+c.key, crossed[0].Alias, &event.Alias{ID: former.ID, TS: former.TS})
	}
}
