package sink

import (
	"context"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/stream"
)

// flush stores the pending batches, and tells those who wait for them.
func (w *writer) flush(ctx context.Context) error {
	if len(w.pending) == 0 {
		return nil
	}
	last := map[*lane]*stream.Batch{}
	var nodes []stream.TenantNode
	var rejects []stream.Reject
	var receipts []stream.Receipt
	var runs []stream.Run
	for _, p := range w.pending {
		last[p.lane] = p.Batch
		nodes, rejects = append(nodes, p.Nodes...), append(rejects, p.Rejects...)
		receipts, runs = append(receipts, p.Receipts...), append(runs, p.Runs...)
	}
	// These two tables keep one copy of what is written twice.
	if err := w.DB.AddNodes(ctx, nodes); err != nil {
		return err
	}
	if err := w.DB.AddRejects(ctx, rejects); err != nil {
		return err
	}
	if err := w.insert(ctx, last); err != nil {
		return err
	}
	for l, batch := range last {
		if err := l.claim.Advance(ctx, batch, w.started); err != nil {
			return err
		}
	}
	w.Streams.SendReceipts(receipts)
	w.Streams.AnnounceStored(runs)
	for _, p := range w.pending {
		if p.Snapshot {
			p.lane.snapshots = append(p.lane.snapshots, snapshot{p.First, time.Now()})
		}
	}
	if len(runs) > 0 {
		w.metrics.lag.Observe(w.Now().Sub(time.Unix(0, runs[0].CreatedAt)).Seconds())
	}
	w.pending, w.rows, w.bytes, w.awaited = nil, 0, 0, false
	return nil
}

func (w *writer) insert(ctx context.Context, lanes map[*lane]*stream.Batch) error {
	present, err := w.present(ctx)
	if err != nil {
		return err
	}
	batches := slices.DeleteFunc(slices.Clone(w.pending), present.hasAll)
	if len(batches) == 0 {
		return nil
	}
	insertion, err := w.beginFenced(ctx, lanes)
	if err != nil {
		return err
	}
	defer insertion.Abort()
	var stored, refilled int
	for _, p := range batches {
		records, err := w.unpacker.Records(p.Batch)
		if err != nil {
			return err
		}
		if p.Last <= p.lane.end {
			records = slices.DeleteFunc(records, func(e event.Event) bool { return present.has(e.TenantID, e.Sequence) })
		}
		if err := insertion.Add(records); err != nil {
			return err
		}
		if stored += len(records); p.Last <= p.lane.stored {
			refilled += len(records)
		}
	}
	if err := insertion.Commit(); err != nil {
		return err
	}
	w.metrics.stored.Add(float64(stored))
	if w.metrics.refilled.Add(float64(refilled)); refilled > 0 {
		w.Log.Warn("ClickHouse had lost records; wrote them again from the stream", "records", refilled)
	}
	return nil
}
