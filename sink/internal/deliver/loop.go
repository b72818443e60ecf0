package deliver

import (
	"context"
	"crypto/sha256"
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
	// maxRefusals in a row mean that the service refuses everything, and not one event.
	maxRefusals = 10
	maxListed   = 100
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
	// report logs a failure of Annal's own.
	report(error)
}

// A loop is the sender of one destination.
type loop struct {
	surroundings
	id                  string // of the destination
	maxRead             int
	delivered, failures prometheus.Counter

	sender target.Sender
	state  *progress // nil if it must be loaded again
	pace   *backoff.ExponentialBackOff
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
	return nil
}

// follow delivers until something fails.
func (l *loop) follow(ctx context.Context) (err error) {
	if l.state, err = l.load(ctx); err != nil {
		l.state = nil
		return fmt.Errorf("loading the cursor: %w", err)
	}
	limit := firstRead
	for {
		ring := l.ring()
		before := l.state.Cursor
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

// step reads the next events, and sends them in as many requests as that takes.
func (l *loop) step(ctx context.Context, limit int) (err error) {
	step, err := l.read(ctx, l.state.Cursor, limit)
	if err != nil {
		return fmt.Errorf("reading after sequence %d: %w", l.state.Cursor, err)
	}
	if step.Next == l.state.Cursor {
		return nil
	}
	if l.sender, err = l.connect(); err != nil {
		return &target.Failure{Kind: target.SetUp, Detail: err.Error()}
	}
	if step.Expired > 0 {
		l.state.Expired += step.Expired
		l.state.Cursor += step.Expired
		l.state.Pending = 0
	}
	var buffer []byte
	for events := step.Events; len(events) > 0; {
		var batch target.Batch
		batch, buffer = l.pack(events, buffer[:0])
		events = events[len(batch.Events):]
		if err := l.send(ctx, batch); err != nil {
			return err
		}
	}
	l.state.Cursor = step.Next
	return l.saveState(ctx)
}

// pack takes as many events as fit one request, or those of the batch that was pending.
func (l *loop) pack(events []event.Event, buffer []byte) (batch target.Batch, _ []byte) {
	limits := l.sender.Limits()
	if l.state.Pending > 0 {
		limits.Events = min(limits.Events, l.state.Pending)
	}
	for i := range min(len(events), limits.Events) {
		start := len(buffer)
		buffer = l.sender.Entry(buffer, &events[i])
		tooLarge := len(buffer)-start > limits.Entry
		if i > 0 && (tooLarge || len(buffer)+i > limits.Bytes) {
			break
		}
		if batch.Events, batch.Entries = events[:i+1], append(batch.Entries, buffer[start:]); tooLarge {
			break
		}
	}
	return batch, buffer
}

// send moves the cursor past a batch. If the service refuses it, the halves are
// sent one by one, until the event that it will not take is alone.
func (l *loop) send(ctx context.Context, batch target.Batch) (err error) {
	first, last := &batch.Events[0], &batch.Events[len(batch.Events)-1]
	if size, limit := len(batch.Entries[0]), l.sender.Limits().Entry; size > limit {
		l.state.setAside(first, fmt.Sprintf("the event has %d bytes, and the service takes %d without cutting it", size, limit))
		return nil
	}
	l.state.Pending = len(batch.Events)
	if err := l.saveState(ctx); err != nil {
		return err
	}
	batch.ID = fmt.Sprintf("%.16x", sha256.Sum256(fmt.Appendln(nil, l.id, l.state.Generation, first.Sequence, last.Sequence, len(batch.Events))))
	err = l.sender.Send(ctx, batch)
	failure, _ := errors.AsType[*target.Failure](err)
	switch half := len(batch.Events) / 2; {
	case err == nil:
		l.pace.Reset()
		l.delivered.Add(float64(len(batch.Events)))
		l.state.accept(len(batch.Events), last.Sequence)
		return nil
	case failure == nil || failure.Kind != target.Refused:
		return err
	case half > 0:
		if err := l.send(ctx, target.Batch{Events: batch.Events[:half], Entries: batch.Entries[:half]}); err != nil {
			return err
		}
		return l.send(ctx, target.Batch{Events: batch.Events[half:], Entries: batch.Entries[half:]})
	}
	l.state.setAside(first, failure.Detail)
	if l.state.Refusals++; l.state.Refusals < maxRefusals {
		return nil
	}
	l.state.rewind()
	return &target.Failure{Kind: target.SetUp, Detail: fmt.Sprintf("%s to %d events in a row", failure.Detail, maxRefusals)}
}
