// Package tenant owns the list of tenants, with each one's settings, retention
// and legal holds.
package tenant

import (
	"time"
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
	Expiry    Expiry    `json:"expiry,omitzero"`
	// Erasures changes whenever vault entries go, so that readers drop their copies.
	Erasures uint64 `json:"erasures,omitempty"`
	// Expunges changes whenever records are expunged, so that stored exports are looked at again.
	Expunges uint64 `json:"expunges,omitempty"`
	// Archived says that some of its records have a worm_ref.
	Archived bool `json:"archived,omitempty"`
	// Shard is the one of ClickHouse that has its rows, from 1. Zero is the one that format 1 would choose.
	Shard    int      `json:"shard,omitempty"`
	Deletion Deletion `json:"deletion,omitzero"`
	Failing  Failing  `json:"failing,omitzero"`
}

// New returns a tenant with the default settings.
func New(id string) *Tenant {
	return &Tenant{ID: id, CreatedAt: time.Now().UTC().Truncate(time.Millisecond), Settings: defaultSettings()}
}
