package kv

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/lib/retry"
)

const syncTimeout = 10 * time.Second

// A Mirror is a bucket with a copy in memory that follows every change. The
// values that it returns are shared, and must not be changed.
type Mirror[T any] struct {
	bucket *Bucket[T]
	js     jetstream.JetStream

	mu       sync.RWMutex
	values   map[string]*T
	revision uint64
	changed  chan struct{} // closed at the next change
	rewatch  chan struct{}
}

// OpenMirror returns once the copy is complete. It follows the bucket until ctx ends.
func OpenMirror[T any](ctx context.Context, at Config, name string, log *slog.Logger) (*Mirror[T], error) {
	bucket, err := OpenBucket[T](ctx, at, name)
	if err != nil {
		return nil, err
	}
	m := &Mirror[T]{bucket: bucket, js: at.JS, values: map[string]*T{}, changed: make(chan struct{}), rewatch: make(chan struct{}, 1)}
	go retry.Forever(ctx, log.With("bucket", name), func() {}, m.follow)
	if err := m.Sync(ctx); err != nil {
		return nil, fmt.Errorf("reading bucket %s: %w", name, err)
	}
	return m, nil
}

func (m *Mirror[T]) follow(ctx context.Context) error {
	var options []jetstream.WatchOpt
	if revision, _ := m.state(); revision > 0 {
		options = append(options, jetstream.ResumeFromRevision(revision+1))
	}
	watcher, err := m.bucket.kv.WatchAll(ctx, options...)
	if err != nil {
		return err
	}
	defer func() { _ = watcher.Stop() }()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-m.rewatch:
			return nil
		case entry, open := <-watcher.Updates():
			if !open {
				return errors.New("the watch ended")
			}
			if entry != nil {
				if err := m.apply(entry); err != nil {
					return err
				}
			}
		}
	}
}

func (m *Mirror[T]) apply(entry jetstream.KeyValueEntry) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if entry.Operation() == jetstream.KeyValuePut {
		value, err := decode[T](entry)
		if err != nil {
			return err
		}
		m.values[entry.Key()] = value
	} else {
		delete(m.values, entry.Key())
	}
	m.revision = entry.Revision()
	close(m.changed)
	m.changed = make(chan struct{})
	return nil
}

func (m *Mirror[T]) state() (revision uint64, changed <-chan struct{}) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.revision, m.changed
}

// Changed returns a channel that is closed at the next change.
func (m *Mirror[T]) Changed() <-chan struct{} {
	_, changed := m.state()
	return changed
}

// Sync returns once the copy has every change that was made before the call.
func (m *Mirror[T]) Sync(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	stream, err := m.js.Stream(ctx, "KV_"+m.bucket.kv.Bucket())
	if err != nil {
		return err
	}
	return m.reach(ctx, stream.CachedInfo().State.LastSeq)
}

func (m *Mirror[T]) reach(ctx context.Context, revision uint64) error {
	for {
		have, changed := m.state()
		if have >= revision {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(2 * time.Second):
			// A watch takes a while to notice that its server has gone.
			select {
			case m.rewatch <- struct{}{}:
			default:
			}
		}
	}
}

// Get returns the value of key, or nil.
func (m *Mirror[T]) Get(key string) *T {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.values[key]
}

// Find is Get, but finds a value that another process has only just written too.
func (m *Mirror[T]) Find(ctx context.Context, key string) (*T, error) {
	if value := m.Get(key); value != nil {
		return value, nil
	}
	if err := m.Sync(ctx); err != nil {
		return nil, err
	}
	if value := m.Get(key); value != nil {
		return value, nil
	}
	return nil, ErrNotFound
}

// All returns the values in the order of their keys.
func (m *Mirror[T]) All() []*T {
	m.mu.RLock()
	defer m.mu.RUnlock()
	values := make([]*T, 0, len(m.values))
	for _, key := range slices.Sorted(maps.Keys(m.values)) {
		values = append(values, m.values[key])
	}
	return values
}

// Change is [Bucket.Change], and returns once the copy shows the result.
func (m *Mirror[T]) Change(ctx context.Context, key string, change func(value *T, exists bool) error) (*T, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*syncTimeout)
	defer cancel()
	value, revision, err := m.bucket.Change(ctx, key, change)
	if err != nil {
		return nil, err
	}
	return value, m.reach(ctx, revision)
}

// Create stores a value under a new key, or returns [ErrConflict].
func (m *Mirror[T]) Create(ctx context.Context, key string, value *T) error {
	_, err := m.Change(ctx, key, func(stored *T, exists bool) error {
		if exists {
			return ErrConflict
		}
		*stored = *value
		return nil
	})
	return err
}

// Update is Change for a key that must exist.
func (m *Mirror[T]) Update(ctx context.Context, key string, change func(*T) error) (*T, error) {
	return m.Change(ctx, key, func(value *T, exists bool) error {
		if !exists {
			return ErrNotFound
		}
		return change(value)
	})
}

// Delete removes a key, and returns once the copy shows that.
func (m *Mirror[T]) Delete(ctx context.Context, key string) error {
	if err := m.bucket.Delete(ctx, key); err != nil {
		return err
	}
	return m.Sync(ctx)
}
