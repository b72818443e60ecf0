package rebuild

import (
	"context"
	"fmt"
	"time"

	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/store"
)

// A key is a place in the order of both tables.
type key struct {
	tenant   string
	ts       int64
	sequence uint64
}

// after is the condition for the rows beyond the key, in a form that the primary key answers.
func (k *key) after(p *store.Params) string {
	return fmt.Sprintf("(tenant_id > %[1]s OR tenant_id = %[1]s AND (ts > %[2]s OR ts = %[2]s AND sequence_id > %[3]s))", p.Text(k.tenant), p.Time(k.ts), p.Uint(k.sequence))
}

// A slice is the rows after one key and up to another. A key that is nil is no bound.
type slice struct{ after, through *key }

func (s slice) where(p *store.Params) string {
	where := "true"
	if s.after != nil {
		where = s.after.after(p)
	}
	if s.through != nil {
		where += " AND NOT " + s.through.after(p)
	}
	return where
}

// A copier fills one server's new table.
type copier struct {
	Config
	server    store.Holder
	lifetimes map[string]int64
}

func (c *copier) run(ctx context.Context) error {
	total, err := c.count(ctx, "events", slice{})
	if err != nil {
		return err
	}
	var done uint64
	for s := (slice{}); ; s.after = s.through {
		c.Progress.Set(done, total)
		if s.through, err = c.end(ctx, s.after); err != nil {
			return err
		}
		// Another process may be copying this slice, or a killed one's statement may still run.
		var rows uint64
		if err := retry.For(ctx, time.Minute, func() (err error) {
			rows, err = c.copy(ctx, s)
			return err
		}); err != nil {
			return fmt.Errorf("after %d of %d rows: %w", done, total, err)
		}
		if done += rows; s.through == nil {
			break
		}
	}
	if copied, err := c.count(ctx, store.NextEvents, slice{}); err != nil || copied == total {
		return err
	}
	return fmt.Errorf("the new table does not have the old one's %d rows; stop every process of the old release, and drop the table %s", total, store.NextEvents)
}

// end returns the last key of the slice that follows a key, or nil if that is the last slice.
func (c *copier) end(ctx context.Context, after *key) (end *key, err error) {
	var p store.Params
	var k key
	query := "SELECT tenant_id, toUnixTimestamp64Nano(ts), sequence_id FROM events WHERE " + slice{after: after}.where(&p) +
		fmt.Sprint(" ORDER BY tenant_id, ts, sequence_id LIMIT 1 OFFSET ", c.SliceRows)
	err = c.server.Each(ctx, query, p, []any{&k.tenant, &k.ts, &k.sequence}, func() error {
		end = &k
		return nil
	})
	return end, err
}

func (c *copier) count(ctx context.Context, table string, s slice) (rows uint64, err error) {
	var p store.Params
	query := "SELECT count() FROM " + table + " WHERE " + s.where(&p)
	err = c.server.Each(ctx, query, p, []any{&rows}, nil)
	return rows, err
}

// copy adds the rows of a slice that the new table lacks, and returns how many the slice has.
func (c *copier) copy(ctx context.Context, s slice) (rows uint64, err error) {
	if rows, err = c.count(ctx, "events", s); err != nil {
		return 0, err
	}
	if copied, err := c.count(ctx, store.NextEvents, s); err != nil || copied >= rows {
		return rows, err
	}
	var p store.Params
	where := s.where(&p)
	if err := c.server.Exec(ctx, "INSERT INTO mentions (tenant_id, digits, hour) "+store.MentionsIn(where), p); err != nil {
		return 0, err
	}
	statement := "INSERT INTO " + store.NextEvents + " SELECT *, " + store.ByTenant(&p, c.lifetimes) + " FROM events WHERE " + where +
		" AND (tenant_id, sequence_id, ts) NOT IN (SELECT tenant_id, sequence_id, ts FROM " + store.NextEvents + " WHERE " + where + ")" +
		" SETTINGS max_partitions_per_insert_block = 0, min_insert_block_size_bytes = 134217728, max_block_size = 1024"
	return rows, c.server.ExecAlone(ctx, "annal-rebuild", statement, p)
}
