package archiver

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/archive"
	"github.com/annal-audit/annal/internal/evidence/bundle"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/privacy/vault"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/stream"
)

// A Restorer brings records back from the archive. It also does again what they say
// has been done, for which it needs more than an archiver has.
type Restorer struct {
	*Archiver
	Streams   *stream.Streams
	Publisher *stream.Publisher
	Keys      *access.Keys
	Vault     *vault.Vault
}

// Restored is what a restore did for one tenant.
type Restored struct {
	Tenant  string `json:"tenant_id"`
	Records uint64 `json:"restored"`
	// Missing counts the records that neither ClickHouse nor the archive has.
	Missing uint64 `json:"missing"`
	// WrittenOff counts the people in the records whose vault entries are lost.
	WrittenOff int      `json:"written_off,omitempty"`
	Problems   []string `json:"problems,omitempty"`
}

// Restore writes a tenant's archived records that ClickHouse lacks, also those that
// came after a backup. It passes over what has expired, and what does not verify.
func (a *Restorer) Restore(ctx context.Context, shelf *archive.Shelf) (result Restored, err error) {
	if result.Tenant = shelf.Tenant; a.Tenants.IsRemoved(shelf.Tenant) {
		return result, nil
	}
	if problem, err := a.adopt(ctx, shelf); err != nil {
		return result, err
	} else if problem != nil {
		result.Problems = []string{problem.Error()}
	}
	if a.Tenants.Get(shelf.Tenant) == nil {
		return result, nil
	}
	log, err := a.Prover.Open(ctx, shelf.Tenant)
	if err != nil {
		return result, err
	}
	hasher, err := a.Prover.Keys.Hasher(ctx)
	if err != nil {
		return result, err
	}
	r := &restoration{Restorer: a, tenant: shelf.Tenant, hasher: hasher, mentions: store.NewMentions(), expired: log.Head.Expired}
	if _, tree, err := shelf.Boundary(ctx, a.Store, a.Prover.Verifier); err != nil {
		result.Problems = append(result.Problems, err.Error())
	} else {
		r.expired = max(r.expired, tree.Size)
		for i, n := range chain.Cover(nil, 0, tree.Size) {
			n.Hash = tree.Frontier[i]
			r.keep(n)
		}
	}
	if err := r.restoreExpunctions(ctx, shelf); err != nil {
		return result, fmt.Errorf("restoring what has been expunged: %w", err)
	}
	for _, part := range shelf.Segments {
		data, err := a.Store.Read(ctx, part.Object)
		if err == nil && part.Last > log.Head.Size {
			err = fmt.Errorf("%s: it goes beyond the chain that NATS holds, which ends at record %d", part.Key, log.Head.Size)
		} else if err == nil {
			_, err = archive.CheckSegment(shelf.Tenant, part, data, a.Prover.Verifier, bundle.Visitor{})
		}
		if err != nil {
			result.Problems = append(result.Problems, err.Error())
		} else if err := r.restore(ctx, part, data); err != nil {
			return result, err
		}
	}
	if err := a.DB.AddNodes(ctx, r.nodes); err != nil {
		return result, err
	}
	if err := a.reapply(ctx, log.Head.Head); err != nil {
		return result, err
	}
	if err := a.redelete(ctx, shelf.Tenant); err != nil {
		return result, fmt.Errorf("deleting tenants again: %w", err)
	}
	// The archive has no identities, and no list of the checkpoints that were handed out.
	if r.restored > 0 {
		report, err := a.Prover.Repair(ctx, proof.Check{Tenant: a.Tenants.Get(shelf.Tenant)}, true)
		if err != nil {
			return result, fmt.Errorf("rebuilding what follows from the records: %w", err)
		}
		result.WrittenOff = report.WrittenOff
	}
	expunged, err := a.Prover.Expunged(ctx, shelf.Tenant, r.expired+1, log.Head.Size)
	if err != nil {
		return result, err
	}
	present, err := a.DB.Count(ctx, store.Selection{Tenant: shelf.Tenant, Filter: filter.Sequences(r.expired+1, log.Head.Size)})
	result.Records, result.Missing = r.restored, log.Head.Size-min(log.Head.Size, r.expired+present+uint64(len(expunged)))
	return result, err
}

