package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/annal-audit/annal/internal/lib/retry"
)

// A Holder is a database whose tables hold rows themselves.
type Holder struct {
	*DB
	front *cluster // if it is part of one
}

func (s *server) holder(front *cluster) Holder {
	return Holder{&DB{Name: s.options.Auth.Database, first: s}, front}
}

// Holders returns the one server's database, or in a cluster each server's own.
func (db *DB) Holders() (holders []Holder) {
	if db.cluster == nil {
		return []Holder{db.first.holder(nil)}
	}
	for _, s := range db.cluster.servers() {
		holders = append(holders, s.holder(db.cluster))
	}
	return holders
}

// LiveHolders returns those that answer, on the shards of some tenants or on all.
func (db *DB) LiveHolders(tenants ...string) []Holder {
	shards := db.shards(tenants...)
	return slices.DeleteFunc(db.Holders(), func(h Holder) bool {
		return h.front != nil && (!h.first.isUp() || !slices.ContainsFunc(shards, func(shard *DB) bool { return shard.only == h.first.shard }))
	})
}

// Follows reports whether this is a replica other than the first of its shard.
func (h Holder) Follows() bool { return h.first.replica > 1 }

// EachHolder calls migrate for each holder, and later for any that is added or gets a new disk.
// Once the schema exists, a server that is down does not keep a process from starting.
func (db *DB) EachHolder(ctx context.Context, migrate func(context.Context, Holder) error) error {
	c := db.cluster
	if c == nil {
		return migrate(ctx, db.first.holder(nil))
	}
	c.migrate = migrate
	var exists atomic.Bool
	servers := c.servers()
	failures := make([]error, len(servers))
	var preparing sync.WaitGroup
	for i, s := range servers {
		preparing.Go(func() {
			if s.write.Exec(ctx, "SELECT 1 FROM migrations FORMAT Null") == nil {
				exists.Store(true)
			}
			failures[i] = s.prepare(ctx, true)
		})
	}
	preparing.Wait()
	for i, s := range servers {
		if err := c.bringUp(ctx, s, failures[i]); err != nil && (!errors.Is(err, ErrNoServer) || !exists.Load()) {
			return err
		}
	}
	return nil
}

func (c *cluster) prepare(ctx context.Context, s *server) error {
	return c.bringUp(ctx, s, s.prepare(ctx, true))
}

// bringUp follows [server.prepare], and takes its result.
func (c *cluster) bringUp(ctx context.Context, s *server, err error) error {
	h := s.holder(c)
	for _, step := range []func(context.Context) error{s.checkSteady, h.checkShard, func(ctx context.Context) error { return c.migrate(ctx, h) }, h.markShard} {
		if err == nil {
			err = step(ctx)
		}
	}
	s.isPrepared.Store(err == nil)
	return err
}

// A server's shard is written in the comment of its table migrations.
func (h Holder) shardMark() string { return fmt.Sprint("shard ", h.first.shard) }

func (h Holder) markedShard(ctx context.Context) (mark string, err error) {
	err = h.Each(ctx, "SELECT comment FROM system.tables WHERE database = currentDatabase() AND name = 'migrations'", nil, []any{&mark}, nil)
	return mark, err
}

func (h Holder) checkShard(ctx context.Context) error {
	mark, err := h.markedShard(ctx)
	if err == nil && mark != "" && mark != h.shardMark() {
		return fmt.Errorf("the server %s holds the tenants of %s, and is now in %s of the cluster %s; keep the shards in their order, and add a new one last",
			h.first.address(), mark, h.shardMark(), h.front.name)
	}
	return err
}

func (h Holder) markShard(ctx context.Context) error {
	if mark, err := h.markedShard(ctx); err != nil || mark != "" {
		return err
	}
	return h.Define(ctx, "ALTER TABLE migrations MODIFY COMMENT '"+h.shardMark()+"'")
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
	replicaExists = 253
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
	replicated, path := statement, ""
	if m := mergeTree.FindStringSubmatch(statement); m != nil {
		start, table, engine, version, rest := m[1], m[2], m[3], m[4], m[5]
		path = fmt.Sprintf("'/annal/%s/%s/%d/%s'", h.front.name, h.frontName(), h.first.shard, cmp.Or(keeperNames[table], table))
		arguments := fmt.Sprintf("%s, '%d'", path, h.first.replica)
		if version != "" {
			arguments += ", " + version
		}
		replicated = start + "Replicated" + engine + "(" + arguments + ")" + rest + ", replicated_deduplication_window = 0"
	}
	err := h.Define(ctx, replicated)
	// A server with a new disk is still known to the Keeper. ClickHouse refuses to drop a replica that is active.
	if hasCode(err, replicaExists) && h.first.copies > 1 {
		if err = h.Define(ctx, fmt.Sprintf("SYSTEM DROP REPLICA '%d' FROM ZKPATH %s", h.first.replica, path)); err != nil {
			return fmt.Errorf("%w at %s: it has a new disk, and the Keeper does not let go of its old replica yet: %w", ErrNoServer, h.first.address(), err)
		}
		err = h.Define(ctx, replicated)
	}
	for tries := 0; hasCode(err, replicaBehind) && tries < 60 && retry.Sleep(ctx, time.Second); tries++ {
		err = h.Define(ctx, replicated)
	}
	if !hasCode(err, noKeeper) {
		return err
	} else if h.first.copies > 1 {
		return fmt.Errorf("the cluster %s has replicas, so its servers need a Keeper", h.front.name)
	}
	return h.Define(ctx, statement)
}

// Expose gives a cluster's server a Distributed table over each of its tables and views.
func (h Holder) Expose(ctx context.Context) error {
	if h.front == nil {
		return nil
	}
	statements := []string{"CREATE DATABASE IF NOT EXISTS " + h.frontName()}
	var table, columns string
	err := h.Each(ctx, "SELECT table, arrayStringConcat(arrayMap(c -> c.2, arraySort(groupArray((position, '`' || name || '` ' || type)))), ', ') "+
		"FROM system.columns WHERE database = currentDatabase() AND table NOT IN ('migrations', '"+NextEvents+"', '"+FormerEvents+"') GROUP BY table ORDER BY table = 'events'", nil, []any{&table, &columns}, func() error {
		statements = append(statements, fmt.Sprintf("CREATE OR REPLACE TABLE %s.%s (%s) ENGINE = %s", h.frontName(), table, columns, h.distributed(table)))
		return nil
	})
	for i := 0; i < len(statements) && err == nil; i++ {
		err = h.Define(ctx, statements[i])
	}
	return err
}

func (h Holder) distributed(table string) string {
	return fmt.Sprintf("Distributed('%s', '%s', '%s', cityHash64(tenant_id))", h.front.name, h.Name, table)
}

func (h Holder) frontName() string { return strings.TrimSuffix(h.Name, shardSuffix) }
