package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/cenkalti/backoff/v4"
)

// All reads and writes of a shard go to one replica, its lead. An insert waits for a majority, and the
// lead has every one, so no read can fall behind. When it fails, its term is ended first, and
// another replica takes over once it has fetched all that came before. A write counts only if
// the term that it began in has not ended, so none can slip in behind that.

// A lead is a shard's entry in NATS.
type lead struct {
	Term uint64 `json:"term"`
	// Replica is zero between two terms, and Former is the one that failed.
	Replica int    `json:"replica"`
	Former  int    `json:"former,omitempty"`
	Disk    string `json:"disk,omitempty"`
}

const (
	// leadWait is how long a statement waits for its shard to get a lead.
	leadWait = 5 * time.Second
	// sessionWait is longer than a Keeper's default session. Until that ends, a server that is cut off can still commit an insert.
	sessionWait = 45 * time.Second
	syncLimit   = time.Minute
)

var (
	errNoLead    = fmt.Errorf("%w: the tenant's shard has no replica that is known to be current", ErrUnavailable)
	errOtherLead = fmt.Errorf("%w: another replica has taken over", ErrUnavailable)
)

func leadKey(shard *shard) string { return fmt.Sprint("shard.", shard.number) }

func (c *cluster) leadOf(ctx context.Context, shard *shard) (lead, uint64, error) {
	if len(shard.servers) == 1 {
		return lead{Replica: 1}, 0, nil
	}
	l, revision, err := c.leads.Get(ctx, leadKey(shard))
	if errors.Is(err, kv.ErrNotFound) || errors.Is(err, kv.ErrForged) {
		return lead{}, revision, nil
	} else if err != nil {
		return lead{}, 0, err
	}
	return *l, revision, nil
}

// leader returns the lead's server with its condition, or nil if that is down or is not what it was.
func (l lead) leader(shard *shard) (*server, *condition) {
	if l.Replica < 1 || l.Replica > len(shard.servers) {
		return nil, nil
	}
	s := shard.servers[l.Replica-1]
	if now := s.latest.Load(); now != nil && (l.Disk == "" || l.Disk == now.disk) {
		return s, now
	}
	return nil, nil
}

type pinKey struct{}

// Pin makes the statements of a context fail, rather than go on with another replica that may lack what they have seen.
func Pin(ctx context.Context) context.Context { return context.WithValue(ctx, pinKey{}, &sync.Map{}) }

func (c *cluster) visit(ctx context.Context, number int) (visit, error) {
	if number > len(c.all()) {
		_ = c.discover(ctx) // what follows says that it is not there
	}
	if number < 1 || number > len(c.all()) {
		return visit{}, errNoLead
	}
	shard := c.all()[number-1]
	var l lead
	var s *server
	var now *condition
	if err := retry.For(ctx, leadWait, func() (err error) {
		if l, _, err = c.leadOf(ctx, shard); err != nil {
			return backoff.Permanent(err)
		}
		if s, now = l.leader(shard); s != nil {
			return nil
		} else if !shard.isUp() {
			return backoff.Permanent(errNoLead)
		}
		return errNoLead
	}); err != nil {
		return visit{}, err
	}
	if terms, isPinned := ctx.Value(pinKey{}).(*sync.Map); isPinned {
		if term, _ := terms.LoadOrStore(number, l.Term); term != l.Term {
			return visit{}, errOtherLead
		}
	}
	inner, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(now.life, cancel)
	return visit{s, inner, func(err error, hasWritten bool) error {
		stop()
		cancel()
		switch {
		case err != nil && now.life.Err() != nil && ctx.Err() == nil:
			return errNoLead
		case errors.Is(err, ErrUnavailable):
			s.probeSoon()
		case err == nil && hasWritten:
			return c.confirm(ctx, shard, l)
		}
		return err
	}}, nil
}

func (c *cluster) confirm(ctx context.Context, shard *shard, before lead) error {
	now, _, err := c.leadOf(ctx, shard)
	if err == nil && now != before {
		return errOtherLead
	}
	return err
}

// keepLead replaces a shard's lead whenever that fails, until ctx ends. Every process does this, and the first one wins.
func (c *cluster) keepLead(ctx context.Context, shard *shard) error {
	for ok := true; ok; ok = retry.Sleep(ctx, c.Every/2) {
		if err := c.review(ctx, shard); err != nil && !errors.Is(err, kv.ErrConflict) {
			return fmt.Errorf("choosing a replica: %w", err)
		}
	}
	return nil
}

