// Package backlog indexes the unsealed part of a RAW partition by tenant, and decides whose
// turn it is. It reads far ahead of sealing, so a quiet tenant need not wait behind a burst.
package backlog

import (
	"slices"
	"strings"
	"sync"
	"unique"

	"github.com/annal-audit/annal/internal/stream"
)

const (
	// entryCost is what an entry counts for beside its size, since even an empty one is work.
	entryCost = 256
	// nextToNothing is the most bytes that a quiet tenant has waiting.
	nextToNothing = 16 << 10
)

// An Entry is one section of a message, or one message from a producer.
type Entry struct {
	stream.Place
	// Size is that of its events, before compression.
	Size int
	// Raw is its message, or nil if that must be fetched again.
	Raw *stream.Raw
}

// A Turn is the next entries of one tenant, in order. Those of no valid tenant have an empty one.
type Turn struct {
	Tenant  string
	Entries []Entry
}

// A Sealed message is no longer needed in RAW.
type Sealed struct {
	Position uint64
	Subject  string
}

type message struct {
	position       uint64
	subject        unique.Handle[string]
	raw            *stream.Raw
	size, unsealed int32 // bytes in RAW, and entries
}

type entry struct {
	*message
	index, size int32
	share       int32 // of the message's bytes
}

// Limits bound a backlog's memory.
type Limits struct {
	// Entries is when the backlog is full, and Cache the bytes of the messages that it keeps.
	Entries, Cache int
	// Stream is the size of RAW.
	Stream int64
}

// A Backlog is safe for concurrent use.
type Backlog struct {
	// Arrived has a value when there may be something new for Next.
	Arrived chan struct{}
	limits  Limits

	mu       sync.Mutex
	queues   map[string]*queue
	order    order
	large    map[string]*queue
	messages []*message // by position; the first is unsealed
	finished int        // how many of them are sealed
	read     uint64
	cursors  map[string]stream.Place
	sealed   []Sealed

	entries, cached int
}

// New returns the backlog that follows a position in RAW. cursors say what is sealed beyond it.
func New(position uint64, cursors map[string]stream.Place, limits Limits) *Backlog {
	return &Backlog{Arrived: make(chan struct{}, 1), limits: limits, queues: map[string]*queue{}, large: map[string]*queue{}, read: position, cursors: cursors}
}

// Full reports whether reading ahead should pause.
func (b *Backlog) Full() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.entries >= b.limits.Entries
}

// Add takes the next message. owner returns the tenant whose queue a name leads to.
func (b *Backlog) Add(raw *stream.Raw, owner func(named string, byProducer bool) string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	m := &message{position: raw.Position, subject: unique.Make(raw.Subject), size: int32(raw.Size)}
	if raw.Sections == nil {
		b.enqueue(owner(raw.Tenant, true), entry{m, 0, int32(len(raw.Payload)), m.size})
	}
	for i := range raw.Sections {
		section := &raw.Sections[i]
		b.enqueue(owner(section.Tenant, false), entry{m, int32(i), int32(section.Size()), int32(section.EncodedSize())})
	}
	b.read = raw.Position
	if m.unsealed == 0 {
		b.sealed = append(b.sealed, Sealed{m.position, raw.Subject})
		return
	}
	b.messages = append(b.messages, m)
	room := b.limits.Cache
	if raw.Size > nextToNothing {
		room -= room / 8 // which is kept for quiet tenants
	}
	if b.cached+raw.Size <= room {
		m.raw = raw
		b.cached += raw.Size
	}
	b.signal()
}

func (b *Backlog) signal() {
	select {
	case b.Arrived <- struct{}{}:
	default:
	}
}

func (e entry) place() stream.Place { return stream.Place{Position: e.position, Index: int(e.index)} }

func (b *Backlog) enqueue(tenant string, e entry) {
	if cursor, known := b.cursors[tenant]; known && !cursor.Before(e.place()) {
		return // it was sealed before a restart
	}
	q := b.queues[tenant]
	if q == nil {
		q = &queue{tenant: strings.Clone(tenant)}
		b.queues[q.tenant] = q
	}
	q.entries = append(q.entries, e)
	e.unsealed++
	b.account(q, e, 1)
	if len(q.entries) == 1 {
		b.order.join(q)
	}
}