type restoration struct {
	*Restorer
	tenant            string
	hasher            *chain.Hasher
	mentions          *store.Mentions
	expired, restored uint64
	nodes             []stream.TenantNode
}

func (r *restoration) keep(n chain.Node) {
	r.nodes = append(r.nodes, stream.TenantNode{Tenant: r.tenant, Node: n})
}

// restoreExpunctions reads the whole shelf first, since a locked segment keeps a record that a later one expunges.
// Each note is signed, so it does not matter here whether its segment verifies.
func (r *restoration) restoreExpunctions(ctx context.Context, shelf *archive.Shelf) error {
	telling := []byte(`"action":"` + chain.ExpungeAction + `"`)
	for _, part := range shelf.Segments {
		data, err := r.Store.Read(ctx, part.Object)
		if err != nil {
			continue // Restore reports it
		}
		var notes []string
		_, _ = archive.CheckSegment(r.tenant, part, data, r.Prover.Verifier, bundle.Visitor{
			Expunged: func(x chain.Expunction) { notes = append(notes, x.Note) },
			Record: func(_ uint64, _ chain.Hash, line []byte) error {
				if !bytes.Contains(line, telling) {
					return nil
				}
				e, _ := event.ParseLine(string(line))
				if signed, holds := proof.NoteIn(&e); holds {
					notes = append(notes, signed)
				}
				return nil
			},
		})
		if err := r.Prover.Expunctions().Add(ctx, notes); err != nil {
			return err
		}
	}
	return nil
}

// restore reads a segment that has been verified.
func (r *restoration) restore(ctx context.Context, part archive.Part, data []byte) error {
	present := make([]bool, part.Last-part.First+1)
	if err := r.DB.Audit(ctx, store.Selection{Tenant: r.tenant, Filter: filter.Sequences(part.First, part.Last)}, func(e *event.Event, _ string) error {
		present[e.Sequence-part.First] = true
		return nil
	}); err != nil {
		return err
	}
	expunged, err := r.Prover.Expunctions().Between(ctx, r.tenant, part.First, part.Last)
	if err != nil {
		return err
	}
	for _, x := range expunged {
		present[x.Sequence-part.First] = true
	}
	insertion, err := r.DB.BeginInsert(ctx, store.InsertConfig{Tenants: []string{r.tenant}, QueryID: "annal-restore-" + rand.Text(), Silence: time.Minute,
		KeptDays: r.Tenants.Lifetime, Mentions: r.mentions})
	if err != nil {
		return err
	}
	defer insertion.Abort()
	var records []event.Event
	size := 0
	_, err = archive.CheckSegment(r.tenant, part, data, r.Prover.Verifier, bundle.Visitor{Node: r.keep, Record: func(sequence uint64, digest chain.Hash, line []byte) error {
		if sequence <= r.expired {
			r.keep(chain.Node{Index: sequence - 1, Hash: chain.LeafHash(digest)})
		}
		if sequence <= r.expired || present[sequence-part.First] || line == nil {
			return nil
		}
		e, exact := event.ParseLine(string(line))
		var known bool
		if e.RecordHash, known = r.hasher.MAC(line, e.KeyEpoch); !exact || !known {
			return errors.New("the record is from a later release of Annal, or from a key epoch that this installation lacks")
		}
		records = append(records, e)
		r.restored++
		if size += len(line); size < 2<<20 {
			return nil
		}
		full := records
		records, size = records[:0], 0
		return insertion.Add(full)
	}})
	if err != nil {
		return err
	}
	if err := errors.Join(insertion.Add(records), r.DB.AddNodes(ctx, r.nodes)); err != nil {
		return err
	}
	r.nodes = nil
	if err := insertion.Commit(ctx); err != nil {
		return err
	}
	return r.locate(ctx, r.tenant, part)
}
