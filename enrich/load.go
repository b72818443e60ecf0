package enrich

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/enrich/internal/backlog"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/tenant"
)

// maxRoundEvents ends a round early, since a megabyte can hold 70,000 events.
const maxRoundEvents = 30_000

// A turn is some of one tenant's entries on their way to being records.
type turn struct {
	tenant  string   // empty for what names no valid tenant
	profile *profile // the default one if tenant is empty
	parts   []*part
	// overran says that its first entry is more work than a round has for it.
	overran bool
}

// A part is one entry of the backlog.
type part struct {
	backlog.Entry
	received time.Time
	section  stream.Section // only its Command and Receipt
	events   []event.Event
	// unrefined are those of events that are still as they came.
	unrefined  []*event.Event
	duplicates uint64
	faults     []fault
	correction *correction // if its command is one
	rejects    []stream.Reject
}

// load decodes the entries of some turns. It leaves out those beyond maxRoundEvents.
func (p *preparer) load(ctx context.Context, picked []backlog.Turn) ([]*turn, error) {
	turns, err := p.begin(ctx, picked)
	if err != nil {
		return nil, err
	}
	p.events = p.events[:0]
	fetched, err := p.fetchFirst(ctx, picked)
	if err != nil {
		return nil, err
	}
	for i, t := range turns {
		for _, entry := range picked[i].Entries {
			if len(p.events) >= maxRoundEvents {
				return turns, nil
			}
			message := cmp.Or(entry.Raw, fetched[entry.Position])
			if message == nil {
				if message, err = p.streams.FetchRaw(ctx, entry.Position); err != nil {
					return nil, fmt.Errorf("tenant %s: %w", t.tenant, err)
				}
				if len(fetched) == maxFetched {
					clear(fetched)
				}
				fetched[entry.Position] = message
			}
			t.parts = append(t.parts, p.decode(t.tenant, entry, message))
		}
	}
	return turns, nil
}

// maxFetched bounds the messages that a round keeps in case another entry is in them too.
const maxFetched = 16

// fetchFirst asks for the first messages that are not in memory all at once, since each waits for the producers' writes.
func (p *preparer) fetchFirst(ctx context.Context, picked []backlog.Turn) (map[uint64]*stream.Raw, error) {
	var positions []uint64
	for _, turn := range picked {
		for _, entry := range turn.Entries {
			if entry.Raw == nil && len(positions) < maxFetched/2 && !slices.Contains(positions, entry.Position) {
				positions = append(positions, entry.Position)
			}
		}
	}
	messages := make([]*stream.Raw, len(positions))
	var fetches errgroup.Group
	for i, position := range positions {
		fetches.Go(func() (err error) {
			messages[i], err = p.streams.FetchRaw(ctx, position)
			return err
		})
	}
	if err := fetches.Wait(); err != nil {
		return nil, err
	}
	fetched := map[uint64]*stream.Raw{}
	for _, message := range messages {
		fetched[message.Position] = message
	}
	return fetched, nil
}

// begin returns empty turns with their tenants' settings, and creates the tenants that are new.
func (p *preparer) begin(ctx context.Context, picked []backlog.Turn) ([]*turn, error) {
	// A setting that was acknowledged before an event applies to it.
	if err := p.tenants.Sync(ctx); err != nil {
		return nil, fmt.Errorf("reading the tenants' settings: %w", err)
	}
	if err := p.ensureTenants(ctx, picked); err != nil {
		return nil, err
	}
	turns := make([]*turn, len(picked))
	for i, pick := range picked {
		settings, err := p.profiles.of(cmp.Or(p.tenants.Get(pick.Tenant), nobody))
		if err != nil {
			return nil, err
		}
		turns[i] = &turn{tenant: pick.Tenant, profile: settings}
	}
	return turns, nil
}

func (s *stage) ensureTenants(ctx context.Context, picked []backlog.Turn) error {
	var ids []string
	for _, pick := range picked {
		if pick.Tenant != "" {
			ids = append(ids, pick.Tenant)
		}
	}
	return s.tenants.Ensure(ctx, ids...)
}

// nobody has the settings for what names no valid tenant.
var nobody = tenant.New("")

var errNotOurs = errors.New("a message on an internal subject was not written by Annal")

func (p *preparer) decode(tenant string, entry backlog.Entry, message *stream.Raw) *part {
	entry.Raw = nil
	decoded := &part{Entry: entry, received: message.Received}
	start := len(p.events)
	deletion := cmp.Or(p.tenants.Get(tenant), nobody).Deletion
	switch {
	case message.Sections == nil && deletion.IsRemoving:
		decoded.rejects = []stream.Reject{{Position: entry.Position, Received: message.Received.UnixNano(), Reason: "the tenant " + tenant + " has been deleted"}}
	case message.Sections == nil && !deletion.At.IsZero() && message.Received.After(deletion.At):
		decoded.faults = []fault{{errors.New("the tenant has been deleted"), message.Payload}}
	case message.Sections == nil && tenant == "":
		decoded.faults = []fault{{cmp.Or(event.CheckTenantID(message.Tenant), errNotOurs), message.Payload}}
	case message.Sections == nil:
		p.events, decoded.faults = p.direct.read(message, p.events)
	default:
		section := &message.Sections[entry.Index]
		events, err := section.Events(p.events)
		if err != nil || tenant == "" || !belong(events[start:], tenant) {
			decoded.rejects = []stream.Reject{{Position: entry.Position, Index: uint64(entry.Index), Received: message.Received.UnixNano(), Reason: errNotOurs.Error()}}
			break
		}
		if !deletion.IsRemoving {
			p.events = events
		}
		decoded.section = stream.Section{Tenant: tenant, Command: section.Command, Receipt: section.Receipt}
	}
	// If p.events grows and moves, this stays valid where it is.
	decoded.events = p.events[start:]
	return decoded
}

// belong reports whether events are as ingest leaves them.
func belong(events []event.Event, tenant string) bool {
	for i := range events {
		if e := &events[i]; e.TenantID != tenant || len(e.ID) != event.IDLength || e.TS < 0 || e.TS > event.MaxTime {
			return false
		}
	}
	return true
}
