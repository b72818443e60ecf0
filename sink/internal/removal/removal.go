// Package removal removes what deleted tenants have left, once their grace period is over.
// Each step can be repeated, so the job can stop anywhere.
package removal

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
)

const (
	// atATime is how many tenants share a rewrite of the tables.
	atATime = 500
	// retryArchive is how often the objects that were locked are tried again.
	retryArchive = 24 * time.Hour
)

// A Job runs in one process at a time.
type Job struct {
	Tenants   *tenant.Directory
	Keys      *access.Keys
	KV        kv.Config
	DB        *store.DB
	Streams   *stream.Streams
	Publisher *stream.Publisher
	Recorder  *audit.Recorder
	Followers interface {
		Forget(ctx context.Context, tenant string) error
	}
	// Archive is nil if there is none.
	Archive interface {
		Forget(ctx context.Context, tenant string) (isLocked bool, err error)
	}
	// Buckets have a value under a tenant's id.
	Buckets []string
	Now     func() time.Time
	Quiet   time.Duration
}

// Run works until ctx ends or something fails.
func (j *Job) Run(ctx context.Context) error {
	// waiting has when to look at each deleted tenant next.
	waiting := map[string]time.Time{}
	for changes := j.Tenants.Subscribe(ctx); retry.Sleep(ctx, j.Quiet); {
		for id := range changes.Take() {
			if t := j.Tenants.Get(id); t != nil && t.IsDeleted() && t.Deletion.RemovedAt.IsZero() {
				waiting[id] = t.Deletion.Due
			} else if _, known := waiting[id]; !known && j.isArchived(id) {
				waiting[id] = time.Time{}
			}
		}
		var due []string
		for id, at := range waiting {
			if !j.Now().Before(at) && len(due) < atATime && !j.DB.IsDown(j.DB.ShardOf(id)) {
				due = append(due, id)
				delete(waiting, id)
			}
		}
		if err := j.remove(ctx, due); err != nil {
			return err
		}
		for _, id := range slices.DeleteFunc(due, func(id string) bool { return !j.isArchived(id) }) {
			waiting[id] = j.Now().Add(retryArchive)
			if err := j.removeArchived(ctx, id); err != nil {
				return fmt.Errorf("removing tenant %s from the archive: %w", id, err)
			}
		}
	}
	return nil
}

// isArchived reports whether the archive may still have objects of a removed tenant.
func (j *Job) isArchived(id string) bool {
	return j.Archive != nil && j.Tenants.IsRemoved(id) && j.Tenants.Get(id).Archived
}

func (j *Job) removeArchived(ctx context.Context, id string) error {
	if isLocked, err := j.Archive.Forget(ctx, id); err != nil || isLocked {
		return err
	}
	return j.note(ctx, id, func(t *tenant.Tenant) { t.Archived = false })
}

func (j *Job) note(ctx context.Context, id string, change func(*tenant.Tenant)) error {
	_, err := j.Tenants.Update(ctx, id, func(t *tenant.Tenant) error {
		change(t)
		return nil
	})
	return err
}

func (j *Job) remove(ctx context.Context, due []string) error {
	var closed []string
	for _, id := range due {
		if isClosed, err := j.close(ctx, id); err != nil {
			return fmt.Errorf("closing the log of tenant %s: %w", id, err)
		} else if isClosed {
			closed = append(closed, id)
		}
	}
	if len(closed) == 0 {
		return nil
	}
	// A request or a job that was under way may write once more, so there are two sweeps.
	for range 2 {
		if !retry.Sleep(ctx, 2*j.Quiet) {
			return ctx.Err()
		}
		if err := j.sweep(ctx, closed); err != nil {
			return fmt.Errorf("removing the data of %d tenants: %w", len(closed), err)
		}
	}
	for _, id := range closed {
		if err := j.Recorder.Record(ctx, audit.Entry{Action: tenant.RemoveAction, Category: audit.Delete, Operation: "remove", ResourceType: "tenant", ResourceID: id,
			Details: map[string]any{"note": j.Tenants.Get(id).Deletion.Checkpoint}, Once: "removal/" + id}); err != nil {
			return err
		}
		if err := j.note(ctx, id, func(t *tenant.Tenant) { t.Deletion.RemovedAt = j.Now().UTC().Truncate(time.Millisecond) }); err != nil {
			return err
		}
	}
	return nil
}

// close ends a tenant's log and keeps its last checkpoint. It reports false if there is nothing to remove, or not yet.
func (j *Job) close(ctx context.Context, id string) (bool, error) {
	if t := j.Tenants.Get(id); !t.Deletion.IsRemoving && t.IsRemovalDue(j.Now()) {
		if err := j.note(ctx, id, func(t *tenant.Tenant) { t.BeginRemoval(j.Now()) }); err != nil {
			return false, err
		}
	}
	deletion := j.Tenants.Get(id).Deletion
	if isOpen := deletion.IsRemoving && deletion.RemovedAt.IsZero(); !isOpen || deletion.Checkpoint != "" {
		return isOpen, nil
	}
	receipt, err := j.Publisher.PublishAndWait(ctx, []stream.Section{{Tenant: id, Command: j.Streams.Close(id)}}, time.Minute)
	if err != nil {
		return false, err
	} else if receipt.Result != "" {
		return false, errors.New(receipt.Result)
	}
	head, err := j.Streams.Head(ctx, id)
	if err != nil {
		return false, err
	}
	return true, j.note(ctx, id, func(t *tenant.Tenant) { t.Deletion.Checkpoint, t.Expiry = head.Note, tenant.Expiry{Through: head.Size} })
}

func (j *Job) sweep(ctx context.Context, ids []string) error {
	if err := j.Keys.Sync(ctx); err != nil {
		return err
	}
	var keys []string
	for _, id := range ids {
		for _, key := range j.Keys.Of(id) {
			keys = append(keys, key.ID)
		}
		for _, bucket := range j.Buckets {
			if err := j.KV.Remove(ctx, bucket, id); err != nil {
				return err
			}
		}
		if err := j.Followers.Forget(ctx, id); err != nil {
			return err
		}
	}
	if err := errors.Join(j.DB.RemoveTenants(ctx, ids), j.DB.RemoveCopies(ctx, kv.FullName(tenant.StoredBucket), ids, true), j.DB.RemoveCopies(ctx, kv.FullName(access.KeyBucket), keys, false)); err != nil {
		return err
	}
	for _, key := range keys {
		if err := j.Keys.Delete(ctx, key); err != nil {
			return err
		}
	}
	return nil
}
