package test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/testkit/check"
	"github.com/annal-audit/annal/internal/testkit/harness"
)

func producerConnection(t testing.TB, url, key string, options ...nats.Option) jetstream.JetStream {
	t.Helper()
	conn, err := nats.Connect(url, append([]nats.Option{nats.Token(key), nats.MaxReconnects(-1), nats.ReconnectWait(50 * time.Millisecond),
		nats.IgnoreAuthErrorAbort(), nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})}, options...)...)
	must(t, err)
	t.Cleanup(conn.Close)
	js, err := jetstream.New(conn)
	must(t, err)
	return js
}

func TestABadNATSMessageIsRejectedAndBlocksNothing(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	js := producerConnection(t, site.NATS, site.Operator.NewProducer().Key)
	for _, message := range []string{"\x01\x02 binary", "", `{"action":"a"}` + "\n" + `{"no":"action"}` + "\n" + `{"action":"b"}`, strings.Repeat("junk\n", 5000), `{"action":"c"}`} {
		_, err := js.Publish(t.Context(), "annal.events.fresh", []byte(message))
		must(t, err)
	}
	_, err := js.Publish(t.Context(), "annal.events._bad!", []byte(`{"action":"a"}`))
	must(t, err)
	must(t, site.Backend.Streams.Drain(t.Context()))

	operator := site.Operator.In("fresh")
	check.Equal(t, "stored", pluck(operator.Search(mine), "action"), []string{"a", "b", "c"})
	rejects := operator.Get("rejects", "limit", "1000").OK("line 2: the object has no action", "the message is empty")
	check.Equal(t, "lines kept", strings.Count(string(rejects.JSON), "junk"), 5000)
	first := operator.Get("rejects", "limit", "100").OK()
	check.Equal(t, "pages", append(first.Each("rejects", "id"), operator.Get("rejects", "cursor", first.Text("next_cursor")).Each("rejects", "id")...), rejects.Each("rejects", "id"))
	site.Operator.Get("/v1/rejects").OK("must be 1 to 64 letters")
	check.Equal(t, "another tenant's rejects", len(site.Admin.Get("rejects").OK().At("rejects").List()), 0)
}

func TestANATSProducerCanOnlyPublishEvents(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	key := site.Operator.NewProducer().Key
	violations := make(chan error, 100)
	js := producerConnection(t, site.NATS, key, nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { violations <- err }))
	conn := js.Conn()
	refused := func(what string, err error) {
		t.Helper()
		must(t, err)
		select {
		case err := <-violations:
			if !errors.Is(err, nats.ErrPermissionViolation) {
				t.Errorf("%s: %v", what, err)
			}
		case <-time.After(30 * time.Second):
			t.Errorf("%s was allowed", what)
		}
	}
	for _, subject := range []string{">", "annal.>", "annal.events.*", "annal.sealed.0", "$KV.>", "$JS.>", "$SYS.>"} {
		_, err := conn.SubscribeSync(subject)
		refused("subscribing to "+subject, err)
	}
	for _, subject := range []string{"annal.raw.0.batch", "annal.sealed.0", "annal.head.0", "$JS.API.STREAM.LIST", "$JS.API.STREAM.MSG.GET.ANNAL_RAW",
		"$JS.API.CONSUMER.CREATE.ANNAL_RAW", "$JS.API.STREAM.PURGE.ANNAL_RAW", "$KV.ANNAL_KEYS.x", "_INBOX.x", "$SYS.REQ.SERVER.PING"} {
		refused("publishing to "+subject, conn.Publish(subject, []byte("{}")))
	}

	// It sees its own replies and nobody else's, and cannot aim one at Annal's subjects.
	inboxes, err := conn.SubscribeSync("_INBOX.>")
	must(t, err)
	must(t, conn.PublishRequest("annal.events.default", "$KV.ANNAL_TENANTS.default", []byte(`{"action":"aimed"}`)))
	must(t, conn.Flush())
	_, err = producerConnection(t, site.NATS, key).Publish(t.Context(), "annal.events.default", []byte(`{"action":"other"}`))
	must(t, err)
	site.Admin.Write(`{"action":"http"}`)
	forged := nats.NewMsg("annal.events.default")
	forged.Data, forged.Header = []byte(`{"action":"forged","app_id":"billing","tenant_id":"other","created_by":"root","source":"annal"}`), nats.Header{"Annal-App": {"billing"}}
	_, err = js.PublishMsg(t.Context(), forged)
	must(t, err)
	site.Admin.Settle()
	must(t, conn.Flush())
	seen, _, _ := inboxes.Pending()
	check.Equal(t, "replies seen", seen, 1)
	site.Admin.Get("settings").OK("enterprise")
	e := site.Admin.Search("action:forged")[0]
	check.Equal(t, "own fields", []string{e.Text("tenant_id"), e.Text("app_id"), e.Text("created_by"), e.Text("source"), e.Text("metadata.app_id")},
		[]string{"default", "", "", "", "billing"})
}

