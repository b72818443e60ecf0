// Package kv keeps control data in JetStream KV: versioned JSON values,
// changed by compare-and-set, and mirrored in memory where every request needs them.
package kv

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/cenkalti/backoff/v4"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/lib/retry"
)

// version is the version of the control data that this release writes.
const version = 1

var (
	// ErrNotFound reports a key with no value.
	ErrNotFound = errors.New("not found")
	// ErrConflict reports that a key exists already, or has changed since it was read.
	ErrConflict = errors.New("changed by someone else")
)

// A Config says where buckets live.
type Config struct {
	JS       jetstream.JetStream
	Replicas int
	// MarkerLife is how long the marker of a deleted key stays in a bucket that is followed.
	MarkerLife time.Duration
}

// A Bucket holds values of one type.
type Bucket[T any] struct {
	at Config
	kv jetstream.KeyValue
}

// OpenBucket opens the bucket ANNAL_<name>, and creates it if need be.
func OpenBucket[T any](ctx context.Context, at Config, name string) (*Bucket[T], error) {
	kv, err := at.KeyValue(ctx, jetstream.KeyValueConfig{Bucket: "ANNAL_" + name})
	return &Bucket[T]{at, kv}, err
}

// KeyValue opens a bucket, and creates it if need be. Any number of processes may race to.
func (at Config) KeyValue(ctx context.Context, cfg jetstream.KeyValueConfig) (kv jetstream.KeyValue, err error) {
	cfg.Replicas = at.Replicas
	err = retry.For(ctx, 30*time.Second, func() error {
		if kv, err = at.JS.KeyValue(ctx, cfg.Bucket); errors.Is(err, jetstream.ErrBucketNotFound) {
			kv, err = at.JS.CreateKeyValue(ctx, cfg)
		}
		if err == nil && at.Replicas > 1 {
			kv, err = at.fromLeader(ctx, cfg.Bucket)
		}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("opening bucket %s: %w", cfg.Bucket, err)
	}
	return kv, nil
}

// fromLeader opens a bucket whose reads only its leader answers. By default any
// replica does, and one that is behind gives an old value.
func (at Config) fromLeader(ctx context.Context, bucket string) (jetstream.KeyValue, error) {
	stream, err := at.JS.Stream(ctx, "KV_"+bucket)
	if err != nil {
		return nil, err
	}
	info := stream.CachedInfo()
	if info.Cluster != nil && info.Cluster.Leader == "" {
		return nil, errors.New("it has no leader")
	}
	if info.Config.AllowDirect {
		info.Config.AllowDirect = false
		if _, err := at.JS.UpdateStream(ctx, info.Config); err != nil {
			return nil, err
		}
	}
	return at.JS.KeyValue(ctx, bucket)
}

type envelope[T any] struct {
	Version int `json:"version"`
	Value   *T  `json:"value"`
}

func decode[T any](entry jetstream.KeyValueEntry) (*T, error) {
	var e envelope[T]
	if err := json.Unmarshal(entry.Value(), &e); err != nil || e.Value == nil {
		return nil, fmt.Errorf("%s in %s is not control data", entry.Key(), entry.Bucket())
	}
	if e.Version > version {
		return nil, fmt.Errorf("%s in %s was written by a later release of Annal; upgrade this one", entry.Key(), entry.Bucket())
	}
	return e.Value, nil
}

// Get returns a value with its revision.
func (b *Bucket[T]) Get(ctx context.Context, key string) (*T, uint64, error) {
	entry, err := b.kv.Get(ctx, key)
	if errors.Is(err, jetstream.ErrKeyNotFound) || errors.Is(err, jetstream.ErrInvalidKey) {
		return nil, 0, ErrNotFound
	} else if err != nil {
		return nil, 0, err
	}
	value, err := decode[T](entry)
	return value, entry.Revision(), err
}

// Each reads the whole bucket.
func (b *Bucket[T]) Each(ctx context.Context, found func(key string, value *T)) error {
	watcher, err := b.kv.WatchAll(ctx, jetstream.ResumeFromRevision(1), jetstream.IgnoreDeletes())
	if err != nil {
		return err
	}
	defer func() { _ = watcher.Stop() }()
	for entry := range watcher.Updates() {
		if entry == nil {
			return nil
		}
		value, err := decode[T](entry)
		if err != nil {
			return err
		}
		found(entry.Key(), value)
	}
	return fmt.Errorf("the reading of %s broke off", b.kv.Bucket())
}

// Swap writes value if the key is still at revision, where 0 means that it has
// no value. It returns the new revision, or [ErrConflict].
func (b *Bucket[T]) Swap(ctx context.Context, key string, value *T, revision uint64) (uint64, error) {
	data, err := json.Marshal(envelope[T]{version, value})
	if err != nil {
		return 0, err
	}
	if revision == 0 {
		revision, err = b.kv.Create(ctx, key, data)
	} else {
		revision, err = b.kv.Update(ctx, key, data, revision)
	}
	if IsLostRace(err) {
		return 0, ErrConflict
	}
	return revision, err
}

// Put writes value, whatever the key held.
func (b *Bucket[T]) Put(ctx context.Context, key string, value *T) error {
	data, err := json.Marshal(envelope[T]{version, value})
	if err == nil {
		_, err = b.kv.Put(ctx, key, data)
	}
	return err
}

// IsLostRace reports whether JetStream refused a compare-and-set.
func IsLostRace(err error) bool {
	const wrongLastSequence, anotherInFlight = 10071, 10164
	refusal, ok := errors.AsType[*jetstream.APIError](err)
	return errors.Is(err, jetstream.ErrKeyExists) || ok && (refusal.ErrorCode == wrongLastSequence || refusal.ErrorCode == anotherInFlight)
}

// Change applies change to the key's value and stores the result, again if
// someone else got in between. exists is false for a key with no value yet.
func (b *Bucket[T]) Change(ctx context.Context, key string, change func(value *T, exists bool) error) (value *T, revision uint64, err error) {
	err = retry.For(ctx, 10*time.Second, func() error {
		value, revision, err = b.Get(ctx, key)
		if errors.Is(err, ErrNotFound) {
			value, err = new(T), nil
		}
		if err == nil {
			err = change(value, revision != 0)
		}
		if err != nil {
			return backoff.Permanent(err)
		}
		if revision, err = b.Swap(ctx, key, value, revision); err != nil && !errors.Is(err, ErrConflict) {
			return backoff.Permanent(err)
		}
		return err
	})
	return value, revision, err
}

// Delete removes a key and its value.
func (b *Bucket[T]) Delete(ctx context.Context, key string) error { return b.kv.Purge(ctx, key) }
