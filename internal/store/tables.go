package store

import (
	"context"
	"fmt"
)

// A Table is one that has rows.
type Table struct {
	Name string
	// reach is the SQL for the last sequence that a row depends on. It is empty for a table that a backup leaves out.
	reach string
}

// Tables lists them all. A row goes only after the row that accounts for it has been written, so those that can lose rows come first.
var Tables = []Table{
	{"events", "sequence_id"},
	{"vault", "0"},
	{"mentions", "0"},
	{"tombstones", "0"},
	{"expunged", expungedBy},
	{"boundaries", "through"},
	{"tree_nodes", "bitShiftLeft(position + 1, level)"},
	{"checkpoints", "size"},
	{"segments", "last"},
	{"rejects", "0"},
	{"key_uses", "0"},
	{copiesTable, ""},
}

const copiesTable = "control_copies"

// expungedBy is the sequence of the event that reports an expunging, from its note.
const expungedBy = "toUInt64OrZero(splitByChar(' ', splitByChar('\\n', note)[4])[4])"

// RemoveTenants physically removes every row of some tenants. It rewrites only the parts that have any.
func (db *DB) RemoveTenants(ctx context.Context, tenants []string) error {
	for _, table := range Tables {
		if table.Name == copiesTable {
			continue
		}
		var p Params
		var partition string
		var partitions []string
		where := p.Tenants(tenants)
		if err := db.Each(ctx, "SELECT DISTINCT _partition_id FROM "+table.Name+" WHERE "+where, p, []any{&partition}, func() error {
			partitions = append(partitions, partition)
			return nil
		}); err != nil {
			return fmt.Errorf("table %s: %w", table.Name, err)
		}
		if len(partitions) == 0 {
			continue
		}
		where += " AND _partition_id IN " + p.Texts(partitions)
		if err := db.Mutate(ctx, table.Name, "DELETE WHERE "+where, p); err != nil {
			return fmt.Errorf("table %s: %w", table.Name, err)
		}
	}
	return nil
}

// Empty removes every row of the tables that a backup has.
func (db *DB) Empty(ctx context.Context) error {
	for _, table := range Tables {
		if table.reach == "" {
			continue
		}
		if err := db.Exec(ctx, "TRUNCATE TABLE "+table.Name+" SETTINGS max_table_size_to_drop = 0", nil); err != nil {
			return fmt.Errorf("emptying the table %s: %w", table.Name, err)
		}
	}
	return nil
}

// HasEvents reports whether there is any.
func (db *DB) HasEvents(ctx context.Context) (has bool, err error) {
	err = db.Each(ctx, "SELECT true FROM events LIMIT 1", nil, []any{&has}, nil)
	return has, err
}
