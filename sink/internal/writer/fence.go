package writer

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/store"
)

// A sink opens its INSERT, then confirms its claim, and only then sends rows. A
// successor claims, and then waits for open INSERTs to end. So either the old sink
// sees the new claim, or the successor sees its INSERT, and no row is sent twice
// however long a sink was paused.

// queryPrefix starts the id of each INSERT. The mask of its partitions follows.
func (s *session) queryPrefix() string { return "annal-sink-" + s.DB.Name + "-" }

func mask(partitions []*partition) (bits uint64) {
	for _, p := range partitions {
		bits |= 1 << p.number
	}
	return bits
}

func (s *session) beginFenced(ctx context.Context, partitions []*partition, batches []pending) (*store.Insertion, error) {
	var tenants []string
	for _, batch := range batches {
		for _, run := range batch.Runs {
			tenants = append(tenants, run.Tenant)
		}
	}
	insertion, err := s.DB.BeginInsert(ctx, store.InsertConfig{Tenants: tenants, QueryID: fmt.Sprintf("%s%x-%s", s.queryPrefix(), mask(partitions), rand.Text()),
		Silence: s.silence(), KeptDays: lifetimes(s.pending, s.Lifetime), Mentions: s.mentions})
	if err != nil {
		return nil, fmt.Errorf("opening an insert: %w", err)
	}
	for _, p := range partitions {
		if err := p.claim.Confirm(ctx); err != nil {
			insertion.Abort()
			return nil, fmt.Errorf("confirming the claim on partition %d: %w", p.number, err)
		}
	}
	return insertion, nil
}

func (s *session) takeOver(ctx context.Context, numbers []int) (err error) {
	s.down = s.DB.DownShards()
	if s.started, err = s.DB.Started(ctx); err != nil {
		return fmt.Errorf("asking when ClickHouse started: %w", err)
	}
	for _, number := range numbers {
		claim, err := s.Streams.Claim(ctx, number)
		if err != nil {
			return fmt.Errorf("claiming partition %d: %w", number, err)
		}
		s.partitions = append(s.partitions, &partition{number: number, claim: claim, stored: claim.Stored(), behind: claim.Behind()})
	}
	if err := retry.For(ctx, time.Minute, func() error { return s.checkNoneOpen(ctx) }); err != nil {
		return err
	}
	if err := s.DB.Converge(ctx); err != nil {
		return fmt.Errorf("waiting for the replicas: %w", err)
	}
	for _, p := range s.partitions {
		sealed, err := s.Streams.WriteSealed(ctx, p.number)
		if err != nil {
			return fmt.Errorf("finding the end of partition %d: %w", p.number, err)
		}
		p.end = sealed.End
	}
	return nil
}

// checkNoneOpen fails while an earlier INSERT for one of the partitions is open.
func (s *session) checkNoneOpen(ctx context.Context) error {
	running, err := s.DB.Running(ctx, s.queryPrefix())
	if err != nil {
		return fmt.Errorf("listing open inserts: %w", err)
	}
	for _, id := range running {
		digits, _, _ := strings.Cut(strings.TrimPrefix(id, s.queryPrefix()), "-")
		theirs, _ := strconv.ParseUint(digits, 16, 64)
		if theirs&mask(s.partitions) != 0 {
			return errors.New("an earlier sink's insert is still open")
		}
	}
	return nil
}
