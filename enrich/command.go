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
	head.Boundary, err = boundary.Sign(s.keys.signer)
	return "", err
}
