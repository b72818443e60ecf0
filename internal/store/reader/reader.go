// Package reader is a tenant's log as one reader may see it: limited to an app or a
// filter, and with or without identities. Routes, dialects, exports and
// destinations all read through it.
package reader

import (
	"cmp"
	"context"
	"errors"
	"sort"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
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
	v = &Reader{Source: s, Grant: grant, PageBytes: maxPageBytes, all: store.Selection{Tenant: grant.Tenant, App: grant.App}}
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
	return v.resolve(ctx, n, v.Grant.FindsPeople)
}

// Select returns the visible events that match a filter.
func (v *Reader) Select(ctx context.Context, n filter.Node) (store.Selection, error) {
	n, err := v.resolve(ctx, n, v.Grant.Reveal)
	return v.all.And(n), err
}

const maxPageBytes = 16 << 20

// Page returns up to limit events. more reports that others follow.
func (v *Reader) Page(ctx context.Context, s store.Selection, order store.Order, limit int) (events []event.Event, more bool, err error) {
	size := 0
	err = v.DB.Page(ctx, s, order, 0, limit+1, func(e *event.Event) error {
		if more = len(events) == limit || size > v.PageBytes; more {
			return store.ErrStop
		}
		events, size = append(events, *e), size+e.Size()
		return nil
	})
	if err != nil {
		return nil, false, err
	}
	return events, more, v.show(ctx, events)
}

// ErrPageTooLarge refuses a numbered page, which cannot end early without skipping events.
var ErrPageTooLarge = errors.New("these events are too large for one page; ask for fewer at a time")

// Numbered returns exactly the events from an offset, newest first, for the
// dialects that page by number.
func (v *Reader) Numbered(ctx context.Context, s store.Selection, offset, limit int) (events []event.Event, err error) {
	size := 0
	if err := v.DB.Page(ctx, s, store.Newest, offset, limit, func(e *event.Event) error {
		if events, size = append(events, *e), size+e.Size(); size > 4*maxPageBytes {
			return ErrPageTooLarge
		}
		return nil
	}); err != nil {
		return nil, err
	}
	return events, v.show(ctx, events)
}

// Sealed returns a record as it was sealed, an [ExpungedError] or [kv.ErrNotFound].
func (v *Reader) Sealed(ctx context.Context, id string) (*event.Event, error) {
	var found *event.Event
	err := v.DB.Page(ctx, v.all.And(filter.Is("id", id)), store.Oldest, 0, 1, func(e *event.Event) error {
		found = e
		return nil
	})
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
	return &events[0], v.show(ctx, events)
}

// Scan calls batch for every selected event, some at a time, in constant memory.
func (v *Reader) Scan(ctx context.Context, s store.Selection, order store.Order, batch func([]event.Event) error) error {
	var events []event.Event
	size := 0
	flush := func() error {
		err := v.show(ctx, events)
		if err == nil && len(events) > 0 {
			err = batch(events)
		}
		events, size = events[:0], 0
		return err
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

// show adds what is outside the chain: identities and archive references.
func (v *Reader) show(ctx context.Context, events []event.Event) error {
	if len(events) == 0 {
		return nil
	}
	if err := v.locate(ctx, events); err != nil || !v.Grant.Reveal {
		return err
	}
	var texts []Text
	for i := range events {
		for _, f := range event.Strings {
			if value := f.Of(&events[i]); len(*value) >= pseudonym.Length && strings.Contains(*value, pseudonym.Prefix) {
				texts = append(texts, Text{value, f.Kind == event.JSON})
			}
		}
	}
	return v.Reveal(ctx, texts)
}

func (v *Reader) locate(ctx context.Context, events []event.Event) error {
	if !v.Tenant.Archived {
		return nil
	}
	first, last := events[0].Sequence, events[0].Sequence
	for i := range events {
		first, last = min(first, events[i].Sequence), max(last, events[i].Sequence)
	}
	segments, err := v.DB.Segments(ctx, v.Tenant.ID, first, last)
	for i := range events {
		e := &events[i]
		if n := sort.Search(len(segments), func(n int) bool { return segments[n].First > e.Sequence }); n > 0 && segments[n-1].Last >= e.Sequence {
			e.WormRef = segments[n-1].Ref
		}
	}
	return err
}

// A Text is a value that may hold pseudonyms.
type Text struct {
	Value *string
	JSON  bool
}

// Reveal replaces pseudonyms by what they stand for, if the reader may see that.
func (v *Reader) Reveal(ctx context.Context, texts []Text) error {
	if !v.Grant.Reveal || len(texts) == 0 {
		return nil
	}
	identities := map[string]string{}
	for _, t := range texts {
		for start := range pseudonym.Starts(*t.Value) {
			identities[(*t.Value)[start:start+pseudonym.Length]] = ""
		}
	}
	// A long export must not go on showing somebody who has been erased since it began.
	if err := v.Vault.Reveal(ctx, v.Tenant.ID, v.Tenants.Get(v.Tenant.ID).Erasures, identities); err != nil {
		return err
	}
	var out []byte
	for _, t := range texts {
		text, done := *t.Value, 0
		if identity := identities[text]; identity != "" {
			*t.Value = identity
			continue
		}
		out = out[:0]
		for start := range pseudonym.Starts(text) {
			identity := identities[text[start:start+pseudonym.Length]]
			// A few short pseudonyms must not turn into gigabytes.
			if identity == "" || len(out) > 4*event.MaxSize {
				continue
			}
			if out, done = append(out, text[done:start]...), start+pseudonym.Length; t.JSON {
				out = rawjson.AppendEscaped(out, identity)
			} else {
				out = append(out, identity...)
			}
		}
		if done > 0 {
			*t.Value = string(append(out, text[done:]...))
		}
	}
	return nil
}
