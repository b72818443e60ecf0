package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/stream/kv"
)

// In a cluster, each server keeps its tables in a second database, and all that a tenant has is on one
// shard. Annal talks to each server itself. The usual names are Distributed tables, for analysts.
const shardSuffix = "_shard"

type cluster struct {
	name  string
	first *server
	// shards only ever gets longer.
	shards      atomic.Pointer[[]*shard]
	discovering sync.Mutex
	// migrate brings a server's schema up to date.
	migrate func(context.Context, Holder) error

	Placement
	// firstWeights are those of the shards when Annal first recorded where tenants are.
	firstWeights atomic.Pointer[[]uint64]
	layouts      *kv.Bucket[layout]
	leads        *kv.Bucket[lead]
}

type shard struct {
	number  int
	weight  uint64
	servers []*server
}

// Placement is what a cluster needs of the installation.
type Placement struct {
	KV kv.Config
	// Recorded returns the shard that a tenant was given, or zero.
	Recorded func(tenant string) (int, error)
	// Every is how often each server is asked how it is.
	Every time.Duration
	Log   *slog.Logger
}

// A layout is what has been seen of the cluster.
type layout struct {
	FirstWeights []uint64 `json:"first_weights"`
	Shards       int      `json:"shards"`
}

// ClusterBucket holds the layout and each shard's lead. It belongs to the servers, so a backup leaves it out.
const ClusterBucket = "CLUSTER"

func newCluster(name string, first *server) *cluster { return &cluster{name: name, first: first} }

func (c *cluster) recorded(tenant string) (int, error) {
	if tenant == "" {
		return 0, nil
	}
	return c.Recorded(tenant)
}

// all and servers take a nil cluster.
func (c *cluster) all() []*shard {
	if c == nil || c.shards.Load() == nil {
		return nil
	}
	return *c.shards.Load()
}

func (c *cluster) servers() (servers []*server) {
	for _, shard := range c.all() {
		servers = append(servers, shard.servers...)
	}
	return servers
}

// Shards counts them. It is zero without a cluster.
func (db *DB) Shards() int { return len(db.cluster.all()) }

// A listing is a row of system.clusters.
type listing struct {
	host                   string
	port                   uint16
	shard, replica, weight uint32
	replicatesItself       bool
}

func (c *cluster) list(ctx context.Context) (byShard [][]listing, err error) {
	var p Params
	var l listing
	query := "SELECT host_name, port, shard_num, replica_num, shard_weight, toBool(internal_replication) FROM system.clusters WHERE cluster = " + p.Text(c.name) + " ORDER BY shard_num, replica_num"
	err = each(ctx, c.first.write, query, p, []any{&l.host, &l.port, &l.shard, &l.replica, &l.weight, &l.replicatesItself}, func() error {
		if l.replica == 1 {
			byShard = append(byShard, nil)
		} else if !l.replicatesItself {
			return fmt.Errorf("shard %d of the cluster %s has replicas without internal_replication, so an insert through a Distributed table is stored once for each; "+
				"add <internal_replication>true</internal_replication> to it in remote_servers", l.shard, c.name)
		}
		byShard[len(byShard)-1] = append(byShard[len(byShard)-1], l)
		return nil
	})
	if err == nil && len(byShard) == 0 {
		err = fmt.Errorf("ClickHouse has no cluster %s in its remote_servers; check --clickhouse-cluster", c.name)
	}
	return byShard, err
}

// addresses returns those to try for a server. remote_servers has the port on which the servers talk to each other, which
// need not have TLS if the DSN does, or the other way round. So where all have one port, the DSN's is tried as well.
func (c *cluster) addresses(l listing, all []listing) []string {
	const plainPort, securePort = 9000, 9440
	listed := net.JoinHostPort(l.host, strconv.Itoa(int(l.port)))
	_, ownPort, _ := net.SplitHostPort(c.first.address())
	own, isSecure := net.JoinHostPort(l.host, ownPort), c.first.options.TLS != nil
	switch {
	case own == listed || slices.ContainsFunc(all, func(other listing) bool { return other.port != l.port }):
		return []string{listed}
	case isSecure && l.port != securePort || !isSecure && l.port == securePort && ownPort == strconv.Itoa(plainPort):
		return []string{own, listed}
	}
	return []string{listed}
}

// discover takes on the shards that are new, and new weights. A change of a shard's replicas takes a restart.
func (c *cluster) discover(ctx context.Context) error {
	c.discovering.Lock()
	defer c.discovering.Unlock()
	byShard, err := c.list(ctx)
	if err != nil {
		return err
	}
	shards := slices.Clone(c.all())
	for i, replicas := range byShard {
		if i < len(shards) {
			shards[i] = &shard{i + 1, uint64(replicas[0].weight), shards[i].servers}
			continue
		}
		added := &shard{number: i + 1, weight: uint64(replicas[0].weight)}
		for _, l := range replicas {
			options := c.first.options
			options.Addr, options.ConnOpenStrategy = c.addresses(l, slices.Concat(byShard...)), 0
			options.Auth.Database += shardSuffix
			s, err := newServer(options, len(replicas))
			if err != nil {
				return err
			}
			s.shard, s.replica, s.wake = added.number, int(l.replica), make(chan struct{}, 1)
			added.servers = append(added.servers, s)
		}
		shards = append(shards, added)
	}
	c.shards.Store(&shards)
	return nil
}

// Join tells a cluster of the installation. It sends nothing to ClickHouse.
func (db *DB) Join(ctx context.Context, placement Placement) (err error) {
	c := db.cluster
	if c == nil {
		return nil
	}
	c.Placement = placement
	if c.layouts, err = kv.OpenBucket[layout](ctx, placement.KV, ClusterBucket); err == nil {
		c.leads, err = kv.OpenBucket[lead](ctx, placement.KV, ClusterBucket)
	}
	return err
}

// Watch follows Join and the migration. It returns once each server has been asked how it is, and goes on asking until ctx ends.
func (db *DB) Watch(ctx context.Context) error {
	c := db.cluster
	if c == nil {
		return nil
	}
	if err := c.recordLayout(ctx); err != nil {
		return err
	}
	watched := 0
	watchNew := func() {
		var first sync.WaitGroup
		for _, shard := range c.all()[watched:] {
			first.Go(func() { c.watch(ctx, shard) })
			watched++
		}
		first.Wait()
	}
	watchNew()
	go func() {
		for retry.Sleep(ctx, 5*c.Every) {
			// If this fails, the shards that are known go on working.
			if c.discover(ctx) == nil && len(c.all()) > watched && c.recordLayout(ctx) == nil {
				watchNew()
			}
		}
	}()
	return nil
}

var errKnown = errors.New("nothing is new")

// recordLayout refuses a cluster that has lost a shard.
func (c *cluster) recordLayout(ctx context.Context) error {
	_, _, err := c.layouts.Change(ctx, "layout", func(l *layout, exists bool) error {
		shards := c.all()
		for i := 0; i < len(shards) && !exists; i++ {
			l.FirstWeights = append(l.FirstWeights, shards[i].weight)
		}
		c.firstWeights.Store(&l.FirstWeights)
		if len(shards) < l.Shards {
			return fmt.Errorf("the cluster %s has %d shards, and tenants have been placed on %d; put the others back in remote_servers", c.name, len(shards), l.Shards)
		} else if len(shards) == l.Shards {
			return errKnown
		}
		l.Shards = len(shards)
		return nil
	})
	if errors.Is(err, errKnown) {
		return nil
	}
	return err
}
