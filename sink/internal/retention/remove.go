package retention

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/store"
)

// removalTime is what a deadline must leave for the removal itself, and for ClickHouse to delete the files.
const removalTime = 20 * time.Minute

// remove clears the partitions whose deadline would have passed by the next pass.
func (p *pass) remove(ctx context.Context) error {
	due, err := p.Deadlines.All(ctx)
	if err != nil {
		return fmt.Errorf("reading the deadlines: %w", err)
	}
	maps.DeleteFunc(due, func(_ string, d Deadline) bool { return !p.AtOnce && d.By.After(p.now.Add(p.Every+removalTime)) })
	if len(due) == 0 {
		return nil
	}
	// These come after the deadlines, so that each of those is from a boundary that is known here.
	tenants, err := p.Tenants.List(ctx)
	if err != nil {
		return fmt.Errorf("reading the tenants: %w", err)
	}
	heads, failure := p.Boundaries.Heads(ctx)
	boundaries, oldest, complete := map[string]uint64{}, map[string]int64{}, true
	for _, t := range tenants {
		head, known := heads[t.ID]
		if known && head.Expired > 0 {
			boundaries[t.ID], oldest[t.ID] = head.Expired, t.Expiry.Oldest
		}
		// Without an enricher, or before its tenant has been written, a boundary needs another pass.
		complete = complete && failure(t.ID) == nil && boundaries[t.ID] <= t.Expiry.Through
	}
	parts, err := p.Records.ExpiredParts(ctx, slices.Collect(maps.Keys(due)), boundaries)
	if err != nil {
		return fmt.Errorf("finding the expired rows: %w", err)
	}
	if p.Only != "" {
		parts = keepPartitionsOf(p.Only, parts, due)
	}
	if err := p.removeParts(ctx, parts, oldest); err != nil || !complete {
		return err
	}
	return p.Deadlines.Clear(ctx, due)
}

// keepPartitionsOf returns the parts of the partitions in which a tenant has expired rows, and takes the others out of due.
func keepPartitionsOf(id string, parts []store.Part, due map[string]Deadline) []store.Part {
	wanted := map[string]bool{}
	for _, part := range parts {
		wanted[part.Partition] = wanted[part.Partition] || part.Through[id] > 0
	}
	maps.DeleteFunc(due, func(partition string, _ Deadline) bool { return !wanted[partition] })
	return slices.DeleteFunc(parts, func(part store.Part) bool { return !wanted[part.Partition] })
}

// removeParts does the vault first, because the rows are what tells a later pass whose entries to look at.
func (p *pass) removeParts(ctx context.Context, parts []store.Part, oldest map[string]int64) error {
	if len(parts) == 0 {
		return nil
	}
	since := map[string]int64{}
	for _, part := range parts {
		for id := range part.Through {
			since[id] = oldest[id]
		}
	}
	if err := p.forgetPeople(ctx, since); err != nil {
		return err
	}
	if err := p.Records.ForgetMentions(ctx, since); err != nil {
		return fmt.Errorf("removing old mentions: %w", err)
	}
	if err := p.Records.RemoveExpired(ctx, parts); err != nil {
		return fmt.Errorf("removing expired records: %w", err)
	}
	return nil
}

// forgetPeople removes the vault entries that no record of some tenants has named since a time of each.
func (p *pass) forgetPeople(ctx context.Context, since map[string]int64) error {
	affected, err := p.Vault.Retire(ctx, since, p.started)
	if err != nil {
		return fmt.Errorf("retiring vault entries: %w", err)
	}
	if len(affected) == 0 {
		return nil
	}
	// An enricher may have given a retired pseudonym to a record that is still on its way.
	if err := each(affected, func(id string) error {
		if err := p.Tenants.NoteErasure(ctx, id); err != nil {
			return err
		}
		return p.AwaitReadable(ctx, id)
	}); err != nil {
		return fmt.Errorf("waiting for the enrichers to drop retired entries: %w", err)
	}
	awaited := map[string]int64{}
	for _, id := range affected {
		awaited[id] = since[id]
	}
	if err := p.Vault.Sweep(ctx, awaited, p.now); err != nil {
		return fmt.Errorf("removing retired vault entries: %w", err)
	}
	return nil
}
