package submit

import (
	"cmp"
	"fmt"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/stream"
)

const (
	// maxMapped bounds a request's events together, since a format can repeat one part of the request in each of them.
	maxMapped = 2 * MaxRequest
	// atOnce is how many of a request's tenants are worked on together. They share their writes to disk.
	atOnce = 256
	// The memory that is reserved at a time, and what a tenant takes of it before its first event.
	memoryStep, partSize = 256 << 10, 512
)

// A Spread collects the events of a request that names their tenants. Its route has [api.Route.NamesTenant].
// No tenant is looked at, or created, before all the events have been read.
type Spread struct {
	gateway  *Gateway
	request  *api.Request
	stamper  *event.Stamper
	received int64

	parts          []*Part
	byTenant       map[string]*Part
	size, reserved int64
}

// A Part is one tenant's events in a [Spread].
type Part struct {
	Tenant string
	Events int
	// Err says why they were not stored, or may not have been.
	Err error

	builder  stream.Builder
	sections []stream.Section
}

// Spread starts on a request.
func (g *Gateway) Spread(r *api.Request) *Spread {
	return &Spread{gateway: g, request: r, stamper: event.NewStamper(g.IDKey), received: g.Now().UnixNano(), byTenant: map[string]*Part{}, reserved: api.Unmetered / 2}
}

// Add is [Batch.Add] for an event of some tenant, or of the request's default one. An [api.Problem] concerns the whole request, and any other error only this event.
func (s *Spread) Add(tenant string, e *event.Event, sent string) error {
	return s.add(tenant, e, sent, s.received)
}

// AddTimeless is Add for a keyed event whose id does not depend on its time.
func (s *Spread) AddTimeless(tenant string, e *event.Event, sent string) error {
	ts := e.TS
	if e.TS = event.NoTime; ts == event.NoTime {
		ts = s.received
	}
	return s.add(tenant, e, sent, ts)
}

func (s *Spread) add(tenant string, e *event.Event, sent string, defaultTime int64) error {
	tenant = cmp.Or(tenant, s.request.DefaultTenant())
	part := s.byTenant[tenant]
	if part == nil {
		part = &Part{Tenant: strings.Clone(tenant)}
		part.builder.Reset(part.Tenant)
		s.byTenant[part.Tenant], s.parts, s.size = part, append(s.parts, part), s.size+partSize
	}
	e.TenantID, e.AppID, e.CreatedBy = tenant, s.request.Who.AppID, s.request.Who.Subject
	s.stamper.Stamp(e, sent, defaultTime)
	if s.size += int64(e.Size()); s.size > maxMapped {
		return TooLarge(fmt.Errorf("the events are larger than %d MiB once their fields are mapped; send fewer at a time", maxMapped>>20))
	}
	if need := s.size - s.reserved; need > 0 {
		if err := s.request.Reserve(need + memoryStep); err != nil {
			return err
		}
		s.reserved += need + memoryStep
	}
	if err := part.builder.Add(e); err != nil {
		return err
	}
	part.Events++
	return nil
}

// each runs a step for the parts that have not failed, and returns the first part's error.
func (s *Spread) each(step func(*Part) error) error {
	var group errgroup.Group
	group.SetLimit(atOnce)
	for _, part := range s.parts {
		if part.Err == nil && part.Events > 0 {
			group.Go(func() error {
				part.Err = step(part)
				return nil
			})
		}
	}
	_ = group.Wait() // the parts have the errors
	for _, part := range s.parts {
		if part.Err != nil {
			return part.Err
		}
	}
	return nil
}

// admit makes the checks of the native route: the credential, the tenant, its rate and its share of RAW.
func (s *Spread) admit(part *Part) error {
	r, err := s.request.For(part.Tenant)
	if err != nil {
		return err
	}
	if err := r.Spend(part.Events); err != nil {
		return err
	}
	part.sections = part.builder.Sections()
	return s.gateway.Publisher.Admit(part.sections)
}

func (s *Spread) publish(part *Part) error {
	return s.gateway.Publisher.Publish(s.request.Context(), part.sections)
}

// PublishAll returns once all the events are durable. If any tenant refuses its own, none is stored.
func (s *Spread) PublishAll() error {
	// New tenants come last, so that another's refusal leaves none behind.
	for _, creating := range []bool{false, true} {
		if err := s.each(func(part *Part) error {
			if part.sections != nil || !creating && s.request.WouldCreate(part.Tenant) {
				return nil
			}
			return s.admit(part)
		}); err != nil {
			return err
		}
	}
	return s.each(s.publish)
}

// PublishEach stores the events of each tenant that takes them, so that no tenant holds up another.
func (s *Spread) PublishEach() []*Part {
	_ = s.each(func(part *Part) error { // the parts have the errors
		if err := s.admit(part); err != nil {
			return err
		}
		return s.publish(part)
	})
	return s.parts
}
