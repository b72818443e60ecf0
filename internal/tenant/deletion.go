package tenant

import (
	"context"
	"errors"
	"time"

	"github.com/annal-audit/annal/internal/stream/kv"
)

// A Deletion is how far that of a tenant has come. Its id stays taken for ever.
type Deletion struct {
	// At is when it was asked for, and Due when the tenant's data is to go.
	At  time.Time `json:"at"`
	Due time.Time `json:"due"`
	// IsRemoving says that there is no way back. Checkpoint is then signed, and at RemovedAt all else has gone.
	IsRemoving bool      `json:"removing,omitempty"`
	Checkpoint string    `json:"checkpoint,omitempty"`
	RemovedAt  time.Time `json:"removed_at,omitzero"`
}

// Why a deletion cannot be asked for, or taken back.
var (
	ErrHeld       = errors.New("a legal hold stops the deletion until it is released")
	ErrRemoved    = errors.New("the tenant has been deleted for good")
	ErrNotDeleted = errors.New("the tenant has not been deleted")
)

// IsDeleted reports whether its credentials and destinations have stopped.
func (t *Tenant) IsDeleted() bool { return !t.Deletion.At.IsZero() }

// Delete starts the grace period, or with atOnce ends it. Asking again does not lengthen it.
func (t *Tenant) Delete(now time.Time, atOnce bool) error {
	if len(t.Holds) > 0 {
		return ErrHeld
	}
	now = now.UTC().Truncate(time.Millisecond)
	if !t.IsDeleted() {
		t.Deletion = Deletion{At: now, Due: now.Add(grace)}
	}
	if atOnce && !t.Deletion.IsRemoving {
		t.Deletion.Due = now
		t.BeginRemoval(now)
	}
	return nil
}

// Undelete takes a deletion back.
func (t *Tenant) Undelete() error {
	switch {
	case t.Deletion.IsRemoving:
		return ErrRemoved
	case !t.IsDeleted():
		return ErrNotDeleted
	}
	t.Deletion = Deletion{}
	return nil
}

// IsRemovalDue reports whether the grace period is over, and no hold has been placed in it.
func (t *Tenant) IsRemovalDue(now time.Time) bool {
	return t.IsDeleted() && !now.Before(t.Deletion.Due) && len(t.Holds) == 0
}

// BeginRemoval drops the tenant's settings for good, if its removal is due.
func (t *Tenant) BeginRemoval(now time.Time) {
	if t.IsRemovalDue(now) && !t.Deletion.IsRemoving {
		*t = Tenant{ID: t.ID, CreatedAt: t.CreatedAt, Settings: defaultSettings(), Shard: t.Shard, Archived: t.Archived, Erasures: t.Erasures + 1, Deletion: t.Deletion}
		t.Deletion.IsRemoving = true
	}
}

// IsDeleted is [Tenant.IsDeleted], and false for a tenant that is not known.
func (d *Directory) IsDeleted(id string) bool {
	t := d.stored.Get(id)
	return t != nil && t.IsDeleted()
}

// IsRemoved reports whether a tenant's data has gone, or is going.
func (d *Directory) IsRemoved(id string) bool {
	t := d.stored.Get(id)
	return t != nil && t.Deletion.IsRemoving
}

// In the installation's log, RemoveAction says that a tenant's data has gone. DeleteAction comes first,
// and its metadata has ForGood as true if there is no grace period.
const (
	RemoveAction = "admin.org.remove"
	DeleteAction = "admin.org.delete"
	ForGood      = "for_good"
)

// Why a tenant takes no events from a key that cannot create it.
var (
	ErrUnknown = errors.New("there is no such tenant, and this key cannot create one")
	ErrDeleted = errors.New("the tenant has been deleted")
)

// Refusal returns one of those, or nil.
func (d *Directory) Refusal(id string) error {
	t, err := d.Find(context.Background(), id) // which has a time limit of its own
	switch {
	case errors.Is(err, kv.ErrNotFound):
		return ErrUnknown
	case err == nil && t.IsDeleted():
		return ErrDeleted
	}
	return err
}

// MayHaveRows reports whether a tenant exists, and its removal has not ended.
func (d *Directory) MayHaveRows(ctx context.Context, id string) (bool, error) {
	t, err := d.Find(ctx, id)
	if errors.Is(err, kv.ErrNotFound) {
		return false, nil
	}
	return err == nil && t.Deletion.RemovedAt.IsZero(), err
}
