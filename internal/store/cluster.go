package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"github.com/annal-audit/annal/internal/lib/retry"
)

// In a cluster, each server keeps its tables in a second database, and the usual
// names are Distributed tables over those. Every table is sharded by tenant, so
// all that a tenant has is on one shard.
//
// Annal connects to each server itself, so a cluster without a Keeper works too.
const shardSuffix = "_shard"

// A member is one server of a cluster.
type member struct {
	options        clickhouse.Options
	db             *DB // on the server's own tables
	shard, replica uint32
}

var clusterName = regexp.MustCompile(`^[\w-]+$`)

// join finds the cluster's servers, and how many copies each row has.
func (db *DB) join(ctx context.Context, options clickhouse.Options) error {
	if !clusterName.MatchString(db.cluster) {
		return errors.New("--clickhouse-cluster can have only letters, digits, - and _")
	}
	var p Params
	var host string
	var port uint16
	m, replicas := member{options: options}, map[uint32]int{}
	m.options.Auth.Database += shardSuffix
	query := "SELECT host_name, port, shard_num, replica_num FROM system.clusters WHERE cluster = " + p.Text(db.cluster) + " ORDER BY shard_num, replica_num"
	if err := db.Each(ctx, query, p, []any{&host, &port, &m.shard, &m.replica}, func() error {
		m.options.Addr = []string{net.JoinHostPort(host, strconv.Itoa(int(port)))}
		conn, err := pool(m.options, writeSettings(1))
		m.db = &DB{Name: m.options.Auth.Database, write: conn, read: conn}
		db.members = append(db.members, m)
		replicas[m.shard]++
		return err
	}); err != nil {
		return err
	}
	if len(db.members) == 0 {
		return fmt.Errorf("ClickHouse has no cluster %s in its remote_servers; check --clickhouse-cluster", db.cluster)
	}
	db.copies = len(db.members) / len(replicas)
	for _, count := range replicas {
		if count != db.copies {
			return fmt.Errorf("the shards of the cluster %s must all have the same number of replicas", db.cluster)
		}
	}
	return nil
}

// checkLayout reports whether the database has a schema. It refuses one that was
// created with another cluster, or with none.
func (db *DB) checkLayout(ctx context.Context) (exists bool, err error) {
	var engine, cluster string
	if err := db.Each(ctx, "SELECT engine_full FROM system.tables WHERE database = currentDatabase() AND name = 'events'", nil, []any{&engine}, nil); err != nil {
		return false, err
	}
	if rest, distributed := strings.CutPrefix(engine, "Distributed('"); distributed {
		cluster, _, _ = strings.Cut(rest, "'")
	}
	switch {
	case engine == "" || cluster == db.cluster:
		return engine != "", nil
	case cluster == "":
		return true, fmt.Errorf("the database %s is not sharded; leave out --clickhouse-cluster, or name another database", db.Name)
	}
	return true, fmt.Errorf("the database %s is sharded; give --clickhouse-cluster %s", db.Name, cluster)
}

// A Holder is a database whose tables hold rows themselves.
type Holder struct {
	*DB
	front          *DB // the cluster, if it is part of one
	shard, replica uint32
}

// Holders returns db, or in a cluster each server's own database.
func (db *DB) Holders() []Holder {
	if db.cluster == "" {
		return []Holder{{DB: db}}
	}
	holders := make([]Holder, len(db.members))
	for i, m := range db.members {
		holders[i] = Holder{m.db, db, m.shard, m.replica}
	}
	return holders
}

// Follows reports whether this is a replica other than the first of its shard.
func (h Holder) Follows() bool { return h.replica > 1 }

// EachHolder calls migrate for db, or in a cluster for each server's own database.
// Once the schema exists, a server that is down does not keep a process from starting.
func (db *DB) EachHolder(ctx context.Context, migrate func(Holder) error) error {
	exists, err := db.checkLayout(ctx)
	if err != nil {
		return err
	} else if db.cluster == "" {
		return migrate(Holder{DB: db})
	}
	for _, m := range db.members {
		if err := prepare(ctx, m.options); errors.Is(err, errNoServer) && exists {
			continue
		} else if err != nil {
			return err
		}
		if err := migrate(Holder{m.db, db, m.shard, m.replica}); err != nil {
			return err
		}
	}
	return nil
}