func TestNATSTakesOnlyALiveProducerKey(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	for name, token := range map[string]string{"no key": "", "a tenant's key": site.Admin.Key, "the operator key": harness.OperatorKey} {
		if conn, err := nats.Connect(site.NATS, nats.Token(token)); !errors.Is(err, nats.ErrAuthorization) {
			conn.Close()
			t.Errorf("%s: %v", name, err)
		}
	}
	created := site.Operator.Post("/v1/keys", `{"name":"gateway"}`).Want(http.StatusCreated)
	path := "/v1/keys/" + created.Text("id")
	works := func(js jetstream.JetStream) bool {
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		_, err := js.Publish(ctx, "annal.events.default", []byte(`{"action":"a"}`))
		return err == nil
	}
	first := producerConnection(t, site.NATS, created.Text("secret"), nats.NoReconnect())
	second := producerConnection(t, site.NATS, site.Operator.Post(path+"/rotate", nil).OK().Text("secret"), nats.NoReconnect())
	check.Equal(t, "during the grace period", []bool{works(first), works(second)}, []bool{true, true})
	third := producerConnection(t, site.NATS, site.Operator.Post(path+"/rotate", `{"grace_seconds":0}`).OK().Text("secret"), nats.NoReconnect())
	eventually(t, "the old secrets are disconnected", func() bool { return first.Conn().IsClosed() && second.Conn().IsClosed() })
	check.Equal(t, "the newest secret", works(third), true)
	site.Operator.Do(http.MethodDelete, path, nil).Want(http.StatusNoContent)
	eventually(t, "the revoked key is disconnected", third.Conn().IsClosed)
}

func TestAReaderThatWaitsBrieflyNoticesThatItsConsumerHasGone(t *testing.T) {
	t.Parallel()
	b := harness.Start(t).Backend
	unused := b.Streams.Partitions
	reader, err := b.Streams.ReadRaw(t.Context(), unused, 0)
	must(t, err)
	defer reader.Close()
	raw, err := b.KV.JS.Stream(t.Context(), stream.RawName)
	must(t, err)
	for consumer := range raw.ListConsumers(t.Context()).Info() {
		must(t, raw.DeleteConsumer(t.Context(), consumer.Name))
	}
	eventually(t, "the reader fails", func() bool {
		_, err := reader.Next(t.Context(), 50*time.Millisecond)
		return err != nil
	})
}

func TestAReaderNoticesThatItsLastDeliveryWasLost(t *testing.T) {
	t.Parallel()
	b := harness.Start(t).Backend
	raw, err := b.KV.JS.Stream(t.Context(), stream.RawName)
	must(t, err)
	unused := b.Streams.Partitions
	subject := fmt.Sprintf("annal.raw.%d.batch", unused)
	reader, err := b.Streams.ReadRaw(t.Context(), unused, 0)
	must(t, err)
	defer reader.Close()
	// Another pull on the same consumer takes a message, and none follows that would show the gap.
	for info := range raw.ListConsumers(t.Context()).Info() {
		if info.Config.FilterSubject != fmt.Sprintf("annal.raw.%d.>", unused) {
			continue
		}
		consumer, err := raw.Consumer(t.Context(), info.Name)
		must(t, err)
		taken, err := consumer.Fetch(1, jetstream.FetchMaxWait(time.Minute))
		must(t, err)
		eventually(t, "a delivery has gone astray", func() bool {
			_, err := b.KV.JS.Publish(t.Context(), subject, []byte{1})
			must(t, err)
			message, err := reader.Next(t.Context(), 2*time.Second)
			must(t, err)
			return message == nil && <-taken.Messages() != nil
		})
	}
	_, err = reader.Next(t.Context(), time.Minute)
	check.Holds(t, "the error", fmt.Sprint(err), "was missed")
}

func TestAStartWithoutRAWIsRefused(t *testing.T) {
	t.Parallel()
	site := harness.Start(t)
	site.Admin.Write(`{"action":"a"}`)
	must(t, site.Backend.KV.JS.DeleteStream(t.Context(), stream.RawName))
	_, err := stream.Open(t.Context(), site.Backend.KV, stream.Config{Heartbeat: time.Second})
	check.Holds(t, "the error", fmt.Sprint(err), "ANNAL_RAW has been deleted")
}
