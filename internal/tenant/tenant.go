// Package tenant owns the list of tenants, with each one's settings, retention
// and legal holds.
package tenant

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/stream/kv"
)

// Default is the tenant that the first start creates.
const Default = "default"

// A Tenant is one customer of the platform, with a chain of its own.
type Tenant struct {
	ID        string    `json:"id"`
	CreatedAt time.Time `json:"created_at"`
	Settings
	Retention Retention `json:"retention"`
	Holds     []Hold    `json:"holds,omitempty"`
	// Erasures changes whenever vault entries go, so that readers drop their copies.
	Erasures uint64 `json:"erasures,omitempty"`
	// Archived says that some of its records have a worm_ref.
	Archived bool `json:"archived,omitempty"`
}

// New returns a tenant with the default settings.
func New(id string) *Tenant {
	return &Tenant{ID: id, CreatedAt: time.Now().UTC().Truncate(time.Millisecond), Settings: defaultSettings()}
}

// A Directory holds every tenant, in memory and up to date.
type Directory struct{ *kv.Mirror[Tenant] }

// Open reads the directory, and follows it until ctx ends.
func Open(ctx context.Context, at kv.Config, log *slog.Logger) (Directory, error) {
	mirror, err := kv.OpenMirror[Tenant](ctx, at, "TENANTS", log)
	return Directory{mirror}, err
}

// Ensure returns a tenant, and creates it if need be.
func (d Directory) Ensure(ctx context.Context, id string) (*Tenant, error) {
	if t := d.Get(id); t != nil {
		return t, nil
	}
	if err := event.CheckTenantID(id); err != nil {
		return nil, err
	}
	if err := d.Create(ctx, id, New(id)); err != nil && !errors.Is(err, kv.ErrConflict) {
		return nil, err
	}
	return d.Find(ctx, id)
}

// NoteErasure makes every process drop what it has cached from the tenant's vault.
func (d Directory) NoteErasure(ctx context.Context, id string) error {
	_, err := d.Update(ctx, id, func(t *Tenant) error {
		t.Erasures++
		return nil
	})
	return err
}
