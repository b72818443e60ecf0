package writer

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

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
	return present, s.markExpired(ctx, present)
}

// markExpired keeps what retention has removed from coming back as if it had been lost.
func (s *session) markExpired(ctx context.Context, present presence) error {
	lost := map[string]bool{}
	for _, batch := range s.pending {
		if batch.wasStored() && !present.hasAll(batch) {
			for _, run := range batch.Runs {
				lost[run.Tenant] = true
			}
		}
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
	}
	return nil
}
