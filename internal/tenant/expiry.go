package tenant

import (
	"context"
	"math"
	"time"
)

// Expiry is how far retention has come in a tenant's log.
type Expiry struct {
	// Through is the signed boundary. Readers are shown nothing up to it.
	Through uint64 `json:"through,omitempty"`
	// LatestTS is the latest ts among the rows up to there that may still be stored.
	LatestTS int64 `json:"latest_ts,omitempty"`
	// Oldest is a time before which no record beyond Through was sealed. It is zero if that is not known.
	Oldest int64 `json:"oldest,omitempty"`
	// LookedAt is when a pass last looked at the log.
	LookedAt time.Time `json:"looked_at,omitzero"`
	// Unpruned says that the archive may still have expired segments.
	Unpruned bool `json:"unpruned,omitempty"`
}

// UnknownLifetime is that of records which will expire, at a time that cannot be foreseen.
const UnknownLifetime = math.MaxUint16

// Lifetime is the days for which a record that is stored now is expected to be kept. Zero is for ever.
func (t *Tenant) Lifetime() uint16 {
	days := t.keptDays(t.Retention.GraceUntil)
	if days > 0 && len(t.Holds) > 0 {
		return UnknownLifetime
	}
	return uint16(days)
}

// boundaryStep is how often the boundary of a busy log moves. It divides the stretch of a partition.
func boundaryStep(days int) time.Duration {
	switch {
	case days < 4:
		return time.Hour
	case days < 16:
		return 4 * time.Hour
	}
	return day
}

// LookIsDue reports whether it is time to move the boundary over what has expired. That is once in
// each step of the clock, and again if a released hold or a shorter retention lets older records go.
func (t *Tenant) LookIsDue(now time.Time) bool {
	step := boundaryStep(t.keptDays(now))
	began := now.Truncate(step)
	cutoff, expires := t.Cutoff(now)
	return !t.Expiry.LookedAt.Truncate(step).Equal(began) || expires && t.Expiry.Oldest < cutoff.Add(began.Sub(now)).UnixNano()
}

// RemoveBy returns when an expired record that was sealed at some time has to be physically gone:
// after a tenth of the retention, or a week if that is less.
func (t *Tenant) RemoveBy(sealed, now time.Time) time.Time {
	kept := time.Duration(t.keptDays(now)) * day
	expired := sealed.Add(kept)
	if t.Retention.GraceUntil.After(expired) {
		expired = t.Retention.GraceUntil
	}
	if expired.After(now) { // retention has been lengthened since
		expired = now
	}
	return expired.Add(min(kept/10, 7*day))
}

// NoteExpiry changes a tenant's [Expiry], unless a later boundary has been noted.
func (d *Directory) NoteExpiry(ctx context.Context, id string, expiry Expiry) error {
	_, err := d.Update(ctx, id, func(t *Tenant) error {
		if expiry.Through >= t.Expiry.Through {
			t.Expiry = expiry
		}
		return nil
	})
	return err
}

// Lifetime is [Tenant.Lifetime], and for ever for a tenant that is not known here yet.
func (d *Directory) Lifetime(id string) uint16 {
	if t := d.Get(id); t != nil {
		return t.Lifetime()
	}
	return 0
}

// Lifetimes returns that of each tenant whose records are not kept for ever.
func (d *Directory) Lifetimes(ctx context.Context) (map[string]int64, error) {
	all, err := d.List(ctx)
	lifetimes := map[string]int64{}
	for _, t := range all {
		if days := t.Lifetime(); days > 0 {
			lifetimes[t.ID] = int64(days)
		}
	}
	return lifetimes, err
}
