package kv

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/lib/retry"
)

const syncTimeout = 10 * time.Second

// A Copy is what a process keeps in memory of a bucket. A follower calls it from one goroutine.
type Copy[T any] interface {
	Put(key string, value *T)
	Remove(key string)
	Keys() []string
}

// A Follower keeps a copy in step with a bucket, and its writes return once the copy shows them.
type Follower[T any] struct {
	bucket  *Bucket[T]
	copy    Copy[T]
	rewatch chan struct{}
	guard   *guard
	log     *slog.Logger

	mu       sync.Mutex
	revision uint64
	skipped  uint64        // the end of the latest gap in the revisions
	changed  chan struct{} // closed at the next change
	markers  []marker      // oldest first
	// reload says that markers may have been removed before this follower saw them.
	reload bool
}

// Follow returns once the copy is complete. It follows the bucket ANNAL_<name> until ctx ends.
func Follow[T any](ctx context.Context, at Config, name string, log *slog.Logger, into Copy[T]) (*Follower[T], error) {
	bucket, err := OpenBucket[T](ctx, at, name)
	if err != nil {
		return nil, err
	}
	log = log.With("bucket", name)
	f := &Follower[T]{bucket: bucket, copy: into, changed: make(chan struct{}), rewatch: make(chan struct{}, 1), guard: newGuard(at, bucket.kv, log), log: log}
	go retry.Forever(ctx, log, func() {}, f.watch)
	// A large bucket takes as long as it takes, provided that it keeps coming.
	for {
		before := f.reached()
		err := f.Sync(ctx)
		if err == nil {
			go f.removeMarkers(ctx)
			return f, f.beginGuarding(ctx)
		}
		if f.reached() == before {
			return nil, fmt.Errorf("reading bucket %s: %w", name, err)
		}
	}
}

// beginGuarding puts right what has been done while no process ran. If the witness is down, that is left for later.
func (f *Follower[T]) beginGuarding(ctx context.Context) error {
	if f.bucket.at.Guard == 0 {
		return nil
	}
	_ = f.guard.catchUp(ctx) // run tries again, and reports the cause
	go retry.Forever(ctx, f.log, func() {}, f.guard.run)
	return f.Sync(ctx)
}

func (f *Follower[T]) watch(ctx context.Context) error {
	unseen := f.beginReload()
	watcher, err := f.bucket.kv.WatchAll(ctx, jetstream.ResumeFromRevision(f.reached()+1))
	if err != nil {
		return err
	}
	defer func() { _ = watcher.Stop() }()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-f.rewatch:
			return nil
		case entry, open := <-watcher.Updates():
			switch {
			case !open:
				return errors.New("the watch ended")
			case entry == nil: // as many have come as the bucket held
				if err := f.endReload(ctx, unseen); err != nil {
					return err
				}
			default:
				delete(unseen, entry.Key())
				if err := f.apply(entry); err != nil {
					return err
				}
			}
		}
	}
}

func (f *Follower[T]) restartWatch() {
	select {
	case f.rewatch <- struct{}{}:
	default:
	}
}

func (f *Follower[T]) apply(entry jetstream.KeyValueEntry) error {
	deleted := entry.Operation() != jetstream.KeyValuePut
	if deleted {
		f.remove(entry.Key())
	} else if err := f.put(entry); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if deleted {
		f.markers = append(f.markers, marker{entry.Revision(), time.Now()})
	}
	if entry.Revision() > f.revision+1 {
		f.skipped = entry.Revision() - 1
	}
	f.revision = entry.Revision()
	close(f.changed)
	f.changed = make(chan struct{})
	return nil
}

func (f *Follower[T]) remove(key string) {
	if f.guard.admitDeletion(key) {
		f.copy.Remove(key)
	}
}

// put leaves the copy as it is if the value is not Annal's latest.
func (f *Follower[T]) put(entry jetstream.KeyValueEntry) error {
	found, err := f.bucket.decode(entry)
	if err != nil && !errors.Is(err, ErrForged) {
		return err
	}
	if f.guard.admit(Signed{entry.Key(), found.generation, entry.Value()}) && err == nil {
		f.copy.Put(entry.Key(), found.value)
	} else {
		f.log.Error("ignoring control data", "key", rawjson.Excerpt(entry.Key()), "error", ErrForged)
	}
	return nil
}

// getLatest is for a change, which must not build on a value that has been set back.
func (f *Follower[T]) getLatest(ctx context.Context, key string) (stored[T], error) {
	latest := f.guard.generation(key)
	found, err := f.bucket.get(ctx, key)
	isOlder := found.generation < latest && (err == nil || errors.Is(err, ErrForged) || errors.Is(err, ErrNotFound) && f.bucket.at.Guard == GuardAll)
	if !isOlder {
		return found, err
	}
	if err := f.guard.restore(ctx, key); err != nil && !IsLostRace(err) {
		return stored[T]{}, errors.Join(ErrForged, err)
	}
	if found, err = f.bucket.get(ctx, key); found.generation < latest {
		return stored[T]{}, ErrForged
	}
	return found, err
}

func (f *Follower[T]) state() (revision uint64, changed <-chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.revision, f.changed
}

func (f *Follower[T]) reached() uint64 {
	revision, _ := f.state()
	return revision
}

// Changed returns a channel that is closed at the next change.
func (f *Follower[T]) Changed() <-chan struct{} {
	_, changed := f.state()
	return changed
}

// Sync returns once the copy has every change that was made before the call.
func (f *Follower[T]) Sync(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	for {
		before := f.reached()
		end, err := f.bucket.at.end(ctx, f.bucket.kv, f.reached)
		if err == nil {
			err = f.reach(ctx, end)
		}
		if err != nil || !f.hasSkipped(before+1) {
			return err
		}
	}
}

// hasSkipped reports whether a revision, or a later one, was gone before the follower came to it.
func (f *Follower[T]) hasSkipped(revision uint64) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.skipped >= revision
}

func (f *Follower[T]) reach(ctx context.Context, revision uint64) error {
	for {
		have, changed := f.state()
		if have >= revision {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(silence):
			f.restartWatch() // a watch takes a while to notice that its server has gone
		}
	}
}

// Change is [Bucket.Change], and returns once the copy shows the result.
func (f *Follower[T]) Change(ctx context.Context, key string, change func(value *T, exists bool) error) (*T, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*syncTimeout)
	defer cancel()
	value, revision, err := f.bucket.change(ctx, key, f.getLatest, change)
	if err != nil {
		return nil, err
	}
	defer f.guard.awaitCopy(key)
	if err := f.reach(ctx, revision); err != nil || !f.hasSkipped(revision) {
		return value, err
	}
	return value, f.Sync(ctx)
}

// Create stores a value under a new key, or returns [ErrConflict].
func (f *Follower[T]) Create(ctx context.Context, key string, value *T) error {
	_, err := f.Change(ctx, key, func(stored *T, exists bool) error {
		if exists {
			return ErrConflict
		}
		*stored = *value
		return nil
	})
	return err
}

// Update is Change for a key that must exist.
func (f *Follower[T]) Update(ctx context.Context, key string, change func(*T) error) (*T, error) {
	return f.Change(ctx, key, func(value *T, exists bool) error {
		if !exists {
			return ErrNotFound
		}
		return change(value)
	})
}

// Delete removes a key, and returns once the copy shows that.
func (f *Follower[T]) Delete(ctx context.Context, key string) error {
	if err := f.bucket.Delete(ctx, key); err != nil {
		return err
	}
	return f.Sync(ctx)
}
