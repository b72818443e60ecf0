package enrich

import (
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/stream"
)

// carryOut carries out a section's command. If it refuses, the section's events,
// which report the command, are not sealed either. grown says that the batch
// already has records of the tenant.
func (s *sealer) carryOut(batch *stream.Batch, part *part, head *chain.Head, grown bool) (refusal string, err error) {
	section := &part.section
	if section.Command == "" {
		return "", nil
	}
	if s.tenants.IsRemoved(head.Tenant) {
		return s.close(batch, section, head)
	}
	if part.correction != nil {
		return s.correct(batch, part, head)
	}
	if from, to, authentic := s.streams.OpenAdopt(section); authentic {
		if grown || from.Size != head.Size || from.Last != head.Last || from.Expired != head.Expired {
			return "the chain has gone on since the backup, so the archive no longer continues it", nil
		}
		*head, s.adopted = *to, append(s.adopted, head)
		return "", nil
	}
	boundary, authentic := s.streams.OpenExpire(section)
	if !authentic || boundary.Size <= head.Expired || boundary.Size > head.Size {
		return "the boundary is not authentic, or another job has passed it", nil
	}
	if cutoff, expires := s.tenants.Get(head.Tenant).Cutoff(s.now()); !expires || boundary.CreatedAt >= cutoff.UnixNano() {
		return "a hold or a longer retention has come in between", nil
	}
	boundary.Tenant, head.Expired = head.Tenant, boundary.Size
	head.Boundary, err = boundary.Sign(s.keys.signer())
	return "", err
}

// close signs a boundary over the whole log of a tenant that is being removed. The snapshot lets its last records leave SEALED.
func (s *sealer) close(batch *stream.Batch, section *stream.Section, head *chain.Head) (refusal string, err error) {
	if !s.streams.IsClose(section) {
		return "the tenant has been deleted", nil
	}
	head.Expired, head.KeyedUntil, batch.Snapshot = head.Size, 0, true
	head.Boundary, err = chain.Boundary{Checkpoint: head.Checkpoint(), Last: head.Last}.Sign(s.keys.signer())
	return "", err
}