var mergeTree = regexp.MustCompile(`(?s)(CREATE TABLE IF NOT EXISTS (\w+).*ENGINE = )(\w*MergeTree)(?:\((\w+)\))?(.*)`)

// The tables that exist only in a database from format 1: the events while they are copied, and the table that they came from.
const (
	NextEvents   = "events_next"
	FormerEvents = "events_format1"
)

// keeperNames has the tables whose path in a Keeper is not their name. Format 1's events have the path "events".
var keeperNames = map[string]string{"events": "events_2", NextEvents: "events_2"}

// Codes of ClickHouse's errors.
const (
	noKeeper      = 225
	replicaBehind = 517 // it has yet to apply an earlier ALTER
)

func hasCode(err error, code int32) bool {
	refusal, ok := errors.AsType[*clickhouse.Exception](err)
	return ok && refusal.Code == code
}

// Apply runs a statement of the schema. In a cluster that has a Keeper, a table is created replicated.
func (h Holder) Apply(ctx context.Context, statement string) error {
	if h.front == nil {
		return h.Define(ctx, statement)
	}
	// The sink finds out for itself what is stored, and a block that was lost must be taken again.
	replicated := statement
	if m := mergeTree.FindStringSubmatch(statement); m != nil {
		start, table, engine, version, rest := m[1], m[2], m[3], m[4], m[5]
		arguments := fmt.Sprintf("'/annal/%s/%s/%d/%s', '%d'", h.front.cluster, h.front.Name, h.shard, cmp.Or(keeperNames[table], table), h.replica)
		if version != "" {
			arguments += ", " + version
		}
		replicated = start + "Replicated" + engine + "(" + arguments + ")" + rest + ", replicated_deduplication_window = 0"
	}
	err := h.Define(ctx, replicated)
	for tries := 0; hasCode(err, replicaBehind) && tries < 60 && retry.Sleep(ctx, time.Second); tries++ {
		err = h.Define(ctx, replicated)
	}
	if !hasCode(err, noKeeper) {
		return err
	} else if h.front.copies > 1 {
		return fmt.Errorf("the cluster %s has replicas, so its servers need a Keeper", h.front.cluster)
	}
	return h.Define(ctx, statement)
}

// Expose gives a cluster's server a Distributed table over each of its tables and views.
func (h Holder) Expose(ctx context.Context) error {
	if h.front == nil {
		return nil
	}
	statements := []string{"CREATE DATABASE IF NOT EXISTS " + h.front.Name}
	var table, columns string
	err := h.Each(ctx, "SELECT table, arrayStringConcat(arrayMap(c -> c.2, arraySort(groupArray((position, '`' || name || '` ' || type)))), ', ') "+
		"FROM system.columns WHERE database = currentDatabase() AND table NOT IN ('migrations', '"+NextEvents+"', '"+FormerEvents+"') GROUP BY table ORDER BY table = 'events'", nil, []any{&table, &columns}, func() error {
		statements = append(statements, fmt.Sprintf("CREATE OR REPLACE TABLE %s.%s (%s) ENGINE = %s", h.front.Name, table, columns, h.distributed(table)))
		return nil
	})
	for i := 0; i < len(statements) && err == nil; i++ {
		err = h.Define(ctx, statements[i])
	}
	return err
}

func (h Holder) distributed(table string) string {
	return fmt.Sprintf("Distributed('%s', '%s', '%s', cityHash64(tenant_id))", h.front.cluster, h.Name, table)
}

// servers returns a connection to each server.
func (db *DB) servers() []*DB {
	if db.cluster == "" {
		return []*DB{db}
	}
	all := make([]*DB, len(db.members))
	for i, m := range db.members {
		all[i] = m.db
	}
	return all
}

// shards returns a connection to one server of each shard.
func (db *DB) shards() (first []*DB) {
	for replicas := range slices.Chunk(db.servers(), max(db.copies, 1)) {
		first = append(first, replicas[0])
	}
	return first
}

// Converge returns once each replica has every event that another has.
func (db *DB) Converge(ctx context.Context) (err error) {
	for i := 0; i < len(db.members) && db.copies > 1 && err == nil; i++ {
		err = db.members[i].db.Exec(ctx, "SYSTEM SYNC REPLICA events LIGHTWEIGHT", nil)
	}
	return err
}
