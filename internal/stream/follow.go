package stream

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// A follower reads a subject in order from a position. It keeps no state on the
// server that matters: the position to resume from is always in the sealed data.
type follower struct {
	js         jetstream.JetStream
	consumer   *jetstream.ConsumerInfo
	messages   jetstream.MessagesContext
	deliveries chan delivery
	closed     chan struct{}
	count      uint64 // messages delivered
	// pending is how many more messages the stream held when the last was delivered.
	pending uint64
	// due is how many messages the server had sent or held at the last audit, and idle the wait since then.
	due  uint64
	idle time.Duration
}

const auditEvery = 4 * time.Second

type delivery struct {
	msg jetstream.Msg
	err error
}

var errMissed = errors.New("a delivery from NATS was missed")

func (b *Streams) follow(ctx context.Context, name, subject string, from uint64) (*follower, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	consumer, err := b.js.CreateConsumer(ctx, name, jetstream.ConsumerConfig{
		FilterSubject: subject, DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: max(from, 1),
		AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1, InactiveThreshold: time.Minute,
	})
	if err != nil {
		return nil, err
	}
	messages, err := consumer.Messages(jetstream.PullMaxMessagesWithBytesLimit(2048, max(int(b.nc.MaxPayload())*2+64<<10, readAhead/b.Partitions)),
		jetstream.PullExpiry(10*time.Second), jetstream.PullHeartbeat(2*time.Second), jetstream.WithMessagesErrOnMissingHeartbeat(true))
	if err != nil {
		return nil, err
	}
	info := consumer.CachedInfo()
	f := &follower{js: b.js, consumer: info, messages: messages, deliveries: make(chan delivery), closed: make(chan struct{}), pending: info.NumPending}
	go f.receive()
	return f, nil
}

// receive waits without a limit, because the client counts missed heartbeats only
// within one call. With short waits it would never notice a lost consumer or request.
func (f *follower) receive() {
	for d := (delivery{}); d.err == nil; {
		d.msg, d.err = f.messages.Next()
		select {
		case f.deliveries <- d:
		case <-f.closed:
			return
		}
	}
}

// next returns nil if nothing came within wait. After an error the follower is of no more use.
func (f *follower) next(ctx context.Context, wait time.Duration) (jetstream.Msg, *jetstream.MsgMetadata, error) {
	var msg jetstream.Msg
	for ; msg == nil; wait -= auditEvery {
		if wait <= 0 {
			return nil, nil, nil
		}
		select {
		case d := <-f.deliveries:
			if msg, f.idle, f.due = d.msg, 0, 0; d.err != nil {
				return nil, nil, d.err
			}
		case <-time.After(min(wait, auditEvery)):
			if err := f.audit(ctx, min(wait, auditEvery)); err != nil {
				return nil, nil, err
			}
		case <-ctx.Done():
			return nil, nil, ctx.Err()
		}
	}
	meta, err := msg.Metadata()
	if err != nil {
		return nil, nil, err
	}
	if f.count++; meta.Sequence.Consumer != f.count {
		return nil, nil, errMissed
	}
	f.pending = meta.NumPending
	return msg, meta, nil
}

// audit finds a delivery or a request that was lost on its way: a message was due at the last audit, and nothing has come since.
// Heartbeats do not show all of these, because the client can stop counting them when it reconnects.
func (f *follower) audit(ctx context.Context, waited time.Duration) error {
	if f.idle += waited; f.idle < auditEvery {
		return nil
	}
	if f.idle = 0; f.due > f.count {
		return errMissed
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	switch consumer, err := f.js.Consumer(ctx, f.consumer.Stream, f.consumer.Name); {
	case err == nil:
		f.due = consumer.CachedInfo().Delivered.Consumer + consumer.CachedInfo().NumPending
	case errors.Is(err, jetstream.ErrConsumerNotFound):
		return err
	}
	return nil
}

// Close frees the consumer. If that fails, the server does so a minute later.
func (f *follower) Close() {
	close(f.closed)
	f.messages.Stop()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = f.js.DeleteConsumer(ctx, f.consumer.Stream, f.consumer.Name)
}

// Pending is the number of messages that were waiting at the last delivery.
func (f *follower) Pending() uint64 { return f.pending }

// readAhead is the bytes that are on their way from one stream, in all partitions. With
// fewer, a reader gets less of the server than the producers do, and falls behind them.
const readAhead = 16 << 20
