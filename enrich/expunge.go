package enrich

import (
	"context"
	"fmt"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/expunge"
	"github.com/annal-audit/annal/internal/stream"
)

// A correction is a command to expunge a record. Its part has one event, which reports it.
type correction struct {
	stream.Correction
	// stored are the rows that have the record's id.
	stored []event.Event
}

// fetchCorrected reads the records that some turns are to expunge. A part
// whose event has been dropped as a repeat has been carried out before.
func (p *preparer) fetchCorrected(ctx context.Context, turns []*turn) error {
	var wanted []*event.Event
	byID := map[string]*correction{}
	for part := range partsOf(turns) {
		if part.section.Command == "" {
			continue
		}
		command, authentic := p.streams.OpenExpunge(&part.section)
		if !authentic {
			continue
		}
		if part.correction = (&correction{Correction: command}); len(part.events) == 1 {
			wanted = append(wanted, &event.Event{TenantID: command.Tenant, ID: command.ID, TS: command.TS})
			byID[command.Tenant+"/"+command.ID] = part.correction
		}
	}
	if len(wanted) == 0 {
		return nil
	}
	if err := p.records.FindIDs(ctx, wanted, func(e *event.Event) {
		if c := byID[e.TenantID+"/"+e.ID]; c != nil && len(c.stored) < 2 {
			c.stored = append(c.stored, *e)
		}
	}); err != nil {
		return fmt.Errorf("reading %d records to expunge: %w", len(wanted), err)
	}
	return nil
}

// correct puts a record's copy before the event that reports it, and gives that event the signed note.
// The copy is made here, from a record whose HMAC holds, so a command can do nothing but take texts out.
func (s *sealer) correct(batch *stream.Batch, part *part, head *chain.Head) (refusal string, err error) {
	c := part.correction
	if len(part.events) == 0 {
		return "", nil
	}
	if len(s.tenants.Get(head.Tenant).Holds) > 0 {
		return "a legal hold has come in between\n", nil
	}
	if len(c.stored) != 1 || c.stored[0].Sequence <= head.Expired {
		return "a record has expired, is missing or is there twice\n", nil
	}
	original := &c.stored[0]
	digest, authentic := s.hasher.Digest(original)
	copied, refused := expunge.Copy(original, c.Remove)
	if !authentic || refused != nil || original.Sequence > head.Size {
		return "a record is not as it was sealed; run annal verify\n", nil
	}
	for copied.Size() > maxRecord {
		removeLargestField(&copied)
	}
	copied.ID = event.NewID(copied.TS)
	x := chain.Expunction{Tenant: head.Tenant, Sequence: original.Sequence, Digest: digest, Previous: original.PreviousHash,
		ID: original.ID, ReplacedBy: copied.ID, By: head.Size + 2}
	if err := x.Sign(s.keys.signer()); err != nil {
		return "", err
	}
	report := part.events[0]
	report.Metadata = rawjson.Object(append(rawjson.Split(nil, report.Metadata),
		rawjson.Member{Name: "expunged_sequence", Value: fmt.Sprint(x.Sequence)},
		rawjson.Member{Name: "replaced_by", Value: rawjson.Quote(x.ReplacedBy)},
		rawjson.Member{Name: "note", Value: rawjson.Quote(x.Note)}))
	part.events = []event.Event{copied, report}
	batch.Expunctions = append(batch.Expunctions, x.Note)
	return "", nil
}
