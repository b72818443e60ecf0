package archiver

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/archive"
	"github.com/annal-audit/annal/internal/evidence/bundle"
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/expunge"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/tenant"
)

// adopt moves a tenant's chain to the end of its shelf, if that is ahead of it, as
// it is after a restore from a backup. problem says why the shelf was not followed.
func (a *Restorer) adopt(ctx context.Context, shelf *archive.Shelf) (problem, err error) {
	if problem := event.CheckTenantID(shelf.Tenant); problem != nil && shelf.Tenant != event.OwnTenant {
		return problem, nil
	}
	from := &chain.Head{Tenant: shelf.Tenant}
	if a.Tenants.Get(shelf.Tenant) != nil {
		// The sink first writes again what the stream still has.
		if err := a.Publisher.AwaitReadable(ctx, shelf.Tenant); err != nil {
			return nil, err
		}
		signed, err := a.Streams.Head(ctx, shelf.Tenant)
		if err != nil {
			return nil, err
		}
		from = signed.Head
	}
	to, problem := a.follow(ctx, shelf, from.Clone())
	if to.Size == from.Size && to.Expired == from.Expired {
		return problem, nil
	}
	receipt, err := a.Publisher.PublishAndWait(ctx, []stream.Section{{Tenant: shelf.Tenant, Command: a.Streams.Adopt(from, to)}}, time.Minute)
	if err != nil {
		return nil, err
	} else if receipt.Result != "" {
		return errors.New(receipt.Result), nil
	}
	_, _, err = a.cursors.Change(ctx, shelf.Tenant, func(c *cursor, _ bool) error {
		if c.Boundary = to.Expired; to.Size > from.Size {
			c.Through, c.Pending = to.Size, 0
		}
		return nil
	})
	return problem, errors.Join(err, a.Tenants.Sync(ctx))
}

// follow extends head by as much of the shelf as is signed and continues it.
func (a *Restorer) follow(ctx context.Context, shelf *archive.Shelf, head *chain.Head) (_ *chain.Head, problem error) {
	// Restore reports a boundary that does not verify.
	if boundary, tree, err := shelf.Boundary(ctx, a.Store, a.Prover.Verifier); err == nil && boundary.Size > head.Expired {
		if head.Expired, head.Boundary = boundary.Size, boundary.Note; tree.Size > head.Size {
			head.Tree = tree
		}
	}
	for _, part := range shelf.Segments {
		if part.Last <= head.Size {
			continue
		}
		data, err := a.Store.Read(ctx, part.Object)
		if err != nil {
			return head, fmt.Errorf("%s: %w", part.Key, err)
		}
		next := head.Clone()
		var expunged chain.Expunction
		_, err = archive.CheckSegment(shelf.Tenant, part, data, a.Prover.Verifier, bundle.Visitor{Expunged: func(x chain.Expunction) { expunged = x }, Record: func(sequence uint64, digest chain.Hash, line []byte) error {
			if sequence <= next.Size {
				return nil
			}
			e, _ := event.ParseLine(string(line))
			if line == nil { // its copy follows, with its key and its time
				e = event.Event{PreviousHash: expunged.Previous, CreatedAt: next.CreatedAt}
			}
			if sequence != next.Size+1 || e.PreviousHash != next.Last {
				return fmt.Errorf("it does not continue the chain that NATS holds, which ends at record %d", next.Size)
			}
			if next.Add(digest, nil); e.IdempotencyKey != "" {
				next.KeyedUntil = max(next.KeyedUntil, e.KeyedTime())
			}
			next.CreatedAt = e.CreatedAt
			return nil
		}})
		if err == nil {
			head, problem = next, nil
		} else if problem == nil {
			problem = err // unless another version of the segment does
		}
	}
	return head, problem
}

// reapply does again what the log says has been done, and a backup may predate:
// expiry, expunging, erasures and the revocation of keys.
func (a *Restorer) reapply(ctx context.Context, head *chain.Head) error {
	s := store.Selection{Tenant: head.Tenant}
	expired, err := a.DB.Count(ctx, s.And(filter.Sequences(0, head.Expired)))
	boundary := map[string]int64{head.Tenant: int64(head.Expired)}
	if err == nil && expired > 0 {
		err = a.DB.Expire(ctx, boundary)
	}
	if err != nil {
		return err
	}
	// Older records than retention knew of may be back.
	oldest, err := a.DB.Oldest(ctx, boundary)
	if err != nil {
		return err
	}
	if err := a.Tenants.NoteExpiry(ctx, head.Tenant, tenant.Expiry{Through: head.Expired, Oldest: oldest[head.Tenant]}); err != nil {
		return err
	}
	if err := (expunge.Remover{Prover: a.Prover, Tenants: a.Tenants}).Remove(ctx, head.Tenant, 1, head.Size); err != nil {
		return err
	}
	hasher, err := a.Prover.Keys.Hasher(ctx)
	if err != nil {
		return err
	}
	erased := map[string]bool{}
	own := filter.And{filter.Is("source", event.OwnSource), filter.Or{filter.Is("action", "identity.erase"), filter.Is("action", "api_key.revoke")}}
	if err := a.DB.Scan(ctx, s.And(own), store.Oldest, func(e *event.Event) error {
		if _, authentic := hasher.Digest(e); !authentic {
			return nil
		}
		for mark := range rawjson.Elements(rawjson.Get(e.Metadata, "entries")) {
			erased[rawjson.Text(mark)] = true
		}
		if key := a.Keys.Get(e.ResourceID); key == nil || key.Tenant != head.Tenant || !key.RevokedAt.IsZero() {
			return nil
		}
		_, err := a.Keys.Update(ctx, e.ResourceID, func(key *access.Key) error {
			key.RevokedAt = time.Unix(0, e.TS).UTC().Truncate(time.Millisecond)
			return nil
		})
		return err
	}); err != nil {
		return err
	}
	if len(erased) == 0 && expired == 0 {
		return nil
	}
	if err := a.Vault.EraseMarked(ctx, head.Tenant, erased); err != nil {
		return err
	}
	// The erasure of somebody whose records have all expired may have expired too.
	since, now := map[string]int64{head.Tenant: oldest[head.Tenant]}, a.Now()
	if _, err := a.Vault.Retire(ctx, since, time.Now()); err != nil {
		return err
	}
	if err := errors.Join(a.Tenants.NoteErasure(ctx, head.Tenant), a.Publisher.AwaitReadable(ctx, head.Tenant)); err != nil {
		return err
	}
	return a.Vault.Sweep(ctx, since, now)
}

// redelete begins the removal of the tenants that the installation's log says have been deleted for good.
func (a *Restorer) redelete(ctx context.Context, log string) error {
	hasher, err := a.Prover.Keys.Hasher(ctx)
	if err != nil || log != event.OwnTenant {
		return err
	}
	either := filter.Or{filter.Is("action", tenant.RemoveAction), filter.Is("action", tenant.DeleteAction)}
	return a.DB.Scan(ctx, store.Selection{Tenant: log, Filter: either}, store.Oldest, func(e *event.Event) error {
		if _, authentic := hasher.Digest(e); !authentic || e.Action == tenant.DeleteAction && rawjson.Get(e.Metadata, tenant.ForGood) != "true" {
			return nil
		}
		if err := a.Tenants.Ensure(ctx, e.ResourceID); err != nil {
			return err
		}
		_, err := a.Tenants.Update(ctx, e.ResourceID, func(t *tenant.Tenant) error {
			t.Holds = nil // they were released before
			return t.Delete(time.Unix(0, e.TS), true)
		})
		return err
	})
}
