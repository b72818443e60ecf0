// Package store is Annal's side of ClickHouse: the connection, the rows, and the
// one place where filters become SQL. Users' text reaches the server only as
// typed parameters.
package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"github.com/annal-audit/annal/internal/lib/fair"
)

// A DB is one ClickHouse database, on one server or on a cluster.
type DB struct {
	Name string

	// first is the server that the DSN names. A cluster uses it only to find the others.
	first   *server
	cluster *cluster
	// only, if set, is the one shard of the cluster that this stands for.
	only int

	largePages, largeReads *fair.Gate
	schema                 Schema
	// isAwaited says that no statement may run yet.
	isAwaited atomic.Bool
}

// Config says where a database is.
type Config struct {
	DSN string
	// Cluster, if set, is the one in remote_servers over which the tables are sharded.
	Cluster string
	// CA, Cert and Key are files for TLS.
	CA, Cert, Key string
}

var (
	databaseName = regexp.MustCompile(`^\w+$`)
	clusterName  = regexp.MustCompile(`^[\w-]+$`)
)

// Open returns a database on one server that has been checked.
func Open(ctx context.Context, dsn string) (*DB, error) {
	db, err := New(Config{DSN: dsn})
	if err != nil {
		return nil, err
	}
	return db, db.Connect(ctx)
}

// New sends nothing. Call [DB.Connect] next.
func New(cfg Config) (*DB, error) {
	options, err := clickhouse.ParseDSN(cfg.DSN)
	if err != nil || options.Protocol != clickhouse.Native {
		return nil, errors.New("--clickhouse is not a DSN for the native protocol, such as clickhouse://USER:PASSWORD@HOST:9000/annal")
	}
	options.Auth.Database = cmp.Or(options.Auth.Database, "annal")
	options.DialTimeout, options.ReadTimeout = 10*time.Second, 5*time.Minute
	db := &DB{Name: options.Auth.Database, largePages: fair.NewGate(allLargePages, maxLargePages), largeReads: fair.NewGate(allLargeReads, maxLargeReads)}
	switch {
	case !databaseName.MatchString(db.Name):
		return nil, errors.New("the name of the ClickHouse database can have only letters, digits and _")
	case cfg.Cluster != "" && !clusterName.MatchString(cfg.Cluster):
		return nil, errors.New("--clickhouse-cluster can have only letters, digits, - and _")
	}
	if err := cfg.addTLS(options); err != nil {
		return nil, err
	}
	if db.first, err = newServer(*options, 1); err == nil && cfg.Cluster != "" {
		db.cluster = newCluster(cfg.Cluster, db.first)
	}
	return db, err
}

// Connect refuses a set-up in which Annal could lose records, and creates the database if need be.
// Its error wraps [ErrNoServer] if nothing answers.
func (db *DB) Connect(ctx context.Context) error {
	if err := db.first.prepare(ctx, db.cluster != nil); err != nil {
		return err
	}
	if db.cluster == nil {
		return cmp.Or(db.first.checkSteady(ctx), db.checkSharding(ctx))
	}
	if err := db.checkSharding(ctx); err != nil {
		return err
	}
	return db.cluster.discover(ctx)
}

// checkSharding refuses a database that was created with another cluster, or with none.
func (db *DB) checkSharding(ctx context.Context) error {
	var engine, was, wanted string
	if err := each(ctx, db.first.write, "SELECT engine_full FROM system.tables WHERE database = currentDatabase() AND name = 'events'", nil, []any{&engine}, nil); err != nil {
		return err
	}
	if rest, distributed := strings.CutPrefix(engine, "Distributed('"); distributed {
		was, _, _ = strings.Cut(rest, "'")
	}
	if db.cluster != nil {
		wanted = db.cluster.name
	}
	switch {
	case engine == "" || was == wanted:
		return nil
	case was == "":
		return fmt.Errorf("the database %s is not sharded; leave out --clickhouse-cluster, or name another database", db.Name)
	}
	return fmt.Errorf("the database %s is sharded; give --clickhouse-cluster %s", db.Name, was)
}

// Await makes every statement fail with [ErrUnavailable] until ready is called. The schema can be migrated meanwhile.
func (db *DB) Await() (ready func()) {
	db.isAwaited.Store(true)
	return func() { db.isAwaited.Store(false) }
}

// IsAwaited reports whether that is so.
func (db *DB) IsAwaited() bool { return db.isAwaited.Load() }

// Close ends the connections.
func (db *DB) Close() error {
	err := db.first.close()
	for _, s := range db.cluster.servers() {
		err = errors.Join(err, s.close())
	}
	return err
}
