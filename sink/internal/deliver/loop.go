package deliver

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/cenkalti/backoff/v4"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

const (
	// A sender reads little until its service has answered, so one that hangs holds little memory.
	firstRead, maxRead = 100, 10_000
	// recheck is how often an idle sender asks its enricher, in case an announcement was lost.
	recheck  = time.Minute
	maxPause = time.Minute
	// maxRefusals in a row mean that the service refuses everything, and not one event.
	maxRefusals = 10
	maxListed   = 100
)

// A loop is the sender of one destination.
type loop struct {
	*Destinations
	dest *destination
	bell *stream.Bell

	transport *http.Transport
	sender    target.Sender
	state     *progress
	revision  uint64
	pace      *backoff.ExponentialBackOff
}

func (l *loop) run(ctx context.Context) {
	l.transport = target.NewTransport(l.allowPrivate)
	defer l.transport.CloseIdleConnections()
	l.pace = backoff.NewExponentialBackOff(backoff.WithInitialInterval(200*time.Millisecond), backoff.WithMaxInterval(maxPause), backoff.WithMaxElapsedTime(0))
	for {
		err := l.follow(ctx)
		if ctx.Err() != nil {
			return
		}
		l.failures.Inc()
		failure, fromService := errors.AsType[*target.Failure](err)
		if !fromService {
			failure = &target.Failure{Detail: "Annal could not read the events: " + api.Explain(err)}
		}
		// If these fail, the next attempt fails in the same way and tries them again.
		if l.state != nil {
			l.state.LastError, l.state.LastErrorAt = failure.Detail, now()
			_ = l.save(ctx)
		}
		if failure.Kind == target.SetUp {
			_, _ = l.all.Update(ctx, l.dest.ID, func(dest *destination) error {
				if dest.Revision != l.dest.Revision {
					return errors.New("it has been corrected in the meantime")
				}
				dest.Paused = failure.Detail
				return nil
			})
		}
		retry.Sleep(ctx, max(l.pace.NextBackOff(), min(failure.After, time.Hour)))
	}
}

func now() time.Time { return time.Now().UTC().Truncate(time.Millisecond) }

// save fails if another process has become the destination's sender.
func (l *loop) save(ctx context.Context) (err error) {
	if l.revision, err = l.progress.Swap(ctx, l.dest.ID, l.state, l.revision); err != nil {
		l.state = nil
	}
	return err
}

// follow delivers until something fails.
func (l *loop) follow(ctx context.Context) (err error) {
	if l.state, l.revision, err = l.progressOf(ctx, l.dest); err != nil {
		l.state = nil
		return err
	}
	for limit, behind := firstRead, false; ; {
		ring := l.bell.Next(l.dest.Grant.Tenant)
		if !behind {
			// The enricher knows where the log ends, so an idle sender never asks ClickHouse.
			head, err := l.Streams.Head(ctx, l.dest.Grant.Tenant)
			behind = err != nil || head.Size > l.state.Cursor
		}
		if behind {
			before := l.state.Cursor
			if err := l.step(ctx, max(limit, l.state.Pending)); err != nil {
				return err
			}
			if behind = false; l.state.Cursor > before {
				limit = min(4*limit, maxRead)
				continue
			}
		}
		select {
		case <-ring:
			behind = true
		case <-time.After(recheck + rand.N(recheck)):
			limit = firstRead
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (l *loop) read(ctx context.Context, limit int) (reader.Step, error) {
	select {
	case l.reading <- struct{}{}:
		defer func() { <-l.reading }()
	case <-ctx.Done():
		return reader.Step{}, ctx.Err()
	}
	v, err := reader.Open(ctx, l.Backend, l.dest.Grant)
	if err != nil {
		return reader.Step{}, err
	}
	return v.Follow(ctx, nil, l.state.Cursor, limit)
}

// step reads the next events, and sends them in as many requests as that takes.
func (l *loop) step(ctx context.Context, limit int) (err error) {
	step, err := l.read(ctx, limit)
	if err != nil || step.Next == l.state.Cursor {
		return err
	}
	if l.sender, err = l.Destinations.sender(l.dest, l.transport); err != nil {
		return &target.Failure{Kind: target.SetUp, Detail: err.Error()}
	}
	if step.Expired > 0 {
		l.state.Expired, l.state.Cursor, l.state.Pending = l.state.Expired+step.Expired, l.state.Cursor+step.Expired, 0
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
	return l.save(ctx)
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
		l.setAside(first, fmt.Sprintf("the event has %d bytes, and the service takes %d without cutting it", size, limit))
		return nil
	}
	if l.state.Pending = len(batch.Events); l.save(ctx) != nil {
		return errors.New("the cursor could not be saved")
	}
	batch.ID = fmt.Sprintf("%.16x", sha256.Sum256(fmt.Appendln(nil, l.dest.ID, l.dest.Generation, first.Sequence, last.Sequence, len(batch.Events))))
	err = l.sender.Send(ctx, batch)
	failure, _ := errors.AsType[*target.Failure](err)
	switch half := len(batch.Events) / 2; {
	case err == nil:
		l.pace.Reset()
		l.delivered.Add(float64(len(batch.Events)))
		l.state.Cursor, l.state.Accepted, l.state.Pending, l.state.Refusals = last.Sequence, last.Sequence, 0, 0
		l.state.Delivered, l.state.LastSuccess = l.state.Delivered+uint64(len(batch.Events)), now()
		return nil
	case failure == nil || failure.Kind != target.Refused:
		return err
	case half > 0:
		if err := l.send(ctx, target.Batch{Events: batch.Events[:half], Entries: batch.Entries[:half]}); err != nil {
			return err
		}
		return l.send(ctx, target.Batch{Events: batch.Events[half:], Entries: batch.Entries[half:]})
	}
	l.setAside(first, failure.Detail)
	if l.state.Refusals++; l.state.Refusals < maxRefusals {
		return nil
	}
	s := l.state
	for len(s.SetAside) > 0 && s.SetAside[len(s.SetAside)-1].Sequence > s.Accepted {
		s.SetAside, s.SetAsideCount = s.SetAside[:len(s.SetAside)-1], s.SetAsideCount-1
	}
	s.Cursor, s.Refusals = s.Accepted, 0
	return &target.Failure{Kind: target.SetUp, Detail: fmt.Sprintf("%s to %d events in a row", failure.Detail, maxRefusals)}
}

func (l *loop) setAside(e *event.Event, reason string) {
	s := l.state
	s.SetAside = append(s.SetAside[max(0, len(s.SetAside)+1-maxListed):], setAside{e.ID, e.Sequence, reason})
	s.Cursor, s.Pending, s.SetAsideCount = e.Sequence, 0, s.SetAsideCount+1
}
