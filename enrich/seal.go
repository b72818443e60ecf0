package enrich

import (
	"context"
	"slices"
	"strings"

	"github.com/annal-audit/annal/enrich/internal/dedup"
	"github.com/annal-audit/annal/enrich/internal/pseudocache"
	"github.com/annal-audit/annal/enrich/internal/rate"
	"github.com/annal-audit/annal/enrich/internal/scrub"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/tenant"
)

// cachedIdentities bounds the pseudonyms in memory, over all partitions.
const cachedIdentities = 1 << 20

// A sealer turns RAW messages into a batch. It changes none of the partition's
// state, so a batch that loses the race to publish leaves nothing behind.
type sealer struct {
	*stage
	direct     *directReader
	pseudonyms *pseudocache.Cache
	refiner
	hasher   *chain.Hasher
	profiles map[string]*profile

	// Of the current batch.
	events          []event.Event
	parts           []part
	duplicates      int
	adopted         []*chain.Head
	encoded, packed []byte
}

// A part is one section or direct message within the batch's events.
type part struct {
	*stream.Section
	*profile
	start, end int
	duplicates uint64
}

// A profile is a tenant's settings, ready for use.
type profile struct {
	tenant *tenant.Tenant
	policy *policy.Policy
	rules  []rate.Rule
}

func newSealer(st *stage, hasher *chain.Hasher) *sealer {
	s := &sealer{stage: st, direct: newDirectReader(st.keys), pseudonyms: pseudocache.New(st.vault, cachedIdentities/st.streams.Partitions),
		hasher: hasher, profiles: map[string]*profile{}}
	s.scrubber = scrub.New(st.keys.pseudonym, s.pseudonyms.Of)
	return s
}

// release frees the last batch, which holds events from before redaction.
func (s *sealer) release() {
	s.events, s.parts, s.encoded, s.packed = nil, nil, nil, nil
}

func (s *sealer) seal(ctx context.Context, messages []*stream.Raw, heads map[string]*chain.Head, seen *dedup.Index) (*stream.Batch, error) {
	batch := &stream.Batch{RawPosition: messages[len(messages)-1].Position}
	if err := s.unpack(ctx, messages, batch); err != nil {
		return nil, err
	}
	var keyed []*event.Event
	for i := range s.events {
		if s.events[i].IdempotencyKey != "" {
			keyed = append(keyed, &s.events[i])
		}
	}
	repeated, err := seen.Repeats(ctx, keyed)
	if err != nil {
		return nil, err
	}
	s.drop(repeated)
	if err := s.refineAll(ctx); err != nil {
		return nil, err
	}
	return batch, s.chain(batch, heads)
}

func (s *sealer) unpack(ctx context.Context, messages []*stream.Raw, batch *stream.Batch) error {
	s.events, s.parts = s.events[:0], s.parts[:0]
	for _, message := range messages {
		if message.Sections == nil {
			if err := s.unpackDirect(ctx, message, batch); err != nil {
				return err
			}
		}
		for i := range message.Sections {
			section := &message.Sections[i]
			events, err := section.Events(s.events)
			if err != nil || !belong(events[len(s.events):], section.Tenant) || s.streams.Partition(section.Tenant) != message.Partition {
				batch.Rejects = append(batch.Rejects, stream.Reject{Position: message.Position, Index: uint64(i),
					Received: message.Received.UnixNano(), Reason: "a message on an internal subject was not written by Annal"})
			} else if err := s.add(ctx, section, events); err != nil {
				return err
			}
		}
	}
	return nil
}

// belong reports whether events are as ingest leaves them.
func belong(events []event.Event, tenant string) bool {
	for i := range events {
		if e := &events[i]; e.TenantID != tenant || len(e.ID) != event.IDLength || e.TS < 0 || e.TS > event.MaxTime {
			return false
		}
	}
	return event.CheckTenantID(tenant) == nil
}

// add makes a part of what events has beyond s.events.
func (s *sealer) add(ctx context.Context, section *stream.Section, events []event.Event) error {
	profile, err := s.profile(ctx, section.Tenant)
	s.parts, s.events = append(s.parts, part{Section: section, profile: profile, start: len(s.events), end: len(events)}), events
	return err
}

