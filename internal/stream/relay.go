package stream

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/annal-audit/annal/internal/lib/retry"
)

// JetStream cannot refuse one tenant and take another. So while RAW is crowded, it stops
// listening to the producers' subject, and one process stands in between. That relay refuses the
// tenants that have had their share, and passes the others' messages on as they are.
// So it is still JetStream that acknowledges, and that looks at Nats-Msg-Id.
//
// RAW listens either to the producers or to one relay, under a subject that is never used again.
// So a message is not stored twice, even if a relay that was paused wakes up.

// calmBeats is for how many heartbeats RAW must have room before the relay steps aside.
const calmBeats = 30

// fastestFill is more bytes a millisecond than RAW can take. The more room it has, the less often it is measured.
const fastestFill = 1 << 20

// refusal is what JetStream itself would answer, with another cause.
var refusal = fmt.Appendf(nil, `{"error":{"code":503,"err_code":10077,"description":%q},"stream":%q,"seq":0}`, "maximum bytes exceeded: "+ErrOverShare.Error(), RawName)

type relay struct {
	prefix string
	// conn is its own, so that a flood cannot hold up the process's other messages.
	conn *nats.Conn
}

// GuardRaw applies the tenants' shares to NATS producers, until ctx ends or something fails.
// One process at a time should run it.
func (p *Publisher) GuardRaw(ctx context.Context, log *slog.Logger) error {
	b := p.streams
	var active *relay
	defer func() {
		if active != nil {
			leaving, cancel := context.WithTimeout(context.WithoutCancel(ctx), requestTimeout)
			defer cancel()
			active.stop()
			_ = b.listenTo(leaving, EventsSubject) // or else the next guard does it
		}
	}()
	var crowdedAt time.Time
	var pause time.Duration
	for ok := true; ok; ok = retry.Sleep(ctx, pause) {
		raw, err := b.js.Stream(ctx, RawName)
		if err != nil {
			return fmt.Errorf("measuring %s: %w", RawName, err)
		}
		info := raw.CachedInfo()
		used := int64(info.State.Bytes)
		pause = min(max(time.Duration((b.Size/2-used)/fastestFill)*time.Millisecond, measureEvery), time.Second)
		if used > b.Size/2 || active != nil && used > b.Size/4 || p.shares.tooManySections() {
			crowdedAt = time.Now()
		}
		crowded := time.Since(crowdedAt) < calmBeats*b.heartbeat
		listensTo := func(prefix string) bool { return slices.Contains(info.Config.Subjects, prefix+"*") }
		if active != nil && (!crowded || !listensTo(active.prefix) || active.conn.IsClosed()) {
			active.stop()
			active = nil
		}
		switch {
		case crowded && active == nil:
			p.shares.measured(used, 0)
			log.Info("the stream of accepted events is crowded; refusing the tenants that have had their share of it")
			active, err = p.startRelay(ctx)
		case !crowded && !listensTo(EventsSubject):
			err = b.listenTo(ctx, EventsSubject)
		}
		if err != nil {
			return fmt.Errorf("changing the subjects of %s: %w", RawName, err)
		}
	}
	return nil
}

func (b *Streams) listenTo(ctx context.Context, prefix string) error {
	raw, err := b.js.Stream(ctx, RawName)
	if err != nil {
		return err
	}
	cfg := raw.CachedInfo().Config
	takeEventsFrom(&cfg, prefix, b.Partitions)
	_, err = b.js.UpdateStream(ctx, cfg)
	return err
}

func (p *Publisher) startRelay(ctx context.Context) (*relay, error) {
	options := p.streams.nc.Opts
	options.AsyncErrorCB = func(*nats.Conn, *nats.Subscription, error) {} // what it is too slow for gets no acknowledgement
	conn, err := options.Connect()
	if err != nil {
		return nil, err
	}
	r := &relay{prefix: "annal.relay." + rand.Text() + ".", conn: conn}
	// Until the subscription, producers are told that nobody listens, and their clients try again.
	if err = p.streams.listenTo(ctx, r.prefix); err == nil {
		_, err = conn.Subscribe(EventsSubject+"*", func(msg *nats.Msg) { p.pass(r, msg) })
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return r, nil
}

func (p *Publisher) pass(r *relay, msg *nats.Msg) {
	tenant := strings.TrimPrefix(msg.Subject, EventsSubject)
	if !p.shares.admit(p.streams.Partition(tenant), tenant, int64(len(msg.Data)+messageOverhead)) {
		_ = msg.Respond(refusal)
		return
	}
	p.streams.forward(r.conn, r.prefix+tenant, msg)
}

// forward passes a producer's message on. If that fails, the producer gets no acknowledgement.
func (b *Streams) forward(conn *nats.Conn, subject string, msg *nats.Msg) {
	passed := &nats.Msg{Subject: subject, Header: msg.Header, Data: msg.Data}
	if msg.Reply != "" {
		passed.Reply = b.answers + msg.Reply
	}
	_ = conn.PublishMsg(passed)
}

// returnAnswers sends JetStream's answers on to the producers. The server lets no client ask for a reply on a subject that leads to another account.
func (b *Streams) returnAnswers() error {
	b.answers = b.nc.NewInbox() + "."
	_, err := b.nc.Subscribe(b.answers+">", func(msg *nats.Msg) {
		_ = b.nc.PublishMsg(&nats.Msg{Subject: strings.TrimPrefix(msg.Subject, b.answers), Header: msg.Header, Data: msg.Data})
	})
	return err
}

// stop returns once the messages in hand have been passed on.
func (r *relay) stop() {
	closed := r.conn.StatusChanged(nats.CLOSED)
	if r.conn.Drain() == nil {
		select {
		case <-closed:
		case <-time.After(requestTimeout):
		}
	}
	r.conn.Close()
}
