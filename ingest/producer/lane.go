package producer

import (
	"context"
	"errors"
	"time"

	"github.com/cenkalti/backoff/v4"
)

const (
	// maxBatch keeps a batch within one NATS message.
	maxBatch = 900 << 10
	// attemptLimit bounds one try at sending a batch.
	attemptLimit = 30 * time.Second
)

// An item is one event on its way.
type item struct {
	event    Event
	line     []byte
	enqueued bool
	err      error
	done     chan struct{}
}

// A lane is one tenant's waiting events. It has one batch in flight, so what
// arrives meanwhile forms the next, and a tenant that is throttled holds up no other.
type lane struct {
	waiting []*item
	last    *item
}

// add puts an item in its lane. With [ErrBufferFull] comes a channel that is
// closed when it is worth trying again.
func (p *Producer) add(it *item) (room <-chan struct{}, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, ErrClosed
	} else if p.buffered > 0 && p.buffered+len(it.line) > p.cfg.BufferSize {
		return p.room, ErrBufferFull
	}
	l := p.lanes[it.event.Tenant]
	if l == nil {
		l = &lane{}
		p.lanes[it.event.Tenant] = l
		go p.run(it.event.Tenant, l)
	}
	l.waiting, l.last, p.buffered = append(l.waiting, it), it, p.buffered+len(it.line)
	return nil, nil
}

// take returns a lane's next batch, or removes the lane if it is empty.
func (p *Producer) take(tenant string, l *lane) (batch []*item, size int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, it := range l.waiting {
		if size+len(it.line) > maxBatch {
			break
		}
		batch, size = append(batch, it), size+len(it.line)
	}
	clear(l.waiting[:len(batch)])
	if l.waiting = l.waiting[len(batch):]; len(batch) == 0 {
		delete(p.lanes, tenant)
	}
	return batch, size
}

func (p *Producer) run(tenant string, l *lane) {
	for {
		batch, size := p.take(tenant, l)
		if len(batch) == 0 {
			return
		}
		lines := make([]byte, 0, size)
		for _, it := range batch {
			lines = append(lines, it.line...)
		}
		refused, err := p.send(tenant, lines)
		p.mu.Lock()
		close(p.room)
		p.buffered, p.room = p.buffered-size, make(chan struct{})
		p.mu.Unlock()
		for i, it := range batch {
			p.finish(it, errors.Join(err, refused[i]))
		}
	}
}

func (p *Producer) finish(it *item, err error) {
	defer close(it.done)
	if it.err = err; err == nil || !it.enqueued {
		return
	}
	p.mu.Lock()
	if p.failed++; p.failure == nil {
		p.failure = err
	}
	p.mu.Unlock()
	if p.cfg.OnError != nil {
		p.cfg.OnError(it.event, err)
	}
}

// A busy error asks for a pause before the next try.
type busy struct {
	error
	pause time.Duration
}

// pace is exponential backoff with jitter, or longer if the server has asked for that.
type pace struct {
	backoff.BackOff
	least time.Duration
}

func (p *pace) NextBackOff() time.Duration {
	next := p.BackOff.NextBackOff()
	if next == backoff.Stop {
		return next
	}
	return max(next, p.least)
}

func (p *Producer) send(tenant string, lines []byte) (refused map[int]error, err error) {
	pace := &pace{BackOff: backoff.NewExponentialBackOff(backoff.WithInitialInterval(50*time.Millisecond),
		backoff.WithMaxInterval(5*time.Second), backoff.WithMaxElapsedTime(p.cfg.RetryFor))}
	refused, err = backoff.RetryWithData(func() (map[int]error, error) {
		ctx, cancel := context.WithTimeout(p.life, attemptLimit)
		defer cancel()
		refused, err := p.cfg.Transport.send(ctx, tenant, lines)
		asked, _ := errors.AsType[busy](err)
		if pace.least = min(asked.pause, p.cfg.RetryFor); errors.Is(err, ErrRefused) {
			return nil, backoff.Permanent(err)
		}
		return refused, err
	}, backoff.WithContext(pace, p.life))
	if err != nil && p.life.Err() != nil {
		err = ErrClosed
	}
	return refused, err
}