func (s *sealer) profile(ctx context.Context, id string) (*profile, error) {
	if known := s.profiles[id]; known != nil && known.tenant == s.tenants.Get(id) {
		return known, nil
	}
	t, err := s.tenants.Ensure(ctx, strings.Clone(id))
	if err != nil {
		return nil, err
	}
	p := &profile{tenant: t, rules: rate.Compile(t.Rules)}
	if p.policy, err = t.Policy(); err == nil {
		s.profiles[t.ID] = p
	}
	return p, err
}

// drop takes out the events that are already in the log.
func (s *sealer) drop(repeated map[*event.Event]bool) {
	if s.duplicates = len(repeated); len(repeated) == 0 {
		return
	}
	kept := s.events[:0]
	for i := range s.parts {
		p, start := &s.parts[i], len(kept)
		for j := p.start; j < p.end; j++ {
			if repeated[&s.events[j]] {
				p.duplicates++
			} else {
				kept = append(kept, s.events[j])
			}
		}
		p.start, p.end = start, len(kept)
	}
	s.events = kept
}

// refineAll makes the events into records. Those that name somebody whose pseudonym
// is not in memory are done again, after one request to the vault for all of them.
func (s *sealer) refineAll(ctx context.Context) error {
	var again []job
	s.pseudonyms.Evict()
	for _, p := range s.parts {
		for i := p.start; i < p.end; i++ {
			if j := (job{&s.events[i], p.profile}); !s.tryRefine(j) {
				again = append(again, j)
			}
		}
	}
	for len(again) > 0 {
		if err := s.pseudonyms.Fetch(ctx); err != nil {
			return err
		}
		again = slices.DeleteFunc(again, s.tryRefine)
	}
	return nil
}

type job struct {
	event   *event.Event
	profile *profile
}

// tryRefine leaves the event as it was, and reports false, if a pseudonym is missing.
func (s *sealer) tryRefine(j job) bool {
	original, misses := *j.event, s.pseudonyms.Misses
	s.pseudonyms.Tenant = j.profile.tenant
	if s.refine(j.event, j.profile); s.pseudonyms.Misses > misses {
		*j.event = original
		return false
	}
	return true
}

// chain appends the records to copies of their tenants' heads.
func (s *sealer) chain(batch *stream.Batch, heads map[string]*chain.Head) error {
	now, changed, runs := s.now().UnixNano(), map[string]*chain.Head{}, map[string]*stream.Run{}
	var nodes []chain.Node
	s.encoded, s.adopted = s.encoded[:0], nil
	for _, p := range s.parts {
		id := p.tenant.ID
		head := changed[id]
		if head == nil {
			if head = (&chain.Head{Tenant: id}); heads[id] != nil {
				head = heads[id].Clone()
			}
			changed[id], batch.Heads = head, append(batch.Heads, head)
		}
		result, err := s.carryOut(p, head, runs[id] != nil)
		if err != nil {
			return err
		}
		if p.start < p.end && result == "" && runs[id] == nil {
			runs[id] = &stream.Run{Tenant: id, First: head.Size + 1}
		}
		for i := p.start; i < p.end && result == ""; i++ {
			e := &s.events[i]
			nodes = s.hasher.Seal(head, e, s.keys.epoch, now, nodes[:0])
			s.encoded = e.AppendBinary(s.encoded)
			for _, node := range nodes {
				batch.Nodes = append(batch.Nodes, stream.TenantNode{Tenant: id, Node: node})
			}
			if e.IdempotencyKey != "" {
				batch.Keyed, head.KeyedUntil = true, max(head.KeyedUntil, e.KeyedTime())
			}
		}
		if p.Receipt.Process != "" {
			batch.Receipts = append(batch.Receipts, stream.Receipt{Address: p.Receipt, Duplicates: p.duplicates, Result: result})
		}
	}
	for _, head := range batch.Heads {
		if run := runs[head.Tenant]; run != nil {
			run.Last, run.CreatedAt = head.Size, head.CreatedAt
			batch.Runs = append(batch.Runs, *run)
		}
	}
	s.packed = batch.SetRecords(s.encoded, s.packed)
	return nil
}