// account counts an entry in, with a sign of 1, or out, with -1.
func (b *Backlog) account(q *queue, e entry, sign int) {
	b.entries += sign
	q.cost += sign * e.cost()
	q.holding.Sections += sign
	q.holding.Bytes += int64(sign) * int64(e.share)
	if q.holding.Large(b.limits.Stream) {
		b.large[q.tenant] = q
	} else {
		delete(b.large, q.tenant)
	}
}

// Large returns the holdings that other processes should know of, and whether anything waits at all.
func (b *Backlog) Large() (large map[string]stream.Holding, waiting bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	large = make(map[string]stream.Holding, len(b.large))
	for tenant, q := range b.large {
		large[tenant] = q.holding
	}
	return large, b.entries > 0
}

// Next returns turns of about budget bytes in all, and at least one entry if any can be taken.
// Their tenants get no other turn until [Backlog.Finish]. more says that the budget left some out.
func (b *Backlog) Next(budget int) (turns []Turn, more bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	var taken []*queue
	for spent := 0; spent < budget && b.order.Len() > 0; {
		q := b.order.first()
		if q.taken == 0 {
			q.turn = len(turns)
			turns, taken = append(turns, Turn{Tenant: q.tenant}), append(taken, q)
		}
		e := q.entries[q.taken]
		turns[q.turn].Entries = append(turns[q.turn].Entries, Entry{e.place(), int(e.size), e.raw})
		spent += e.cost()
		b.order.serve(q)
	}
	if more = b.order.Len() > 0; more {
		b.signal()
	}
	for _, q := range taken {
		b.order.leave(q)
	}
	return turns, more
}

// Quiet is Next for the tenants that have next to nothing waiting, unless those are many.
func (b *Backlog) Quiet() (turns []Turn) {
	const many = 64
	b.mu.Lock()
	defer b.mu.Unlock()
	var quiet []*queue
	for _, q := range b.order.heap {
		if q.cost <= nextToNothing {
			if quiet = append(quiet, q); len(quiet) == many {
				return nil
			}
		}
	}
	for _, q := range quiet {
		turn := Turn{Tenant: q.tenant}
		for _, e := range q.entries {
			turn.Entries = append(turn.Entries, Entry{e.place(), int(e.size), e.raw})
		}
		turns = append(turns, turn)
		b.order.leave(q)
	}
	return turns
}

// Finish ends a tenant's turn, of which count entries are about to be sealed. The others wait again.
// It returns the tenant's cursor if that has moved.
func (b *Backlog) Finish(tenant string, count int) (cursor stream.Cursor, moved bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	q := b.queues[tenant]
	for _, e := range q.entries[:count] {
		cursor, moved = stream.Cursor{Tenant: q.tenant, Place: e.place()}, true
		b.account(q, e, -1)
		if e.unsealed--; e.unsealed == 0 {
			b.release(e.message)
		}
	}
	clear(q.entries[:count])
	q.entries, q.taken = q.entries[count:], 0
	if len(q.entries) == 0 {
		delete(b.queues, tenant)
	} else {
		b.order.join(q)
		b.signal()
	}
	return cursor, moved
}

func (b *Backlog) release(m *message) {
	if m.raw != nil {
		b.cached -= int(m.size)
		m.raw = nil
	}
	b.sealed = append(b.sealed, Sealed{m.position, m.subject.Value()})
	b.finished++
	for len(b.messages) > 0 && b.messages[0].unsealed == 0 {
		b.messages[0] = nil
		b.messages = b.messages[1:]
		b.finished--
	}
	// Behind a tenant that is slow, the others' sealed messages must not pile up.
	if b.finished > len(b.messages)/2 {
		b.messages = slices.DeleteFunc(b.messages, func(m *message) bool { return m.unsealed == 0 })
		b.finished = 0
	}
}

// Settled returns the position up to which nothing waits, and the messages that have
// been finished since the last call.
func (b *Backlog) Settled() (position uint64, sealed []Sealed) {
	b.mu.Lock()
	defer b.mu.Unlock()
	sealed, b.sealed = b.sealed, nil
	if len(b.messages) == 0 {
		return b.read, sealed
	}
	return b.messages[0].position - 1, sealed
}
