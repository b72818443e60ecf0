package kv

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/nats-io/nats.go/jetstream"
)

// A MAC does not stop somebody from putting back a value that was once true, such as a tenant
// before its legal hold. So a guarded follower knows the latest generation of each key, and has
// a witness outside NATS keep a copy. It ignores an older value, and restores the copy.

// A Guard says which values of a bucket cannot be set back.
type Guard int

// The zero Guard is none.
const (
	// GuardChanges covers the values that have been changed. They can still be deleted.
	GuardChanges Guard = iota + 1
	// GuardAll covers every value, against deletion too.
	GuardAll
)

// Signed is a value as its bucket holds it.
type Signed struct {
	Key        string
	Generation uint64
	Data       []byte
}

// A Witness keeps copies. Nothing that it returns is believed without its MAC.
type Witness interface {
	// Copies finds those of a key, or of the whole bucket if key is empty.
	Copies(ctx context.Context, bucket, key string, found func(key string, data []byte)) error
	AddCopies(ctx context.Context, bucket string, copies []Signed) error
}

const (
	// savePause lets the changes of all tenants share an insert.
	savePause = 50 * time.Millisecond
	// saveWait is how long a change waits for its copy. A witness that is down must not stop a revocation.
	saveWait = 2 * time.Second
)

type guard struct {
	at     Config
	bucket jetstream.KeyValue
	log    *slog.Logger
	work   chan struct{}

	mu      sync.Mutex
	latest  map[string]uint64
	unsaved map[string]Signed
	// disputed has the keys whose value in the bucket may not be the latest.
	disputed map[string]bool
	// attempted is closed when the next attempt to save has ended.
	attempted chan struct{}

	loaded bool
}

func newGuard(at Config, bucket jetstream.KeyValue, log *slog.Logger) *guard {
	return &guard{at: at, bucket: bucket, log: log, work: make(chan struct{}, 1),
		latest: map[string]uint64{}, unsaved: map[string]Signed{}, disputed: map[string]bool{}, attempted: make(chan struct{})}
}

func (g *guard) wake() {
	select {
	case g.work <- struct{}{}:
	default:
	}
}

func (g *guard) generation(key string) uint64 {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.latest[key]
}

// admit reports whether a value is no older than the latest. Generation zero stands for one that is forged.
func (g *guard) admit(value Signed) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch latest := g.latest[value.Key]; {
	case value.Generation < latest:
		g.disputed[value.Key] = true
		g.wake()
		return false
	case value.Generation > latest && (g.at.Guard == GuardAll || g.at.Guard == GuardChanges && value.Generation > 1):
		g.latest[value.Key], g.unsaved[value.Key] = value.Generation, value
		g.wake()
	}
	return true
}

func (g *guard) admitDeletion(key string) bool {
	return g.at.Guard != GuardAll || g.admit(Signed{Key: key})
}

// awaitCopy returns once the witness has a key's latest value, or has failed to take it.
func (g *guard) awaitCopy(key string) {
	limit := time.After(saveWait)
	for range 2 { // an attempt may have been under way without it
		g.mu.Lock()
		_, unsaved := g.unsaved[key]
		attempted := g.attempted
		g.mu.Unlock()
		if !unsaved {
			return
		}
		select {
		case <-attempted:
		case <-limit:
			return
		}
	}
}

func (g *guard) run(ctx context.Context) error {
	for {
		if err := g.catchUp(ctx); err != nil {
			return err
		}
		select {
		case <-g.work:
			retry.Sleep(ctx, savePause)
		case <-ctx.Done():
			return nil
		}
	}
}

func (g *guard) catchUp(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	defer func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		close(g.attempted)
		g.attempted = make(chan struct{})
	}()
	if !g.loaded {
		if err := g.at.Witness.Copies(ctx, g.bucket.Bucket(), "", g.learn); err != nil {
			return fmt.Errorf("reading the copies of the control data: %w", err)
		}
		g.loaded = true
	}
	return errors.Join(g.save(ctx), g.restoreDisputed(ctx))
}

// learn takes a copy that the witness had at the start.
func (g *guard) learn(key string, data []byte) {
	e, err := g.at.open(g.bucket.Bucket(), key, data)
	g.mu.Lock()
	defer g.mu.Unlock()
	if err != nil || e.generation < g.latest[key] {
		return
	}
	if delete(g.unsaved, key); e.generation > g.latest[key] {
		g.latest[key], g.disputed[key] = e.generation, true
	}
}

func (g *guard) save(ctx context.Context) error {
	g.mu.Lock()
	copies := slices.Collect(maps.Values(g.unsaved))
	g.mu.Unlock()
	if err := g.at.Witness.AddCopies(ctx, g.bucket.Bucket(), copies); err != nil {
		return fmt.Errorf("saving copies of the control data: %w", err)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, saved := range copies {
		if g.unsaved[saved.Key].Generation == saved.Generation {
			delete(g.unsaved, saved.Key)
		}
	}
	return nil
}

func (g *guard) restoreDisputed(ctx context.Context) (failure error) {
	g.mu.Lock()
	keys := g.disputed
	g.disputed = map[string]bool{}
	g.mu.Unlock()
	for key := range keys {
		if err := g.restore(ctx, key); err != nil {
			failure = fmt.Errorf("restoring %s: %w", key, err)
			g.mu.Lock()
			g.disputed[key] = true
			g.mu.Unlock()
		}
	}
	return failure
}

// restore writes the latest copy of a key, unless the bucket has that value or may do without one.
func (g *guard) restore(ctx context.Context, key string) error {
	latest := g.generation(key)
	isLatest := func(data []byte) bool {
		e, err := g.at.open(g.bucket.Bucket(), key, data)
		return err == nil && e.generation >= latest
	}
	entry, err := g.bucket.Get(ctx, key)
	isAbsent := errors.Is(err, jetstream.ErrKeyNotFound)
	if isAbsent && g.at.Guard != GuardAll || err == nil && isLatest(entry.Value()) {
		return nil
	} else if err != nil && !isAbsent {
		return err
	}
	var best []byte
	if err := g.at.Witness.Copies(ctx, g.bucket.Bucket(), key, func(_ string, data []byte) {
		if isLatest(data) {
			best = data
		}
	}); err != nil || best == nil {
		return cmp.Or(err, errors.New("ClickHouse has no copy of its latest value"))
	}
	g.log.Error("control data was changed, deleted or set back by someone other than Annal; restoring it from its copy", "key", key)
	if isAbsent {
		_, err = g.bucket.Create(ctx, key, best)
	} else {
		_, err = g.bucket.Update(ctx, key, best, entry.Revision())
	}
	return err
}
