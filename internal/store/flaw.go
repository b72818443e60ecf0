package store

import "context"

// A Flaw is something wrong in what is stored beside the records, or derived from them.
type Flaw struct {
	// Sequence is a record that it affects, or zero.
	Sequence uint64
	Detail   string
	// Repair is nil if the right state cannot be derived.
	Repair func(context.Context) error
}

// alter runs changes of a table in turn, and waits for each.
func (db *DB) alter(ctx context.Context, table string, changes ...string) error {
	for _, change := range changes {
		if err := db.Exec(ctx, "ALTER TABLE "+table+" "+change+" SETTINGS mutations_sync = 1, alter_sync = 1", nil); err != nil {
			return err
		}
	}
	return nil
}
