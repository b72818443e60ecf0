package stream

import (
	"context"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/annal-audit/annal/internal/lib/varint"
)

const receiptSubject = "annal.receipt."

// A Receipt says that a section's events are readable, and everything that was
// acknowledged for its tenant before them.
type Receipt struct {
	Address
	Duplicates uint64
	// Result is the outcome of the section's command.
	Result string
	// Tenant is empty in a batch of format 1.
	Tenant string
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
	if readVersion(r, version) != nil {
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
