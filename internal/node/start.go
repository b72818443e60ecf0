package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/store"
)

const startAttempts = 3

// Start returns once the node serves. ctx bounds only the start.
//
// A NATS cluster drops requests while it elects a leader, as it does for each stream that a first start makes.
// Every step of a start can be repeated, so one that meets this begins again. A restore cannot, since it reads its input once.
func Start(ctx context.Context, cfg Config) (*Node, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	for attempt := 1; ; attempt++ {
		n, err := startOnce(ctx, cfg)
		if cfg.NATS.URL == "" || ctx.Err() != nil || !isSilenceOfNATS(err) {
			return n, err
		}
		if attempt == startAttempts || cfg.Restore != nil {
			return nil, fmt.Errorf("NATS left a request unanswered; check that JetStream is on, and that most of its servers are up: %w", err)
		}
		cfg.Log.Warn("NATS left a request unanswered; starting again", "error", err)
		retry.Sleep(ctx, time.Second)
	}
}

func isSilenceOfNATS(err error) bool {
	silences := []error{context.DeadlineExceeded, nats.ErrTimeout, nats.ErrNoResponders, jetstream.ErrNoStreamResponse}
	return !errors.Is(err, store.ErrUnavailable) && slices.ContainsFunc(silences, func(silence error) bool { return errors.Is(err, silence) })
}

func startOnce(ctx context.Context, cfg Config) (*Node, error) {
	n := &Node{cfg: cfg, stopping: make(chan struct{})}
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	interrupt := context.AfterFunc(ctx, end)
	err := n.start(life, end)
	if interrupt(); err != nil {
		end()
		n.Stop()
		return nil, err
	}
	return n, nil
}
