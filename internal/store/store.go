// Package store is Annal's side of ClickHouse: the connection, the rows, and the
// one place where filters become SQL. Users' text reaches the server only as
// typed parameters.
package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"github.com/annal-audit/annal/internal/lib/fair"
)

const (
	// queryTime and queryMemory limit each read. An export has only the second limit.
	queryTime   = 60 * time.Second
	queryMemory = 1 << 30
	// maxConnections, in each pool, is more than the gates of the API and the background jobs let through.
	maxConnections = 160
)

// A DB is one ClickHouse database. Readers and the pipeline have a pool each,
// so that slow exports cannot stop ingest.
type DB struct {
	Name        string
	write, read driver.Conn
	largePages  *fair.Gate
	creations   map[string]string

	cluster string
	members []member
	copies  int // of each row in a cluster
}

var databaseName = regexp.MustCompile(`^\w+$`)

// Open connects, checks the server's version, and creates the database if need be.
func Open(ctx context.Context, dsn string) (*DB, error) { return OpenCluster(ctx, dsn, "") }

// OpenCluster is Open for tables that are sharded over a cluster, if one is named.
func OpenCluster(ctx context.Context, dsn, cluster string) (*DB, error) {
	options, err := clickhouse.ParseDSN(dsn)
	if err != nil || options.Protocol != clickhouse.Native {
		return nil, errors.New("--clickhouse is not a DSN for the native protocol, such as clickhouse://USER:PASSWORD@HOST:9000/annal")
	}
	if options.Auth.Database == "" {
		options.Auth.Database = "annal"
	}
	db := &DB{Name: options.Auth.Database, cluster: cluster, largePages: fair.NewGate(allLargePages, maxLargePages)}
	if !databaseName.MatchString(db.Name) {
		return nil, errors.New("the name of the ClickHouse database can have only letters, digits and _")
	}
	options.DialTimeout, options.ReadTimeout = 10*time.Second, 5*time.Minute
	if err := prepare(ctx, *options); err != nil {
		return nil, err
	}
	options.MaxOpenConns, options.MaxIdleConns = maxConnections, 8
	if db.write, err = pool(*options, writeSettings(1)); err != nil {
		return nil, err
	}
	if cluster != "" {
		if err := errors.Join(db.join(ctx, *options), db.write.Close()); err != nil {
			return nil, err
		}
		if db.write, err = pool(*options, writeSettings(db.copies)); err != nil {
			return nil, err
		}
	}
	db.read, err = pool(*options, clickhouse.Settings{
		"max_execution_time": int(queryTime.Seconds()), "max_memory_usage": queryMemory,
		"max_bytes_before_external_sort": queryMemory / 4, "max_bytes_before_external_group_by": queryMemory / 4,
		// This takes the place of every other early filter, so that all columns are read for all rows.
		"use_top_k_dynamic_filtering": 0,
		"use_query_cache":             0, "use_query_condition_cache": 0,
	})
	return db, err
}

func writeSettings(copies int) clickhouse.Settings {
	settings := clickhouse.Settings{
		"async_insert": 0, "insert_deduplicate": 0, "distributed_foreground_insert": 1,
		// The server builds dictionaries faster than the driver does.
		"low_cardinality_allow_in_native_format": 0,
	}
	// An insert waits for every replica, so whichever answers a read has it.
	if copies > 1 {
		settings["insert_quorum"], settings["insert_quorum_timeout"] = copies, 30_000
	}
	return settings
}

var errNoServer = errors.New("cannot use ClickHouse")

func pool(options clickhouse.Options, settings clickhouse.Settings) (driver.Conn, error) {
	settings["optimize_skip_unused_shards"] = 1
	settings["distributed_product_mode"] = "local" // all that a tenant has is on one shard
	settings["max_query_size"] = 16 << 20          // a list of tenants can be long
	// Compiling takes some 70 ms for each new shape of query, and tenants choose the shapes.
	settings["compile_expressions"], settings["compile_aggregate_expressions"], settings["compile_sort_description"] = 0, 0, 0
	maps.Copy(settings, options.Settings)
	options.Settings = settings
	return clickhouse.Open(&options)
}

func prepare(ctx context.Context, options clickhouse.Options) error {
	name := options.Auth.Database
	options.Auth.Database = ""
	conn, err := clickhouse.Open(&options)
	if err != nil {
		return err
	}
	defer conn.Close()
	server, err := conn.ServerVersion()
	if err != nil {
		return fmt.Errorf("%w at %s (%w); check --clickhouse", errNoServer, options.Addr[0], err)
	}
	if err := checkVersion(server.Version.Major, server.Version.Minor); err != nil {
		return err
	}
	var exists uint8
	if err = conn.QueryRow(ctx, "EXISTS DATABASE "+name).Scan(&exists); err == nil && exists == 0 {
		err = conn.Exec(ctx, "CREATE DATABASE IF NOT EXISTS "+name)
	}
	if err != nil {
		return fmt.Errorf("creating the ClickHouse database %s: %w", name, err)
	}
	return nil
}

func checkVersion(major, minor uint64) error {
	if major < 26 || major == 26 && minor < 2 {
		return fmt.Errorf("this ClickHouse is version %d.%d, and Annal needs the text index of 26.2 or later; "+
			"upgrade it, or leave out --clickhouse to use the embedded one", major, minor)
	}
	return nil
}

// Close ends the connections.
func (db *DB) Close() error {
	err := errors.Join(db.write.Close(), db.read.Close())
	for _, m := range db.members {
		err = errors.Join(err, m.db.write.Close())
	}
	return err
}

// Ping reports whether the server answers.
func (db *DB) Ping(ctx context.Context) error { return conceal(db.write.Ping(ctx)) }

// Define runs a statement that holds no event content, so its error is given in full.
func (db *DB) Define(ctx context.Context, statement string) error {
	return db.write.Exec(ctx, statement)
}

// Exec runs a statement.
func (db *DB) Exec(ctx context.Context, statement string, p Params) error {
	return conceal(db.write.Exec(ctx, statement, p...))
}

// Each runs one of the pipeline's queries. For each row it fills into and calls row.
func (db *DB) Each(ctx context.Context, query string, p Params, into []any, row func() error) error {
	return each(ctx, db.write, query, p, into, row)
}

// Read is Each for a query that a user waits for, within the limits of a read.
func (db *DB) Read(ctx context.Context, query string, p Params, into []any, row func() error) error {
	return each(ctx, db.read, query, p, into, row)
}

// ErrStop is what a row function returns to end a query early and without an error.
var ErrStop = errors.New("enough rows")

func each(ctx context.Context, conn driver.Conn, query string, p Params, into []any, row func() error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	rows, err := conn.Query(ctx, query, p...)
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

// Insert writes rows in one block. statement is "INSERT INTO table (columns)".
func (db *DB) Insert(ctx context.Context, statement string, rows [][]any) error {
	if len(rows) == 0 {
		return nil
	}
	batch, err := db.write.PrepareBatch(ctx, statement)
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
}
