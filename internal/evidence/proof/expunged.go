package proof

import (
	"context"
	"slices"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/store"
)

// Expunctions returns the table of expunged records.
func (p *Prover) Expunctions() store.Expunctions { return store.Expunctions{DB: p.DB, Key: p.Verifier} }

// NoteIn returns the note that an event holds, if it is one that reports an expunging.
func NoteIn(e *event.Event) (signed string, holds bool) {
	if e.Source != event.OwnSource || e.Action != chain.ExpungeAction {
		return "", false
	}
	return rawjson.Text(rawjson.Get(e.Metadata, "note")), true
}

// Expunged returns what stands in for a tenant's records from one sequence to another, in order. It leaves
// out a digest that no chained event accounts for, so that its record counts as missing.
//
// A digest is stored before its record goes. So ask after reading the records, and each is in one or the other.
func (p *Prover) Expunged(ctx context.Context, tenant string, first, last uint64) ([]chain.Expunction, error) {
	found, err := p.Expunctions().Between(ctx, tenant, first, last)
	if err != nil || len(found) == 0 {
		return nil, err
	}
	hasher, err := p.Keys.Hasher(ctx)
	if err != nil {
		return nil, err
	}
	events, chained := make([]uint64, len(found)), map[uint64]string{}
	for i, x := range found {
		events[i] = x.By
	}
	err = p.DB.AtSequences(ctx, tenant, events, func(e *event.Event) {
		if _, authentic := hasher.Digest(e); authentic {
			chained[e.Sequence], _ = NoteIn(e)
		}
	})
	return slices.DeleteFunc(found, func(x chain.Expunction) bool { return chained[x.By] != x.Note }), err
}

// FillExpunged gives links to the expunged records among some that start at a sequence, and calls found for each.
func (p *Prover) FillExpunged(ctx context.Context, tenant string, first uint64, links []chain.Link, found func(chain.Expunction)) error {
	if !slices.ContainsFunc(links, func(link chain.Link) bool { return link.Sequence == 0 }) {
		return nil
	}
	expunctions, err := p.Expunged(ctx, tenant, first, first+uint64(len(links))-1)
	for _, x := range expunctions {
		if link := &links[x.Sequence-first]; link.Sequence == 0 {
			*link = x.Link()
			found(x)
		}
	}
	return err
}

// InSequence calls record for each selected record from first to last, in order, and expunged
// for each of some expunctions, at its place. A record that is about to be removed counts as expunged.
func (p *Prover) InSequence(ctx context.Context, s store.Selection, first, last uint64, expunctions []chain.Expunction,
	record func(*event.Event) error, expunged func(chain.Expunction) error) error {
	var passed uint64
	passTo := func(sequence uint64) error {
		for ; len(expunctions) > 0 && expunctions[0].Sequence <= sequence; expunctions = expunctions[1:] {
			if err := expunged(expunctions[0]); err != nil {
				return err
			}
			passed = expunctions[0].Sequence
		}
		return nil
	}
	if err := p.DB.InSequence(ctx, s, max(first, 1), last, p.Window, func(e *event.Event) error {
		if err := passTo(e.Sequence); err != nil || passed == e.Sequence {
			return err
		}
		return record(e)
	}); err != nil {
		return err
	}
	return passTo(1<<63 - 1)
}
