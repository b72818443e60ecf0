package writer

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/stream"
)

// mayBeStored reports whether an earlier session can have inserted some of the batch.
func (batch pending) mayBeStored() bool { return batch.Last <= batch.from.end }

// wasStored reports whether an earlier session said that it had inserted all of the batch.
func (batch pending) wasStored() bool { return batch.Last <= batch.from.stored }

// presence says which of some sequences need no insert, by tenant.
type presence map[string]*presentRun

type presentRun struct {
	first uint64
	there []bool
}

func (p presence) has(tenant string, sequence uint64) bool {
	run := p[tenant]
	return run != nil && sequence-run.first < uint64(len(run.there)) && run.there[sequence-run.first]
}

func (p presence) hasAll(batch pending) bool {
	for _, run := range batch.Runs {
		for sequence := run.First; sequence <= run.Last; sequence++ {
			if !p.has(run.Tenant, sequence) {
				return false
			}
		}
	}
	return true
}

// cover makes room for a run, which comes after those of its tenant so far.
func (p presence) cover(run stream.Run) {
	if p[run.Tenant] == nil {
		p[run.Tenant] = &presentRun{first: run.First}
	}
	r := p[run.Tenant]
	more := run.Last + 1 - r.first - uint64(len(r.there))
	r.there = append(r.there, make([]bool, more)...)
}

func (p presence) mark(tenant string, sequence uint64) {
	if run := p[tenant]; sequence-run.first < uint64(len(run.there)) {
		run.there[sequence-run.first] = true
	}
}

// present asks ClickHouse about the pending records that an earlier session may have
// stored. De-duplication tokens cannot do this job: ClickHouse notes a token before
// it commits the part, so a crash in between would lose the rows.
func (s *session) present(ctx context.Context) (presence, error) {
	present := presence{}
	from, to := int64(math.MaxInt64), int64(0)
	for _, batch := range s.pending {
		if !batch.mayBeStored() {
			continue
		}
		for _, run := range batch.Runs {
			present.cover(run)
			from, to = min(from, run.CreatedAt), max(to, run.CreatedAt)
		}
	}
	if len(present) == 0 {
		return present, nil
	}
	if err := s.DB.Sequences(ctx, slices.Collect(maps.Keys(present)), from, to, present.mark); err != nil {
		return nil, fmt.Errorf("reading which records are stored: %w", err)
	}
	return present, s.markRemoved(ctx, present)
}

// markRemoved keeps what has expired or been expunged from coming back as if it had been lost.
func (s *session) markRemoved(ctx context.Context, present presence) error {
	lost := map[string]bool{}
	for _, batch := range s.pending {
		if batch.wasStored() && !present.hasAll(batch) {
			for _, run := range batch.Runs {
				lost[run.Tenant] = true
			}
		}
	}
	if len(lost) > 0 && !s.lookedAhead {
		if err := s.storeExpunctionsAhead(ctx); err != nil {
			return fmt.Errorf("reading ahead for expunged records: %w", err)
		}
		s.lookedAhead = true
	}
	for tenant := range lost {
		head, err := s.Streams.Head(ctx, tenant)
		if err != nil {
			return fmt.Errorf("reading the retention boundary of tenant %s: %w", tenant, err)
		}
		run := present[tenant]
		for i := range run.there {
			run.there[i] = run.there[i] || run.first+uint64(i) <= head.Expired
		}
		expunged, err := s.Expunctions.Between(ctx, tenant, run.first, run.first+uint64(len(run.there))-1)
		if err != nil {
			return fmt.Errorf("reading what tenant %s has expunged: %w", tenant, err)
		}
		for _, x := range expunged {
			present.mark(tenant, x.Sequence)
		}
	}
	return nil
}

// storeExpunctionsAhead reads SEALED to where it ended when the session began. ClickHouse may
// have lost an expunging together with its record, which comes first in the stream.
func (s *session) storeExpunctionsAhead(ctx context.Context) error {
	for _, p := range s.partitions {
		notes, err := s.expunctionsOf(ctx, p)
		if err == nil {
			err = s.Expunctions.Add(ctx, notes)
		}
		if err != nil {
			return fmt.Errorf("partition %d: %w", p.number, err)
		}
	}
	return nil
}

func (s *session) expunctionsOf(ctx context.Context, p *partition) (notes []string, err error) {
	sealed, err := s.Streams.ReadSealed(ctx, p.number, 0)
	if err != nil {
		return nil, err
	}
	defer sealed.Close()
	for sealed.Position < p.end {
		before := sealed.Position
		batch, err := sealed.Next(ctx, 10*time.Second)
		switch {
		case err != nil:
			return nil, err
		case batch != nil:
			batch.Omit(func(tenant string) bool { return s.IsRemoved(tenant) || slices.Contains(s.down, s.DB.ShardOf(tenant)) })
			notes = append(notes, batch.Expunctions...)
		case sealed.Position == before:
			return nil, fmt.Errorf("nothing came after position %d", before)
		}
	}
	return notes, nil
}
