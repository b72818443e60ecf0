package deliver

import (
	"time"

	"github.com/annal-audit/annal/internal/event"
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
	Outcome
}

// Outcome is the part of a destination's status that its sender writes.
type Outcome struct {
	Delivered   uint64    `json:"delivered"`
	Expired     uint64    `json:"expired"`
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

// accept moves the cursor past events that the service has taken.
func (p *progress) accept(events int, last uint64) {
	p.Cursor, p.Accepted = last, last
	p.Pending, p.Refusals = 0, 0
	p.Delivered += uint64(events)
	p.LastSuccess = now()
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
