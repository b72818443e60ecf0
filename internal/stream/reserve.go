package stream

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/lib/retry"
)

// The reserve is a small stream that only Annal's own events can fill. They wait
// there while RAW is full, so that a read which must be logged still can be.
const (
	// reserveName is the name of that stream.
	reserveName    = "ANNAL_RESERVE"
	reserveSubject = "annal.reserve"
	reserveSize    = 32 << 20
)

// Reserve returns once a section is durable in the reserve. Its events need
// idempotency keys, because they can be moved to RAW more than once.
func (b *Streams) Reserve(ctx context.Context, section *Section) error {
	_, err := b.publish(ctx, &nats.Msg{Subject: reserveSubject, Data: section.appendTo([]byte{version})})
	return err
}

// EmptyReserve moves sections from the reserve to RAW, oldest first, whenever there
// is room. It returns when ctx ends or something fails.
func (p *Publisher) EmptyReserve(ctx context.Context) error {
	for retry.Sleep(ctx, time.Second) {
		reserve, err := p.streams.js.Stream(ctx, reserveName)
		if err != nil {
			return err
		}
		state := reserve.CachedInfo().State
		for position := state.FirstSeq; state.Msgs > 0 && position <= state.LastSeq && err == nil; position++ {
			err = p.move(ctx, reserve, position)
		}
		if err != nil && !errors.Is(err, ErrFull) {
			return err
		}
	}
	return nil
}

func (p *Publisher) move(ctx context.Context, reserve jetstream.Stream, position uint64) error {
	msg, err := reserve.GetMsg(ctx, position)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return nil // another process has moved it
	} else if err != nil {
		return err
	}
	sections, err := readSections(msg.Data)
	if errors.Is(err, errLaterRelease) {
		return err
	}
	if err == nil && len(sections) > 0 {
		if err := p.Publish(ctx, sections); err != nil {
			return err
		}
	}
	return p.streams.purge(ctx, reserveName, reserveSubject, position+1)
}
