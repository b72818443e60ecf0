package deliver

import (
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

// progress is what a destination's sender has done. Only the sender changes it, by compare-and-set.
type progress struct {
	Generation uint64 `json:"generation"`
	Cursor     uint64 `json:"cursor"`
	// Pending is how many events are in the batch after the cursor, which may have
	// been sent. It is noted first, so that the batch has the same id after a crash.
	Pending int `json:"pending,omitempty"`
	// Refusals counts the events refused since the last that was taken, and Accepted is where that one was.
	Refusals int    `json:"refusals,omitempty"`
	Accepted uint64 `json:"accepted"`
	// HasPaused says that those refusals have paused the destination.
	HasPaused bool `json:"has_paused,omitempty"`
	// Witness is the last event that the service is known to have taken, or zero.
	Witness uint64 `json:"witness,omitempty"`
	Outcome
}

// Outcome is the part of a destination's status that its sender writes.
type Outcome struct {
	Delivered uint64 `json:"delivered"`
	Expired   uint64 `json:"expired"`
	// Rejected counts the events that the service has dropped without saying which.
	Rejected    uint64    `json:"rejected"`
	LastSuccess time.Time `json:"last_success,omitzero"`
	LastError   string    `json:"last_error,omitempty"`
	LastErrorAt time.Time `json:"last_error_at,omitzero"`
	// SetAside lists the latest of the SetAsideCount events that the service would not take.
	SetAsideCount uint64     `json:"set_aside_count"`
	SetAside      []setAside `json:"set_aside"`
}

type setAside struct {
	ID       string `json:"id"`
	Sequence uint64 `json:"sequence_id"`
	Reason   string `json:"reason"`
}

// accept moves the cursor past a batch, and returns how many of its events the service has taken.
// partial is nil if that is all.
func (p *progress) accept(events []event.Event, partial *target.Failure) (taken int) {
	p.LastSuccess = now()
	if partial == nil {
		partial = &target.Failure{}
	} else {
		p.LastError, p.LastErrorAt = partial.Detail, p.LastSuccess
	}
	for i := range events {
		if reason, refused := partial.Items[i]; refused {
			p.setAside(&events[i], reason)
		} else if partial.Unnamed == 0 {
			p.Witness = events[i].Sequence
		}
	}
	taken = len(events) - len(partial.Items) - partial.Unnamed
	p.Cursor, p.Accepted = events[len(events)-1].Sequence, events[len(events)-1].Sequence
	p.Pending, p.Refusals, p.HasPaused = 0, 0, false
	p.Delivered += uint64(taken)
	p.Rejected += uint64(partial.Unnamed)
	return taken
}

// dropped counts the events that the service would not take.
func (p *progress) dropped() uint64 { return p.SetAsideCount + p.Rejected }

// expire moves the cursor past records that retention has removed.
func (p *progress) expire(through, count uint64) {
	p.Cursor, p.Pending = through, 0
	p.Expired += count
}

// blame sets aside an event that the service has refused.
func (p *progress) blame(e *event.Event, reason string) {
	p.setAside(e, reason)
	p.Refusals++
}

// setAside moves the cursor past an event that the service will not take.
func (p *progress) setAside(e *event.Event, reason string) {
	latest := p.SetAside[max(0, len(p.SetAside)+1-maxListed):]
	p.SetAside = append(latest, setAside{e.ID, e.Sequence, reason})
	p.SetAsideCount++
	p.Cursor, p.Pending = e.Sequence, 0
}

// rewind takes back what has been set aside since the service last took an event.
func (p *progress) rewind() {
	for len(p.SetAside) > 0 && p.SetAside[len(p.SetAside)-1].Sequence > p.Accepted {
		p.SetAside = p.SetAside[:len(p.SetAside)-1]
		p.SetAsideCount--
	}
	p.Cursor, p.Refusals = p.Accepted, 0
}
