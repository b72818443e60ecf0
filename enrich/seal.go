package enrich

import (
	"cmp"
	"fmt"

	"github.com/annal-audit/annal/enrich/internal/heads"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/stream"
)

// A sealer chains prepared turns into a batch. It changes none of the partition's heads,
// so a batch that loses the race to publish leaves nothing behind.
type sealer struct {
	*stage
	hasher *chain.Hasher

	// Of the current batch.
	encoded, packed []byte
	rejected        int // bytes
	adopted         []*chain.Head
}

// seal takes parts until the batch has limit bytes, and cuts the others off their turns.
func (s *sealer) seal(turns []*turn, all *heads.Table, limit int) (*stream.Batch, error) {
	batch := &stream.Batch{}
	s.encoded, s.rejected, s.adopted = s.encoded[:0], 0, nil
	now := s.now().UnixNano()
	for _, t := range turns {
		head := all.Get(t.tenant).Clone()
		run := stream.Run{Tenant: t.tenant}
		for i, part := range t.parts {
			if s.size() >= limit {
				t.parts = t.parts[:i]
				break
			}
			if err := s.sealPart(batch, part, head, &run, now); err != nil {
				return nil, fmt.Errorf("tenant %s at RAW position %d: %w", t.tenant, part.Position, err)
			}
		}
		if len(t.parts) > 0 && t.tenant != "" {
			batch.Heads = append(batch.Heads, head)
		}
		if run.First > 0 {
			batch.Runs = append(batch.Runs, run)
		}
	}
	s.packed = batch.SetRecords(s.encoded, s.packed)
	return batch, nil
}

func (s *sealer) size() int { return len(s.encoded) + s.rejected }

// sealPart appends a part's records to head and to run.
func (s *sealer) sealPart(batch *stream.Batch, part *part, head *chain.Head, run *stream.Run, now int64) error {
	refusal, err := s.carryOut(batch, part, head, run.First > 0)
	if err != nil {
		return err
	}
	if refusal != "" {
		part.events = nil
	}
	var nodes []chain.Node
	for i := range part.events {
		e := &part.events[i]
		nodes = s.hasher.Seal(head, e, s.keys.epoch, now, nodes)
		s.encoded = e.AppendBinary(s.encoded)
		run.First, run.Last, run.CreatedAt = cmp.Or(run.First, e.Sequence), e.Sequence, e.CreatedAt
		if e.IdempotencyKey != "" {
			batch.Keyed = true
			head.KeyedUntil = max(head.KeyedUntil, e.KeyedTime())
		}
	}
	for _, node := range nodes {
		batch.Nodes = append(batch.Nodes, stream.TenantNode{Tenant: head.Tenant, Node: node})
	}
	for _, reject := range part.rejects {
		s.rejected += len(reject.Reason) + len(reject.Payload) + 64
	}
	batch.Rejects = append(batch.Rejects, part.rejects...)
	if part.section.Receipt.Process != "" {
		batch.Receipts = append(batch.Receipts, stream.Receipt{Address: part.section.Receipt, Duplicates: part.duplicates, Result: refusal, Tenant: head.Tenant})
	}
	return nil
}

func (s *sealer) release() { s.encoded, s.packed = nil, nil }
