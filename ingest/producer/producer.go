// Package producer sends audit events to Annal, over HTTP, over NATS, or as
// lumi.audit.v1 lines on standard output.
//
// Each event gets an idempotency key, so the retries store it once.
// Calls that overlap share a request, and a tenant's events keep their order.
package producer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

var (
	// ErrRefused reports an event that would fail again if it were sent again: it is
	// not valid, or the key may not write it. After any other error from a
	// transport the event may or may not be stored.
	ErrRefused = errors.New("annal: the event was refused")
	// ErrBufferFull reports that [Producer.Enqueue] did not take an event.
	ErrBufferFull = errors.New("annal: the buffer is full")
	// ErrClosed reports a call after [Producer.Close], or an event that Close gave up on.
	ErrClosed = errors.New("annal: the producer is closed")
)

// Config describes a producer. Only Transport is required.
type Config struct {
	// Transport comes from [HTTP], [NATS] or [Lumi].
	Transport Transport
	// Tenant is for events that name none. The default is "default", whatever the key: with
	// another tenant's key, set that tenant here, or every event is refused. A producer key
	// writes to any tenant.
	Tenant string
	// Service is for events that name none.
	Service string
	// BufferSize bounds the bytes of the events that wait to be sent. The default is 32 MiB.
	BufferSize int
	// RetryFor is how long a batch is tried again. The default is two minutes.
	RetryFor time.Duration
	// OnError is told of each enqueued event that failed. The event is as it was
	// sent, with its key, so it is safe to publish again. Calls can be concurrent, and hold up the
	// tenant's later events. Flush and Close report failures with or without it.
	OnError func(Event, error)
}

// A Producer is safe for concurrent use.
type Producer struct {
	cfg    Config
	life   context.Context
	cancel func()

	mu       sync.Mutex
	lanes    map[string]*lane // of the tenants that have events waiting
	buffered int
	room     chan struct{} // closed when buffered shrinks
	closed   bool
	// failed counts the enqueued events that have failed since the last Flush, and failure is the first cause.
	failed  int
	failure error
}

// New returns a producer. It sends nothing, so it does not need Annal to be up.
func New(cfg Config) (*Producer, error) {
	if cfg.Transport == nil || cfg.BufferSize < 0 || cfg.RetryFor < 0 {
		return nil, errors.New("annal: a producer needs a Transport, and BufferSize and RetryFor cannot be negative")
	}
	cfg.Tenant, cfg.BufferSize, cfg.RetryFor = cmp.Or(cfg.Tenant, "default"), cmp.Or(cfg.BufferSize, 32<<20), cmp.Or(cfg.RetryFor, 2*time.Minute)
	p := &Producer{cfg: cfg, lanes: map[string]*lane{}, room: make(chan struct{})}
	p.life, p.cancel = context.WithCancel(context.Background())
	return p, nil
}

// Publish returns once the event is durable. It waits for room in the buffer. If
// ctx ends after the event has been taken, it may still be stored.
func (p *Producer) Publish(ctx context.Context, e Event) error {
	it, err := p.prepare(ctx, e)
	for err == nil {
		var room <-chan struct{}
		if room, err = p.add(it); room == nil {
			break
		}
		select {
		case <-room:
			err = nil
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	if err != nil {
		return err
	}
	select {
	case <-it.done:
		return it.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Enqueue takes an event without waiting, or says why not. It reads ctx only for
// what [Middleware] has put there, so the event outlives its request.
func (p *Producer) Enqueue(ctx context.Context, e Event) error {
	it, err := p.prepare(ctx, e)
	if err == nil {
		it.enqueued = true
		_, err = p.add(it)
	}
	return err
}

// Flush waits for every event that was taken before the call. Its error counts
// the enqueued events that have failed since the last Flush.
func (p *Producer) Flush(ctx context.Context) error {
	p.mu.Lock()
	var last []*item
	for _, l := range p.lanes {
		last = append(last, l.last)
	}
	p.mu.Unlock()
	for _, it := range last {
		select {
		case <-it.done:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	failed, failure := p.failed, p.failure
	if p.failed, p.failure = 0, nil; failed == 0 {
		return nil
	}
	return fmt.Errorf("annal: %d enqueued events failed, the first because: %w", failed, failure)
}

// Close takes no more events, and flushes. If ctx ends first, the events that are
// left fail with [ErrClosed]. Close does not close a NATS connection.
func (p *Producer) Close(ctx context.Context) error {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	defer p.cancel()
	defer context.AfterFunc(ctx, p.cancel)()
	return p.Flush(context.WithoutCancel(ctx))
}

func (p *Producer) prepare(ctx context.Context, e Event) (*item, error) {
	e.stamp(ctx, &p.cfg)
	line, err := p.cfg.Transport.encode(&e)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrRefused, err)
	}
	return &item{event: e, line: line, done: make(chan struct{})}, nil
}
