package store

import (
	"context"
	"slices"

	"github.com/go-faster/city"
)

// unplaced is the shard of a tenant whose place cannot be read just now. Nothing can run there.
const unplaced = -1

// IsSharded reports whether the database is on a cluster.
func (db *DB) IsSharded() bool { return db.cluster != nil }

// ShardOf returns the shard that has all of a tenant's rows, from 1.
func (db *DB) ShardOf(tenant string) int {
	if db.cluster == nil {
		return 1
	}
	recorded, err := db.cluster.recorded(tenant)
	if err != nil {
		return unplaced
	} else if recorded > 0 {
		return recorded
	}
	// Format 1 recorded nothing, and its Distributed tables chose like this.
	if first := db.cluster.firstWeights.Load(); first != nil {
		return choose(tenant, *first)
	}
	return unplaced
}

// Place chooses the shard of a new tenant, among those that answer. It returns zero if there is nothing to record.
func (db *DB) Place(tenant string) int {
	var weights []uint64
	for _, shard := range db.cluster.all() {
		if weights = append(weights, shard.weight); !shard.isUp() {
			weights[len(weights)-1] = 0
		}
	}
	return max(0, choose(tenant, weights))
}

func choose(tenant string, weights []uint64) int {
	var total uint64
	for _, weight := range weights {
		total += weight
	}
	slot := city.CH64([]byte(tenant)) % max(total, 1)
	for i, weight := range weights {
		if slot < weight {
			return i + 1
		}
		slot -= weight
	}
	return unplaced
}

func (db *DB) shard(number int) *DB {
	if db.cluster == nil {
		return db
	}
	one := &DB{Name: db.Name, first: db.first, cluster: db.cluster, only: number, largePages: db.largePages, largeReads: db.largeReads}
	one.isAwaited.Store(db.IsAwaited())
	return one
}

// shards returns a database for each, or for those that have some tenants.
func (db *DB) shards(tenants ...string) (shards []*DB) {
	if db.cluster == nil || db.only != 0 {
		return []*DB{db}
	}
	var numbers []int
	for _, tenant := range tenants {
		if number := db.ShardOf(tenant); !slices.Contains(numbers, number) {
			numbers = append(numbers, number)
		}
	}
	if len(tenants) == 0 {
		for i := range max(1, len(db.cluster.all())) {
			numbers = append(numbers, i+1)
		}
	}
	for _, number := range numbers {
		shards = append(shards, db.shard(number))
	}
	return shards
}

// A visit is the use of one server for one statement.
type visit struct {
	*server
	// ctx also ends when the server is found to be down.
	ctx context.Context
	// leave takes the statement's result, and returns what counts as that.
	leave func(err error, hasWritten bool) error
}

// visit needs a database that stands for one shard.
func (db *DB) visit(ctx context.Context) (visit, error) {
	switch {
	case db.IsAwaited():
		return visit{}, ErrUnavailable
	case db.cluster == nil:
		return visit{db.first, ctx, func(err error, _ bool) error { return err }}, nil
	}
	return db.cluster.visit(ctx, db.only)
}

func (db *DB) reading(ctx context.Context, p Params, run func(context.Context, *server) error) error {
	return db.onShards(ctx, p, false, run)
}

func (db *DB) writing(ctx context.Context, p Params, run func(context.Context, *server) error) error {
	return db.onShards(ctx, p, true, run)
}

// onShards runs a statement where its tenants are, or everywhere if it names none.
func (db *DB) onShards(ctx context.Context, p Params, writes bool, run func(context.Context, *server) error) error {
	for _, shard := range db.shards(p.tenants()...) {
		v, err := shard.visit(ctx)
		if err == nil {
			err = v.leave(run(v.ctx, v.server), writes)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
