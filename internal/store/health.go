package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/annal-audit/annal/internal/lib/retry"
)

// probeLimit is how long a server may take to say how it is. One that is busy must not count as down.
const probeLimit = 5 * time.Second

// health is what a process knows of one of a cluster's servers.
type health struct {
	// wake asks for a probe now.
	wake chan struct{}
	// isPrepared says that its schema has been checked since it last lacked one.
	isPrepared atomic.Bool
	// latest is nil while it is down.
	latest atomic.Pointer[condition]
}

// A condition is that of a server which answers.
type condition struct {
	// life ends when it goes down.
	life context.Context
	end  context.CancelFunc
	// disk changes when the server has lost its tables.
	disk       string
	isWritable bool
}

func (s *server) isUp() bool { return s.latest.Load() != nil }

func (s *server) isWritable() bool {
	now := s.latest.Load()
	return now != nil && now.isWritable
}

func (s *server) probeSoon() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *shard) those(have func(*server) bool) []*server {
	return slices.DeleteFunc(slices.Clone(s.servers), func(s *server) bool { return !have(s) })
}

// isUp reports whether enough replicas answer to take an insert.
func (s *shard) isUp() bool { return len(s.those((*server).isUp)) >= majority(len(s.servers)) }

// IsDown reports whether one of a cluster's shards can take no insert.
func (db *DB) IsDown(shard int) bool {
	shards := db.cluster.all()
	return 1 <= shard && shard <= len(shards) && !shards[shard-1].isUp()
}

// DownShards lists those.
func (db *DB) DownShards() (down []int) {
	for _, shard := range db.cluster.all() {
		if !shard.isUp() {
			down = append(down, shard.number)
		}
	}
	return down
}

// DownServers names a cluster's servers that do not answer.
func (db *DB) DownServers() (down []string) {
	for _, s := range db.cluster.servers() {
		if !s.isUp() {
			down = append(down, fmt.Sprintf("shard %d, replica %d", s.shard, s.replica))
		}
	}
	return down
}

// watch returns once each of a shard's servers has been probed, and goes on until ctx ends.
func (c *cluster) watch(ctx context.Context, shard *shard) {
	var first sync.WaitGroup
	for _, s := range shard.servers {
		first.Add(1)
		go func() {
			isFailing := c.probe(ctx, s, false)
			for first.Done(); ctx.Err() == nil; {
				select {
				case <-s.wake:
					retry.Sleep(ctx, c.Every/10)
				case <-time.After(c.Every):
				case <-ctx.Done():
				}
				isFailing = c.probe(ctx, s, isFailing)
			}
		}()
	}
	if first.Wait(); len(shard.servers) > 1 {
		go retry.Forever(ctx, c.Log.With("shard", shard.number), func() {}, func(ctx context.Context) error { return c.keepLead(ctx, shard) })
	}
}

func (c *cluster) probe(ctx context.Context, s *server, wasFailing bool) (isFailing bool) {
	now, err := c.ask(ctx, s)
	before := s.latest.Load()
	if before != nil && err == nil && before.disk == now.disk {
		now.life, now.end = before.life, before.end
		s.latest.Store(now)
		return false
	}
	if err == nil {
		now.life, now.end = context.WithCancel(ctx)
	}
	if s.latest.Store(now); before != nil {
		before.end()
	}
	if log := c.Log.With("server", s.address(), "shard", s.shard); err != nil && !wasFailing && ctx.Err() == nil {
		log.Warn("a ClickHouse server is down", "error", err)
	} else if err == nil && wasFailing {
		log.Info("a ClickHouse server is up")
	}
	return err != nil
}

func (c *cluster) ask(ctx context.Context, s *server) (*condition, error) {
	if !s.isPrepared.Load() {
		if err := c.prepare(ctx, s); err != nil {
			return nil, err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, probeLimit)
	defer cancel()
	now := &condition{}
	query := "SELECT toString(uuid), toBool(assumeNotNull((SELECT countIf(is_readonly) = 0 FROM system.replicas WHERE database = currentDatabase()))) " +
		"FROM system.tables WHERE database = currentDatabase() AND name = 'migrations'"
	err := each(ctx, s.write, query, nil, []any{&now.disk, &now.isWritable}, nil)
	if err == nil && now.disk != "" {
		return now, nil
	}
	s.isPrepared.Store(false) // it may come back with a new disk
	return nil, cmp.Or(err, errors.New("it has lost its tables"))
}
