package stream

import (
	"context"
	"crypto/rand"
	"errors"
	"strconv"
	"sync"
	"time"

	"github.com/cenkalti/backoff/v4"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/lib/fair"
	"github.com/annal-audit/annal/internal/lib/retry"
)

const (
	// maxQueued bounds the sections of one tenant that wait for a message.
	maxQueued = 2048
	// publishLimit is how long a message is retried. It is well inside the time
	// for which the stream remembers a message id.
	publishLimit = 12 * time.Second
)

// ErrNotYetReadable reports events that are durable, but whose receipt has not come.
var ErrNotYetReadable = errors.New("the events are stored, but are not yet readable")

// A Publisher writes to RAW. Each message costs the server an fsync, so the
// sections that arrive while one is on its way share the next.
type Publisher struct {
	streams *Streams
	process string
	queues  []*outbox
	closed  <-chan struct{}
	shares  *shares
	pacer   pacer

	mu      sync.Mutex
	numbers uint64
	waiting map[uint64]*Pending
}

type submission struct {
	section *Section
	done    chan error
}

// An outbox holds the sections that wait for a partition's next message. Their tenants take turns.
type outbox struct {
	filled chan struct{}

	mu      sync.Mutex
	waiting fair.Queue[*submission]
}

func (o *outbox) push(sub *submission) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.waiting.Len(sub.section.Tenant) >= maxQueued {
		return false
	}
	o.waiting.Push(sub.section.Tenant, sub)
	select {
	case o.filled <- struct{}{}:
	default:
	}
	return true
}

// take appends as many sections as fit one message.
func (o *outbox) take(group []*submission) []*submission {
	o.mu.Lock()
	defer o.mu.Unlock()
	for size := 1; ; o.waiting.Drop() {
		next, ok := o.waiting.Peek()
		if !ok {
			return group
		}
		if size += next.section.EncodedSize(); size > maxMessage && len(group) > 0 {
			return group
		}
		group = append(group, next)
	}
}

// NewPublisher returns a publisher that works until ctx ends.
func (b *Streams) NewPublisher(ctx context.Context) (*Publisher, error) {
	p := &Publisher{streams: b, process: rand.Text(), closed: ctx.Done(), waiting: map[uint64]*Pending{}, pacer: newPacer()}
	receipts, err := b.nc.Subscribe(receiptSubject+p.process, p.onReceipts)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = receipts.Unsubscribe() })
	if p.shares, err = b.followShares(ctx); err != nil {
		return nil, err
	}
	for partition := range b.Partitions {
		p.queues = append(p.queues, &outbox{filled: make(chan struct{}, 1)})
		go p.run(ctx, partition, p.queues[partition])
	}
	return p, nil
}

// Publish returns once one tenant's sections are durable, in order. After an
// error, the first ones may be.
func (p *Publisher) Publish(ctx context.Context, sections []Section) error {
	queue := p.queues[p.streams.Partition(sections[0].Tenant)]
	sub := &submission{done: make(chan error, 1)}
	// One section at a time, so that a large request takes turns with small ones.
	for i := range sections {
		sub.section = &sections[i]
		if p.paceSection(ctx, sub.section); !queue.push(sub) {
			return ErrFull
		}
		select {
		case err := <-sub.done:
			if err != nil {
				return err
			}
		case <-p.closed:
			return context.Canceled
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (p *Publisher) run(ctx context.Context, partition int, queue *outbox) {
	var group []*submission
	var data []byte
	for count := uint64(0); ; count++ {
		for group = queue.take(group[:0]); len(group) == 0; group = queue.take(group) {
			select {
			case <-queue.filled:
			case <-ctx.Done():
				return
			}
		}
		data = append(data[:0], version)
		for _, sub := range group {
			data = sub.section.appendTo(data)
		}
		// The id makes a retry harmless when only the acknowledgement was lost.
		id := p.process + "." + strconv.Itoa(partition) + "." + strconv.FormatUint(count, 36)
		err := retry.For(ctx, publishLimit, func() error {
			_, err := p.streams.publish(ctx, &nats.Msg{Subject: batchSubject(partition), Data: data}, jetstream.WithMsgID(id))
			if errors.Is(err, ErrFull) {
				return backoff.Permanent(err)
			}
			return err
		})
		for _, sub := range group {
			sub.done <- err
		}
		clear(group)
	}
}
