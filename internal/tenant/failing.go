package tenant

import (
	"context"
	"fmt"
	"time"
)

// Failing says since when each kind of check has found that a tenant's log does not verify.
type Failing struct {
	NewRecords time.Time `json:"new_records,omitzero"`
	WholeLog   time.Time `json:"whole_log,omitzero"`
}

// Since returns the earlier of the times. It is zero for a log that verifies.
func (f Failing) Since() time.Time {
	if f.NewRecords.IsZero() || !f.WholeLog.IsZero() && f.WholeLog.Before(f.NewRecords) {
		return f.WholeLog
	}
	return f.NewRecords
}

// NoteNewRecords keeps the result of a check of a tenant's latest records. That they are sound says nothing of the earlier ones.
func (d *Directory) NoteNewRecords(ctx context.Context, id string, areSound bool) error {
	return d.noteFailing(ctx, id, func(f *Failing) {
		if areSound {
			f.NewRecords = time.Time{}
		} else if f.NewRecords.IsZero() {
			f.NewRecords = time.Now().UTC().Truncate(time.Millisecond)
		}
	})
}

// NoteVerification keeps the result of a full check. One that is partial has not reached the log's end, so it can only find a fault.
func (d *Directory) NoteVerification(ctx context.Context, id string, isSound, isPartial bool) error {
	return d.noteFailing(ctx, id, func(f *Failing) {
		if isSound && !isPartial {
			*f = Failing{}
		} else if !isSound && f.WholeLog.IsZero() {
			f.WholeLog = time.Now().UTC().Truncate(time.Millisecond)
		}
	})
}

// noteFailing writes only if something changes, which is seldom.
func (d *Directory) noteFailing(ctx context.Context, id string, change func(*Failing)) error {
	known := d.Get(id)
	if known == nil || known.Deletion.IsRemoving {
		return nil
	}
	changed := known.Failing
	if change(&changed); changed == known.Failing {
		return nil
	}
	if _, err := d.Update(ctx, id, func(t *Tenant) error {
		change(&t.Failing)
		return nil
	}); err != nil {
		return fmt.Errorf("noting whether the log of tenant %s verifies: %w", id, err)
	}
	return nil
}
