// Package submit turns one request's events into RAW sections and publishes them.
// The native route and the dialects that write all go through it.
package submit

import (
	"time"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/stream"
)

// WaitLimit is how long a request waits for its events to be readable.
const WaitLimit = 30 * time.Second

// A Gateway is the way into RAW for the events of requests.
type Gateway struct {
	Publisher *stream.Publisher
	IDKey     []byte // derives the ids of events
	Now       func() time.Time
}

// A Batch collects a request's events. It can be used for one request after another.
type Batch struct {
	stream.Builder
	stamper  *event.Stamper
	request  *api.Request
	received int64
}

// Begin starts on a request.
func (b *Batch) Begin(g *Gateway, r *api.Request) {
	if b.stamper == nil {
		b.stamper = event.NewStamper(g.IDKey)
	}
	b.request, b.received = r, g.Now().UnixNano()
	b.Reset(r.Tenant.ID)
}

// Add stamps an event with its id and with what the credential says. sent is the
// event as it arrived.
func (b *Batch) Add(e *event.Event, sent string) error {
	e.TenantID, e.AppID, e.CreatedBy = b.request.Tenant.ID, b.request.Who.AppID, b.request.Who.Subject
	b.stamper.Stamp(e, sent, b.received)
	return b.Builder.Add(e)
}

// One reads a body that is one event in a format, and returns the event as
// accepted, once it is readable.
func (g *Gateway) One(r *api.Request, formatName string) (*event.Event, error) {
	data, err := r.Bytes()
	if err != nil {
		return nil, err
	}
	compact, err := rawjson.Compact(nil, data)
	if err != nil {
		return nil, api.BadRequest(err)
	}
	if len(compact) > event.MaxSize {
		return nil, TooLarge(format.ErrTooLarge)
	}
	decoder, err := format.NewDecoder(format.Options{Format: formatName})
	if err != nil {
		return nil, err
	}
	var e event.Event
	if err := decoder.Decode(string(compact), &e); err != nil {
		return nil, api.BadRequest(err)
	}
	key, err := Key(r)
	if err != nil {
		return nil, err
	}
	key.Apply(&e, 0)
	var batch Batch
	batch.Begin(g, r)
	if err := batch.Add(&e, string(compact)); err != nil {
		return nil, TooLarge(err)
	}
	if err := r.Spend(1); err != nil {
		return nil, err
	}
	if err := g.Publisher.Admit(batch.Sections()); err != nil {
		return nil, err
	}
	_, err = g.Publisher.PublishAndWait(r.Context(), batch.Sections(), WaitLimit)
	return &e, err
}