func (c *cluster) review(ctx context.Context, shard *shard) error {
	l, revision, err := c.leadOf(ctx, shard)
	candidates := shard.those((*server).isWritable)
	if s, _ := l.leader(shard); err != nil || s != nil && s.isWritable() || len(candidates) < majority(len(shard.servers)) {
		return err
	}
	if l.Replica != 0 {
		l = lead{Term: l.Term + 1, Former: l.Replica}
		if revision, err = c.leads.Swap(ctx, leadKey(shard), &l, revision); err != nil {
			return err
		}
	}
	if l.Former == 0 {
		candidates = candidates[:1]
	} else if l.Former <= len(shard.servers) && !shard.servers[l.Former-1].isUp() {
		candidates[0].awaitInactive(ctx, l.Former)
	}
	// Another process may not reach the former one.
	candidates = slices.DeleteFunc(candidates, func(s *server) bool { return s.replica == l.Former })
	disks := map[*server]string{}
	for _, s := range candidates {
		disks[s] = cmp.Or(s.latest.Load(), &condition{disk: "none"}).disk
	}
	current, err := firstOf(ctx, candidates, 1, (*server).catchUp)
	if err != nil {
		return err
	}
	l = lead{Term: l.Term + 1, Replica: current[0].replica, Disk: disks[current[0]]}
	if _, err = c.leads.Swap(ctx, leadKey(shard), &l, revision); err == nil {
		c.Log.Info("a replica has the lead", "shard", shard.number, "server", current[0].address())
	}
	return err
}

// awaitInactive waits until the Keeper has given up another replica. One that stays active has lost only its clients, and their inserts time out.
func (s *server) awaitInactive(ctx context.Context, replica int) {
	query := fmt.Sprintf("SELECT count() FROM system.replicas WHERE database = currentDatabase() AND table = 'events' AND replica_is_active['%d']", replica)
	_ = retry.For(ctx, sessionWait, func() error {
		var active uint64
		if err := each(ctx, s.write, query, nil, []any{&active}, nil); err != nil || active == 0 {
			return err
		}
		return errNoLead
	})
}

func (s *server) sync(ctx context.Context, table string) error {
	return conceal(s.write.Exec(ctx, "SYSTEM SYNC REPLICA "+table+" LIGHTWEIGHT"))
}

// catchUp returns once the server has every row that any replica had, and has made every erasure.
func (s *server) catchUp(ctx context.Context) error {
	for _, table := range Tables {
		if err := s.sync(ctx, table.Name); err != nil {
			return err
		}
	}
	return retry.For(ctx, syncLimit, func() error {
		var open uint64
		if err := each(ctx, s.write, "SELECT count() FROM system.mutations WHERE database = currentDatabase() AND table = 'vault' AND NOT is_done", nil, []any{&open}, nil); err != nil || open == 0 {
			return err
		}
		return errNoLead
	})
}

// firstOf runs work on some servers at once, and returns as soon as it has succeeded on count of them.
func firstOf(ctx context.Context, servers []*server, count int, work func(*server, context.Context) error) (done []*server, err error) {
	ctx, cancel := context.WithTimeout(ctx, syncLimit)
	defer cancel()
	type result struct {
		*server
		err error
	}
	results := make(chan result, len(servers))
	for _, s := range servers {
		go func() { results <- result{s, work(s, ctx)} }()
	}
	for i := 0; i < len(servers) && len(done) < count; i++ {
		if r := <-results; r.err == nil {
			done = append(done, r.server)
		} else {
			err = r.err
		}
	}
	if len(done) < count {
		return nil, cmp.Or(err, errNoLead)
	}
	return done, nil
}

// Converge returns once each lead has every event that another replica has, and a majority has all of the lead's. It passes over shards that are down.
func (db *DB) Converge(ctx context.Context) error {
	syncEvents := func(s *server, ctx context.Context) error { return s.sync(ctx, "events") }
	for _, shard := range db.cluster.all() {
		if len(shard.servers) == 1 || !shard.isUp() {
			continue
		}
		if err := db.shard(shard.number).writing(ctx, nil, func(ctx context.Context, lead *server) error {
			others := shard.those(func(s *server) bool { return s != lead && s.isUp() })
			_, err := firstOf(ctx, others, majority(len(shard.servers))-1, syncEvents)
			return cmp.Or(err, syncEvents(lead, ctx))
		}); err != nil {
			return err
		}
	}
	return nil
}
