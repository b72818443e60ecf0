package store

import (
	"context"
	"errors"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
)

// Ping reports whether the server answers, or in a cluster any shard.
func (db *DB) Ping(ctx context.Context) (err error) {
	for _, shard := range db.shards() {
		if err = shard.reading(ctx, nil, func(ctx context.Context, s *server) error { return conceal(s.write.Ping(ctx)) }); err == nil {
			break
		}
	}
	return err
}

// Define runs a statement that holds no event content, so its error is given in full.
func (db *DB) Define(ctx context.Context, statement string) error {
	return db.writing(ctx, nil, func(ctx context.Context, s *server) error { return s.write.Exec(ctx, statement) })
}

// Exec runs a statement.
func (db *DB) Exec(ctx context.Context, statement string, p Params) error {
	return db.writing(ctx, p, func(ctx context.Context, s *server) error {
		return conceal(s.write.Exec(ctx, statement, p.values()...))
	})
}

// Mutate rewrites a table's parts, and returns once readers see that. change is the DELETE or UPDATE clause.
func (db *DB) Mutate(ctx context.Context, table, change string, p Params) error {
	return db.Exec(ctx, "ALTER TABLE "+table+" "+change+" SETTINGS mutations_sync = 1", p)
}

// Each runs one of the pipeline's queries. For each row it fills into and calls row.
// A query of several tenants can run on several shards, one after another.
func (db *DB) Each(ctx context.Context, query string, p Params, into []any, row func() error) error {
	return db.reading(ctx, p, func(ctx context.Context, s *server) error { return each(ctx, s.write, query, p, into, row) })
}

// Read is Each for a query that a user waits for, within the limits of a read.
func (db *DB) Read(ctx context.Context, query string, p Params, into []any, row func() error) error {
	return db.reading(ctx, p, func(ctx context.Context, s *server) error { return each(ctx, s.read, query, p, into, row) })
}

// ErrStop is what a row function returns to end a query early and without an error.
var ErrStop = errors.New("enough rows")

func each(ctx context.Context, conn driver.Conn, query string, p Params, into []any, row func() error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	rows, err := conn.Query(ctx, query, p.values()...)
	if err != nil {
		return conceal(err)
	}
	defer func() {
		cancel() // or Close would read the remaining rows
		_ = rows.Close()
	}()
	for rows.Next() {
		if err := rows.Scan(into...); err != nil {
			return conceal(err)
		}
		if row == nil {
			continue
		}
		if err := row(); errors.Is(err, ErrStop) {
			return nil
		} else if err != nil {
			return err
		}
	}
	if err := rows.Err(); err != nil {
		return conceal(err)
	}
	return ctx.Err()
}

// Insert writes rows in one block. statement is "INSERT INTO table (columns)", and the first of those is the tenant.
func (db *DB) Insert(ctx context.Context, statement string, rows [][]any) error {
	if db.cluster == nil {
		return db.insert(ctx, statement, rows)
	}
	byShard := map[int][][]any{}
	for _, row := range rows {
		shard := db.ShardOf(row[0].(string))
		byShard[shard] = append(byShard[shard], row)
	}
	for shard, rows := range byShard {
		if err := db.shard(shard).insert(ctx, statement, rows); err != nil {
			return err
		}
	}
	return nil
}

func (db *DB) insert(ctx context.Context, statement string, rows [][]any) error {
	if len(rows) == 0 {
		return nil
	}
	return db.writing(ctx, nil, func(ctx context.Context, s *server) error {
		batch, err := s.write.PrepareBatch(ctx, statement)
		if err != nil {
			return conceal(err)
		}
		defer batch.Close()
		for _, row := range rows {
			if err := batch.Append(row...); err != nil {
				return conceal(err)
			}
		}
		return conceal(batch.Send())
	})
}
