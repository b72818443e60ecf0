package deliver

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/cenkalti/backoff/v4"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

const (
	// A sender reads little until its service has answered, so one that hangs holds little memory.
	firstRead = 100
	// recheck is when an idle sender goes back to small reads, and tries again if records were missing.
	recheck  = time.Minute
	maxPause = time.Minute
	// readAhead is the most requests that one read is for. What a slow service gets must not have been read long before, perhaps before an erasure.
	readAhead = 30
	maxListed = 100
)

// surroundings is all that a loop touches.
type surroundings interface {
	load(context.Context) (*progress, error)
	// save fails if another process has become the destination's sender.
	save(context.Context, *progress) error
	// ring returns a channel that is closed when the tenant next has new records.
	ring() <-chan struct{}
	// end is how far the log is known to be readable.
	end() uint64
	read(ctx context.Context, after uint64, limit int) (reader.Step, error)
	connect() (target.Sender, error)
	pause(ctx context.Context, reason string) error
	// waitsSince is told since when a record has been waiting, or zero if none is.
	waitsSince(time.Time)
	// report logs a failure of Annal's own.
	report(error)
}

// A loop is the sender of one destination.
type loop struct {
	surroundings
	id                           string // of the destination
	maxRead                      int
	delivered, failures, dropped prometheus.Counter

	// The sender lasts, with its tokens, its cookies and what it has learnt of the service.
	sender target.Sender
	state  *progress // nil if it must be loaded again
	pace   *backoff.ExponentialBackOff
	// mark is where the log ended when waitsSince was last told.
	mark uint64

	// counted is how many dropped events the metric has.
	counted uint64

	suspects []suspect
	// lastTaken says that the service took the last request.
	lastTaken bool
}

func (l *loop) run(ctx context.Context) {
	l.pace = backoff.NewExponentialBackOff(backoff.WithInitialInterval(200*time.Millisecond), backoff.WithMaxInterval(maxPause), backoff.WithMaxElapsedTime(0))
	for {
		err := l.follow(ctx)
		if ctx.Err() != nil {
			return
		}
		l.failures.Inc()
		failure, fromService := errors.AsType[*target.Failure](err)
		if !fromService {
			l.report(err)
			failure = &target.Failure{Detail: "Annal could not read the events: " + api.Explain(err)}
		}
		// If these fail, the next attempt fails in the same way and tries them again.
		if l.state != nil {
			l.state.LastError, l.state.LastErrorAt = failure.Detail, now()
			_ = l.saveState(ctx)
		}
		if failure.Kind == target.SetUp {
			_ = l.pause(ctx, failure.Detail)
		}
		if !retry.Sleep(ctx, max(l.pace.NextBackOff(), min(failure.After, time.Hour))) {
			return
		}
	}
}

func now() time.Time { return time.Now().UTC().Truncate(time.Millisecond) }

func (l *loop) saveState(ctx context.Context) error {
	if err := l.save(ctx, l.state); err != nil {
		l.state = nil
		return fmt.Errorf("saving the cursor: %w", err)
	}
	if dropped := l.state.dropped(); dropped > l.counted {
		l.dropped.Add(float64(dropped - l.counted))
		l.counted = dropped
	}
	return nil
}

// follow delivers until something fails.
func (l *loop) follow(ctx context.Context) (err error) {
	if l.state, err = l.load(ctx); err != nil {
		l.state = nil
		return fmt.Errorf("loading the cursor: %w", err)
	}
	l.counted = l.state.dropped()
	limit := firstRead
	for {
		ring := l.ring()
		before := l.state.Cursor
		l.noteLag()
		if l.end() > before {
			if err := l.step(ctx, max(limit, l.state.Pending)); err != nil {
				return err
			}
		}
		if l.state.Cursor > before {
			limit = min(4*limit, l.maxRead)
			continue
		}
		select {
		case <-ring:
		case <-time.After(recheck + rand.N(recheck)):
			limit = firstRead
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// noteLag starts the clock again once all that was waiting has been sent.
func (l *loop) noteLag() {
	if l.state.Cursor < l.mark {
		return
	}
	var since time.Time
	if l.mark = l.end(); l.mark > l.state.Cursor {
		since = time.Now()
	}
	l.waitsSince(since)
}

// step reads the next events, and sends them in as many requests as that takes.
// It reads on for as long as there are suspects, and later events that can settle them.
func (l *loop) step(ctx context.Context, limit int) error {
	if l.sender == nil {
		sender, err := l.connect()
		if err != nil {
			return &target.Failure{Kind: target.SetUp, Detail: err.Error()}
		}
		l.sender = sender
	}
	start, next := l.state.Cursor, l.state.Cursor
	for l.suspects = nil; next == start || len(l.suspects) > 0; {
		step, err := l.read(ctx, next, min(limit, readAhead*l.sender.Limits().Events))
		if err != nil {
			return fmt.Errorf("reading after sequence %d: %w", next, err)
		}
		if step.Next == next {
			break
		}
		if step.Expired > 0 { // and so have the suspects, which are older
			l.state.expire(next+step.Expired, step.Expired+uint64(len(l.suspects)))
			l.suspects = nil
		}
		if err := l.sendAll(ctx, step.Events); err != nil {
			return err
		}
		next = step.Next
	}
	if next == start {
		return nil
	}
	if len(l.suspects) > 0 {
		if settled, err := l.callWitness(ctx); err != nil {
			return err
		} else if !settled {
			return &target.Failure{Detail: l.suspects[0].reason + ", and has taken no other event since"}
		}
	}
	l.state.Cursor = next
	return l.saveState(ctx)
}

func (l *loop) sendAll(ctx context.Context, events []event.Event) error {
	var buffer []byte
	for len(events) > 0 {
		var batch target.Batch
		batch, buffer = l.pack(events, buffer[:0])
		events = events[len(batch.Events):]
		if err := l.send(ctx, batch, false); err != nil {
			return err
		}
	}
	return nil
}
