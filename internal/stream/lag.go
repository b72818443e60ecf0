package stream

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// A Lag says how long the oldest message has waited for each stage of a partition.
type Lag struct{ Enrich, Sink time.Duration }

// Lag measures a partition from the streams alone, so it also sees a stage that does not run.
func (b *Streams) Lag(ctx context.Context, partition int) (lag Lag, err error) {
	stored, err := b.stored(ctx, partition)
	if err != nil {
		return lag, err
	}
	if lag.Enrich, err = b.waited(ctx, RawName, rawSubjects(partition), stored.Raw); err != nil {
		return lag, err
	}
	lag.Sink, err = b.waited(ctx, SealedName, sealedSubject(partition), stored.Sealed)
	return lag, err
}

// waited returns the age of a subject's first message after a position, or zero if there is none.
func (b *Streams) waited(ctx context.Context, name, subject string, after uint64) (time.Duration, error) {
	s, err := b.js.Stream(ctx, name)
	if err != nil {
		return 0, err
	}
	msg, err := s.GetMsg(ctx, after+1, jetstream.WithGetMsgSubject(subject))
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	return max(0, time.Since(msg.Time)), nil
}
