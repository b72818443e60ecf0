package tenant

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/stream/kv"
)

// A Directory holds every tenant, in memory and up to date.
type Directory struct {
	// stored has the tenants that the operator created, and those that have been changed.
	stored   *kv.Mirror[Tenant]
	arrivals *arrivals
}

// Buckets are those of the directory.
var Buckets = []string{StoredBucket, arrivalsBucket}

// StoredBucket has the tenants by their id.
const StoredBucket = "TENANTS"

// Open reads the directory, and follows it until ctx ends. place chooses a new tenant's shard.
func Open(ctx context.Context, at kv.Config, log *slog.Logger, place func(id string) int) (*Directory, error) {
	guarded := at
	guarded.Guard = kv.GuardAll
	stored, err := kv.OpenMirror[Tenant](ctx, guarded, StoredBucket, log, nil)
	if err != nil {
		return nil, err
	}
	arrivals, err := openArrivals(ctx, at, log, place)
	return &Directory{stored, arrivals}, err
}

// Sync returns once every change that any process has made to a known tenant shows here.
func (d *Directory) Sync(ctx context.Context) error { return d.stored.Sync(ctx) }

func (d *Directory) syncAll(ctx context.Context) error {
	return errors.Join(d.stored.Sync(ctx), d.arrivals.bucket.Sync(ctx))
}

// Subscribe collects the ids of the tenants that are changed, until ctx ends.
func (d *Directory) Subscribe(ctx context.Context) *kv.Subscription { return d.stored.Subscribe(ctx) }

// Get returns a tenant, or nil. It is shared, and must not be changed.
func (d *Directory) Get(id string) *Tenant {
	if t := d.stored.Get(id); t != nil {
		return t
	}
	if id == event.OwnTenant {
		return own
	}
	return d.arrivals.get(id)
}

// own has the installation's log, and always exists.
var own = &Tenant{ID: event.OwnTenant, Settings: defaultSettings()}

// Find is Get, but also finds a tenant that another process has only just made. It returns [kv.ErrNotFound].
func (d *Directory) Find(ctx context.Context, id string) (*Tenant, error) {
	if t := d.Get(id); t != nil {
		return t, nil
	}
	if err := d.syncAll(ctx); err != nil {
		return nil, err
	}
	if t := d.Get(id); t != nil {
		return t, nil
	}
	return nil, kv.ErrNotFound
}

// ShardOf returns a tenant's Shard, or zero if there is no such tenant.
func (d *Directory) ShardOf(id string) (int, error) {
	t, err := d.Find(context.Background(), id) // which has a time limit of its own
	if errors.Is(err, kv.ErrNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	return t.Shard, nil
}

// List returns every tenant that has not been removed, the installation's own too, in the order of their ids.
func (d *Directory) List(ctx context.Context) ([]*Tenant, error) {
	if err := d.syncAll(ctx); err != nil {
		return nil, err
	}
	all := slices.Concat(d.stored.All(), d.arrivals.all(), []*Tenant{own})
	slices.SortStableFunc(all, func(a, b *Tenant) int { return strings.Compare(a.ID, b.ID) })
	all = slices.CompactFunc(all, func(a, b *Tenant) bool { return a.ID == b.ID })
	return slices.DeleteFunc(all, func(t *Tenant) bool { return t.Deletion.IsRemoving }), nil
}

// Customers returns every tenant but the installation's own, the deleted ones too, in no order.
func (d *Directory) Customers(ctx context.Context) ([]*Tenant, error) {
	if err := d.syncAll(ctx); err != nil {
		return nil, err
	}
	// A tenant that is stored meanwhile must be in one of the two, and not in both.
	stored := d.stored.All()
	isStored := make(map[string]bool, len(stored))
	for _, t := range stored {
		isStored[t.ID] = true
	}
	arrived := slices.DeleteFunc(d.arrivals.all(), func(t *Tenant) bool { return isStored[t.ID] })
	return slices.DeleteFunc(append(stored, arrived...), func(t *Tenant) bool { return t.ID == event.OwnTenant }), nil
}

// Ensure returns once the tenants exist. Those that it creates have the default settings.
func (d *Directory) Ensure(ctx context.Context, ids ...string) error {
	var missing []string
	for _, id := range ids {
		if d.Get(id) != nil {
			continue
		}
		if err := event.CheckTenantID(id); err != nil {
			return err
		}
		missing = append(missing, id)
	}
	for some := range slices.Chunk(missing, maxArrivals) {
		if err := d.arrivals.add(ctx, some); err != nil {
			return fmt.Errorf("creating tenants: %w", err)
		}
	}
	return nil
}

// ReportArrivals calls report at least once for each tenant that [Directory.Ensure] creates, until ctx ends or it fails.
func (d *Directory) ReportArrivals(ctx context.Context, every time.Duration, report func(ids []string) error) error {
	for retry.Sleep(ctx, every) {
		if err := d.arrivals.reportSome(ctx, report); err != nil {
			return fmt.Errorf("logging new tenants: %w", err)
		}
	}
	return nil
}

// Create stores a new tenant, or returns [kv.ErrConflict].
func (d *Directory) Create(ctx context.Context, t *Tenant) error {
	if err := d.arrivals.bucket.Sync(ctx); err != nil {
		return err
	}
	if d.Get(t.ID) != nil {
		return kv.ErrConflict
	}
	t.Shard = d.arrivals.place(t.ID)
	return d.stored.Create(ctx, t.ID, t)
}

// Update applies change to a tenant, again if someone else got in between.
func (d *Directory) Update(ctx context.Context, id string, change func(*Tenant) error) (*Tenant, error) {
	known, err := d.Find(ctx, id)
	if err != nil {
		return nil, err
	}
	return d.stored.Change(ctx, id, func(t *Tenant, exists bool) error {
		if !exists {
			*t = *New(id)
			t.CreatedAt, t.Shard = known.CreatedAt, known.Shard
		}
		return change(t)
	})
}

// NoteErasure makes every process drop what it has cached from the tenant's vault.
func (d *Directory) NoteErasure(ctx context.Context, id string) error {
	_, err := d.Update(ctx, id, func(t *Tenant) error {
		t.Erasures++
		return nil
	})
	return err
}

// NoteExpunge tells every process that some of a tenant's records are being expunged, or have been.
func (d *Directory) NoteExpunge(ctx context.Context, id string) error {
	_, err := d.Update(ctx, id, func(t *Tenant) error {
		t.Expunges++
		return nil
	})
	return err
}
