// Package reader is a tenant's log as one reader may see it: limited to an app or a
// filter, and with or without identities. Routes, dialects, exports and
// destinations all read through it.
package reader

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/privacy/vault"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
)

// A Grant says what a reader may see. It is stored with work that outlives a request.
type Grant struct {
	Tenant string `json:"tenant_id"`
	App    string `json:"app_id,omitempty"`
	Filter string `json:"q,omitempty"`
	// FindsPeople says that whoever set Filter could read identities. Otherwise what
	// it matches would tell them whom a pseudonym stands for.
	FindsPeople bool `json:"finds_people,omitempty"`
	Reveal      bool `json:"reveal_identities,omitempty"`
}

// Includes reports whether a reader with g may see whatever one with other may.
func (g Grant) Includes(other Grant) bool {
	return g.Tenant == other.Tenant && (g.App == "" || g.App == other.App) && (g.Filter == "" || g.Filter == other.Filter && g.FindsPeople == other.FindsPeople) && (g.Reveal || !other.Reveal)
}

// A Source opens readers.
type Source struct {
	DB          *store.DB
	Vault       *vault.Vault
	Tenants     *tenant.Directory
	Streams     *stream.Streams // for the retention boundary
	Expunctions store.Expunctions
	// PseudonymKey gives the pseudonyms that have no vault entry.
	PseudonymKey []byte

	knownPaths knownPaths
}

// A Reader reads within a grant.
type Reader struct {
	*Source
	Grant  Grant
	Tenant *tenant.Tenant
	// PageBytes ends a page of large events early.
	PageBytes int

	all store.Selection
}

// Open returns the reader for a grant.
func (s *Source) Open(ctx context.Context, grant Grant) (v *Reader, err error) {
	// An erasure on another process has to hold here as soon as it has been answered.
	if grant.Reveal {
		if err := s.Tenants.Sync(ctx); err != nil {
			return nil, err
		}
	}
	v = &Reader{Source: s, Grant: grant, PageBytes: store.MaxResult, all: store.Selection{Tenant: grant.Tenant, App: grant.App}}
	if v.Tenant, err = s.Tenants.Find(ctx, grant.Tenant); err != nil {
		return nil, err
	}
	v.all.Filter, err = v.lock(ctx)
	return v, err
}

// lock returns the grant's filter, with the people in it as the vault has them now.
func (v *Reader) lock(ctx context.Context) (filter.Node, error) {
	n, err := filter.Parse(v.Grant.Filter, time.UTC)
	if err != nil {
		return nil, err
	}
	unlocked := v.visible()
	unlocked.Filter = nil
	return resolver{v, v.Grant.FindsPeople, unlocked}.resolve(ctx, n)
}

// Select returns the visible events that match a filter.
func (v *Reader) Select(ctx context.Context, n filter.Node) (store.Selection, error) {
	n, err := resolver{v, v.Grant.Reveal, v.visible()}.resolve(ctx, n)
	return v.visible().And(n), err
}

// visible leaves out what has expired by now, which matters to a reader that stays open.
func (v *Reader) visible() store.Selection {
	s := v.all
	s.Hidden = Hidden(v.Tenants.Get(s.Tenant))
	return s
}

// Hidden returns the records of a tenant that no reader is shown.
func Hidden(t *tenant.Tenant) store.Hidden {
	return store.Hidden{Through: t.Expiry.Through, LatestTS: t.Expiry.LatestTS}
}

// Page returns up to limit events. more reports that others follow.
func (v *Reader) Page(ctx context.Context, s store.Selection, order store.Order, limit int) (events []event.Event, more bool, err error) {
	events, more, err = v.DB.Page(ctx, s, order, store.PageSize{Limit: limit, Bytes: v.PageBytes})
	if err != nil {
		return nil, false, err
	}
	shown, err := v.showFirst(ctx, events)
	return events[:shown], more || shown < len(events), err
}

// Numbered returns exactly the events from an offset, newest first, for the dialects
// that page by number. Such a page cannot end early without skipping events.
func (v *Reader) Numbered(ctx context.Context, s store.Selection, offset, limit int) ([]event.Event, error) {
	events, more, err := v.DB.Page(ctx, s, store.Newest, store.PageSize{Offset: offset, Limit: limit, Bytes: 4 * store.MaxResult})
	if err != nil {
		return nil, err
	}
	shown, err := v.showFirst(ctx, events)
	if err == nil && (shown < len(events) || more && shown < limit) {
		err = store.ErrTooLarge
	}
	return events, err
}

// Sealed returns a record as it was sealed, an [ExpungedError] or [kv.ErrNotFound].
func (v *Reader) Sealed(ctx context.Context, id string) (*event.Event, error) {
	found, err := v.DB.First(ctx, v.visible().And(filter.Is("id", id)), store.Oldest)
	if err == nil && found == nil {
		err = v.whyAbsent(ctx, id)
	}
	return found, err
}

// An ExpungedError reports that a record has given way to a corrected copy.
type ExpungedError struct{ ReplacedBy string }

func (e *ExpungedError) Error() string {
	return "the event was expunged; its corrected copy is " + e.ReplacedBy
}

// whyAbsent tells of an expunged record only if the reader may see its copy.
func (v *Reader) whyAbsent(ctx context.Context, id string) error {
	if _, isID := event.IDTime(id); !isID {
		return kv.ErrNotFound
	}
	found, err := v.Expunctions.Of(ctx, &event.Event{TenantID: v.Tenant.ID, ID: event.IDPrefix + strings.ToUpper(id[len(event.IDPrefix):])})
	if err != nil || len(found) == 0 {
		return cmp.Or(err, kv.ErrNotFound)
	}
	if v.all.App != "" || v.all.Filter != nil {
		if _, err := v.Sealed(ctx, found[0].ReplacedBy); err != nil {
			return err
		}
	}
	return &ExpungedError{found[0].ReplacedBy}
}

// Get returns an event, or [kv.ErrNotFound].
func (v *Reader) Get(ctx context.Context, id string) (*event.Event, error) {
	e, err := v.Sealed(ctx, id)
	if err != nil {
		return nil, err
	}
	events := []event.Event{*e}
	_, err = v.showFirst(ctx, events)
	return &events[0], err
}

// Scan calls batch for every selected event, some at a time, in constant memory.
func (v *Reader) Scan(ctx context.Context, s store.Selection, order store.Order, batch func([]event.Event) error) error {
	var events []event.Event
	size := 0
	flush := func() error {
		for rest := events; len(rest) > 0; {
			shown, err := v.showFirst(ctx, rest)
			if err == nil {
				err = batch(rest[:shown])
			}
			if err != nil {
				return err
			}
			clear(rest[:shown])
			rest = rest[shown:]
		}
		events, size = events[:0], 0
		return nil
	}
	if err := v.DB.Scan(ctx, s, order, func(e *event.Event) error {
		if events, size = append(events, *e), size+e.Size(); len(events) < 2048 && size < 2<<20 {
			return nil
		}
		return flush()
	}); err != nil {
		return err
	}
	return flush()
}
