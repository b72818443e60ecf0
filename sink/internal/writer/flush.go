package writer

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/stream"
)

// flush stores the pending batches, and tells those who wait for them.
func (s *session) flush(ctx context.Context) error {
	if len(s.pending) == 0 {
		return nil
	}
	last := map[*partition]*stream.Batch{}
	var all stream.Batch
	for _, batch := range s.pending {
		last[batch.from] = batch.Batch
		all.Nodes = append(all.Nodes, batch.Nodes...)
		all.Rejects = append(all.Rejects, batch.Rejects...)
		all.Receipts = append(all.Receipts, batch.Receipts...)
		all.Expunctions = append(all.Expunctions, batch.Expunctions...)
		all.Runs = append(all.Runs, batch.Runs...)
	}
	var beside errgroup.Group
	beside.Go(func() error { return s.addBeside(ctx, &all) })
	if err := cmp.Or(s.insert(ctx, slices.Collect(maps.Keys(last)), beside.Wait), beside.Wait()); err != nil {
		return err
	}
	for p, batch := range last {
		if err := p.claim.Advance(ctx, batch, s.started, s.down); err != nil {
			return fmt.Errorf("noting the progress of partition %d: %w", p.number, err)
		}
	}
	s.Streams.SendReceipts(all.Receipts)
	s.Streams.AnnounceStored(all.Runs)
	for _, batch := range s.pending {
		if batch.Snapshot {
			batch.from.snapshots = append(batch.from.snapshots, snapshot{batch.First, time.Now()})
		}
	}
	if len(all.Runs) > 0 {
		s.lag.Observe(s.Now().Sub(time.Unix(0, all.Runs[0].CreatedAt)).Seconds())
	}
	s.pending, s.rows, s.bytes, s.awaited, s.pressing = nil, 0, 0, false, false
	s.unpacker.Release()
	return nil
}

// addBeside writes to the tables that keep one copy of what is written twice.
func (s *session) addBeside(ctx context.Context, all *stream.Batch) error {
	if err := s.DB.AddNodes(ctx, all.Nodes); err != nil {
		return fmt.Errorf("inserting tree nodes: %w", err)
	}
	if err := s.DB.AddRejects(ctx, all.Rejects); err != nil {
		return fmt.Errorf("inserting rejects: %w", err)
	}
	if err := s.Expunctions.Add(ctx, all.Expunctions); err != nil {
		return fmt.Errorf("inserting the digests of expunged records: %w", err)
	}
	return nil
}

// insert writes the pending records that ClickHouse lacks. They become readable only after their tree nodes.
func (s *session) insert(ctx context.Context, partitions []*partition, awaitNodes func() error) error {
	present, err := s.present(ctx)
	if err != nil {
		return err
	}
	batches := slices.DeleteFunc(slices.Clone(s.pending), present.hasAll)
	if len(batches) == 0 {
		return nil
	}
	insertion, err := s.beginFenced(ctx, partitions, batches)
	if err != nil {
		return err
	}
	defer insertion.Abort()
	if err := awaitNodes(); err != nil {
		return err
	}
	var stored, refilled int
	for _, batch := range batches {
		records, err := s.unpacker.Records(batch.Batch)
		if err != nil {
			return fmt.Errorf("unpacking position %d of partition %d: %w", batch.First, batch.from.number, err)
		}
		if batch.mayBeStored() || len(batch.omitted) > 0 {
			records = slices.DeleteFunc(records, func(e event.Event) bool { return batch.omitted[e.TenantID] || present.has(e.TenantID, e.Sequence) })
		}
		if err := s.Streams.WhileTapped(records, func() error { return insertion.Add(records) }); err != nil {
			return fmt.Errorf("sending position %d of partition %d: %w", batch.First, batch.from.number, err)
		}
		stored += len(records)
		if batch.wasStored() && len(batch.from.behind) == 0 {
			refilled += len(records)
		}
	}
	if err := insertion.Commit(ctx); err != nil {
		return fmt.Errorf("committing %d records: %w", stored, err)
	}
	s.stored.Add(float64(stored))
	s.refilled.Add(float64(refilled))
	if refilled > 0 {
		s.Monitor.Log.Warn("ClickHouse had lost records; wrote them again from the stream", "records", refilled)
	}
	return nil
}
