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

	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/lib/varint"
)

const (
	queueLength = 4096
	// publishLimit is how long a message is retried. It is well inside the time
	// for which the stream remembers a message id.
	publishLimit = 12 * time.Second
)

// ErrNotYetReadable reports events that are durable, but whose receipt has not come.
var ErrNotYetReadable = errors.New("the events are stored, but are not yet readable")

// A Publisher writes to RAW. Each message costs the server an fsync, so the
// sections that arrive while one is on its way share the next.
type Publisher struct {
	streams  *Streams
	process  string
	queues   []chan *submission
	closed   <-chan struct{}
	fairness fairness

	mu      sync.Mutex
	numbers uint64
	waiting map[uint64]*Pending
}

type submission struct {
	section *Section
	done    chan error
}

// NewPublisher returns a publisher that works until ctx ends.
func (b *Streams) NewPublisher(ctx context.Context) (*Publisher, error) {
	p := &Publisher{streams: b, process: rand.Text(), closed: ctx.Done(), waiting: map[uint64]*Pending{}}
	receipts, err := b.nc.Subscribe(receiptSubject+p.process, p.onReceipts)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = receipts.Unsubscribe() })
	go p.fairness.measure(ctx, b)
	for partition := range b.Partitions {
		p.queues = append(p.queues, make(chan *submission, queueLength))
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
		select {
		case queue <- sub:
		default:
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

func (p *Publisher) run(ctx context.Context, partition int, queue chan *submission) {
	var (
		group []*submission
		held  *submission // did not fit the last message
		data  []byte
	)
	for count := uint64(0); ; count++ {
		if held == nil {
			select {
			case held = <-queue:
			case <-ctx.Done():
				return
			}
		}
		group, data = group[:0], append(data[:0], version)
		for held != nil && (len(group) == 0 || len(data)+held.section.encodedSize() <= maxMessage) {
			group, data = append(group, held), held.section.appendTo(data)
			select {
			case held = <-queue:
			default:
				held = nil
			}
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

const receiptSubject = "annal.receipt."

// A Receipt says that a section's events are readable, and everything that was
// acknowledged for its tenant before them.
type Receipt struct {
	Address
	Duplicates uint64
	// Result is the outcome of the section's command.
	Result string
}

// Pending collects the receipts of one request.
type Pending struct {
	publisher *Publisher
	first     uint64
	count     int
	missing   int
	total     Receipt
	done      chan struct{}
}

// Expect asks for receipts. Call it before Publish, and Close the result.
func (p *Publisher) Expect(sections []Section) *Pending {
	p.mu.Lock()
	defer p.mu.Unlock()
	pending := &Pending{publisher: p, first: p.numbers, count: len(sections), missing: len(sections), done: make(chan struct{})}
	for i := range sections {
		sections[i].Receipt = Address{p.process, p.numbers}
		p.waiting[p.numbers] = pending
		p.numbers++
	}
	return pending
}

// Wait returns the sum of the receipts, or [ErrNotYetReadable] after limit.
func (w *Pending) Wait(ctx context.Context, limit time.Duration) (Receipt, error) {
	select {
	case <-w.done:
		return w.total, nil
	case <-ctx.Done():
	case <-time.After(limit):
	}
	return Receipt{}, ErrNotYetReadable
}

// Close stops waiting.
func (w *Pending) Close() {
	w.publisher.mu.Lock()
	defer w.publisher.mu.Unlock()
	for i := range uint64(w.count) {
		delete(w.publisher.waiting, w.first+i)
	}
}

func (p *Publisher) onReceipts(msg *nats.Msg) {
	p.mu.Lock()
	defer p.mu.Unlock()
	r := varint.NewReader(varint.View(msg.Data))
	if readVersion(r) != nil {
		return
	}
	for r.More() {
		number, duplicates, result := r.Uint(), r.Uint(), r.String()
		// A sink that recovers sends receipts again, and those find nobody waiting.
		if w := p.waiting[number]; w != nil && r.Err() == nil {
			delete(p.waiting, number)
			w.total.Duplicates += duplicates
			w.total.Result += result
			if w.missing--; w.missing == 0 {
				close(w.done)
			}
		}
	}
}

// SendReceipts tells the waiting processes. It is best effort: one that misses
// its receipt reports its events as durable, which they are.
func (b *Streams) SendReceipts(receipts []Receipt) {
	messages := map[string][]byte{}
	for _, r := range receipts {
		data := messages[r.Process]
		if len(data) > maxMessage/2 {
			_, data = b.nc.Publish(receiptSubject+r.Process, data), nil
		}
		if data == nil {
			data = []byte{version}
		}
		messages[r.Process] = varint.AppendString(varint.AppendUints(data, r.Number, r.Duplicates), r.Result)
	}
	for process, data := range messages {
		_ = b.nc.Publish(receiptSubject+process, data)
	}
}

// PublishAndWait is Publish, and returns once the events are readable.
func (p *Publisher) PublishAndWait(ctx context.Context, sections []Section, limit time.Duration) (Receipt, error) {
	pending := p.Expect(sections)
	defer pending.Close()
	if err := p.Publish(ctx, sections); err != nil {
		return Receipt{}, err
	}
	return pending.Wait(ctx, limit)
}

// AwaitReadable returns once every event that has been acknowledged for a tenant is readable.
func (p *Publisher) AwaitReadable(ctx context.Context, tenant string) error {
	const limit = 30 * time.Second
	_, err := p.PublishAndWait(ctx, []Section{{Tenant: tenant}}, limit)
	return err
}
