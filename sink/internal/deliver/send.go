package deliver

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

// A refusal can be about an event, or about every request: a webhook answers 400 to a signature
// that it cannot check. So an event is blamed only if the service has refused it, then taken
// another, and then refused it again. Until then it is a suspect, and the cursor stays before it.

const (
	// maxRefusals in a row mean that the service may refuse every new event, as under a wrong mapping. A person decides then.
	maxRefusals = 10
	// tries is how often a single event is offered before that counts as one refusal. Behind one address, only some nodes may refuse.
	tries = 6
)

// A suspect is an event that was refused alone, or one behind it that is too large to send.
type suspect struct {
	event  event.Event
	reason string
}

// unfit says why the service cannot take an entry whole, or nothing.
func unfit(entry []byte, limits target.Limits) string {
	const reason = "%s has %d bytes, and the service takes %d without cutting it"
	if len(entry) > limits.Entry {
		return fmt.Sprintf(reason, "the event", len(entry), limits.Entry)
	}
	if limits.Member > 0 && len(entry) > limits.Member {
		for name, value := range rawjson.Members(string(entry)) {
			if size := len(rawjson.Text(value)); size > limits.Member {
				return fmt.Sprintf(reason, name, size, limits.Member)
			}
		}
	}
	return ""
}

// pack takes as many events as fit one request, or those of the batch that was pending. An unfit event is left alone.
func (l *loop) pack(events []event.Event, buffer []byte) (batch target.Batch, _ []byte) {
	limits := l.sender.Limits()
	if l.state.Pending > 0 {
		limits.Events = min(limits.Events, l.state.Pending)
	}
	for i := range min(len(events), limits.Events) {
		start := len(buffer)
		buffer = l.sender.Entry(buffer, &events[i])
		isUnfit := unfit(buffer[start:], limits) != ""
		if i > 0 && (isUnfit || len(buffer)+i > limits.Bytes) {
			break
		}
		if batch.Events, batch.Entries = events[:i+1], append(batch.Entries, buffer[start:]); isUnfit {
			break
		}
	}
	return batch, buffer
}

func (l *loop) alone(e event.Event) target.Batch {
	return target.Batch{Events: []event.Event{e}, Entries: [][]byte{l.sender.Entry(nil, &e)}}
}

// request sends a batch. If the service has refused all or some of it, that is the verdict, and no error.
func (l *loop) request(ctx context.Context, batch target.Batch) (verdict *target.Failure, err error) {
	first, last := &batch.Events[0], &batch.Events[len(batch.Events)-1]
	batch.ID = fmt.Sprintf("%.16x", sha256.Sum256(fmt.Appendln(nil, l.id, l.state.Generation, first.Sequence, last.Sequence, len(batch.Events))))
	for range tries {
		err = l.sender.Send(ctx, batch)
		if verdict, _ = errors.AsType[*target.Failure](err); verdict == nil || verdict.Kind != target.Refused || len(batch.Events) > 1 {
			break
		}
	}
	l.lastTaken = err == nil || verdict != nil && verdict.Kind == target.Partial
	if l.lastTaken || verdict != nil && verdict.Kind == target.Refused {
		return verdict, nil
	}
	return nil, err
}

// send delivers a batch. If the service refuses it, the halves are sent one by one, until
// the event that it will not take is alone. isPart says that the batch is such a half.
func (l *loop) send(ctx context.Context, batch target.Batch, isPart bool) error {
	if reason := unfit(batch.Entries[0], l.sender.Limits()); reason != "" {
		if len(l.suspects) > 0 {
			return l.suspect(ctx, batch.Events[0], &target.Failure{Detail: l.suspects[0].reason, TooLarge: true})
		}
		l.state.setAside(&batch.Events[0], reason)
		return nil
	}
	l.state.Pending = len(batch.Events)
	if err := l.saveState(ctx); err != nil {
		return err
	}
	isVouchedFor := isPart && l.lastTaken
	verdict, err := l.request(ctx, batch)
	switch half := len(batch.Events) / 2; {
	case err != nil:
		return err
	case l.lastTaken:
		if err := l.judge(ctx); err != nil {
			return err
		}
		l.accept(batch, verdict)
		return nil
	case half > 0:
		if err := l.send(ctx, target.Batch{Events: batch.Events[:half], Entries: batch.Entries[:half]}, true); err != nil {
			return err
		}
		return l.send(ctx, target.Batch{Events: batch.Events[half:], Entries: batch.Entries[half:]}, true)
	case isVouchedFor:
		l.state.blame(&batch.Events[0], verdict.Detail)
		return nil
	}
	return l.suspect(ctx, batch.Events[0], verdict)
}

// accept moves the cursor past a batch that the service has taken, but for what a partial failure names.
func (l *loop) accept(batch target.Batch, partial *target.Failure) {
	l.pace.Reset()
	l.delivered.Add(float64(l.state.accept(batch.Events, partial)))
}

// suspect holds an event back. If too many in a row have been refused, it pauses the destination. It goes on
// instead if they are only too large, or somebody has resumed it here, as long as the service takes an earlier event.
func (l *loop) suspect(ctx context.Context, e event.Event, refusal *target.Failure) error {
	if l.suspects = append(l.suspects, suspect{e, refusal.Detail}); l.state.Refusals+len(l.suspects) < maxRefusals {
		return nil
	}
	if refusal.TooLarge || l.state.HasPaused {
		if settled, err := l.callWitness(ctx); err != nil {
			return err
		} else if settled {
			l.state.Accepted, l.state.Refusals = l.state.Cursor, 0
			return nil
		}
	}
	l.state.rewind()
	l.state.HasPaused = true
	return &target.Failure{Kind: target.SetUp, Detail: fmt.Sprintf("%s to %d events in a row", refusal.Detail, maxRefusals)}
}

// judge sends each suspect again, right after the service has taken another event.
func (l *loop) judge(ctx context.Context) error {
	for ; len(l.suspects) > 0; l.suspects = l.suspects[1:] {
		batch := l.alone(l.suspects[0].event)
		if reason := unfit(batch.Entries[0], l.sender.Limits()); reason != "" {
			l.state.setAside(&batch.Events[0], reason)
			continue
		}
		verdict, err := l.request(ctx, batch)
		switch {
		case err != nil:
			return err
		case l.lastTaken:
			l.accept(batch, verdict)
		default:
			l.state.blame(&batch.Events[0], verdict.Detail)
		}
	}
	l.suspects = nil
	return nil
}

// callWitness settles the suspects at the end of the log, where no later event can. It repeats
// the last event that the service took, and settles nothing unless the service takes that again.
func (l *loop) callWitness(ctx context.Context) (settled bool, err error) {
	if l.state.Witness == 0 {
		return false, nil
	}
	step, err := l.read(ctx, l.state.Witness-1, 1)
	if err != nil {
		return false, fmt.Errorf("reading sequence %d: %w", l.state.Witness, err)
	}
	if len(step.Events) == 0 || step.Events[0].Sequence != l.state.Witness { // it has expired, or been expunged
		return false, nil
	}
	if _, err := l.request(ctx, l.alone(step.Events[0])); err != nil || !l.lastTaken {
		return false, err
	}
	return true, l.judge(ctx)
}
