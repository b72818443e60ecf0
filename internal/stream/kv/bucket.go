// Package kv keeps control data in JetStream KV: versioned and authenticated JSON values,
// changed by compare-and-set, and mirrored in memory where every request needs them.
package kv

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cenkalti/backoff/v4"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/lib/varint"
)

var (
	// ErrNotFound reports a key with no value.
	ErrNotFound = errors.New("not found")
	// ErrConflict reports that a key exists already, or has changed since it was read.
	ErrConflict = errors.New("changed by someone else")
)

const prefix = "ANNAL_"

// A Config says where buckets live.
type Config struct {
	JS       jetstream.JetStream
	Replicas int
	// MarkerLife is how long the marker of a deleted key stays in a bucket that is followed.
	MarkerLife time.Duration
	// Key authenticates the values. Only the keyring, which holds it, has none.
	Key []byte
	// Witness and Guard keep a followed bucket from being set back.
	Witness Witness
	Guard   Guard
}

// A Bucket holds values of one type.
type Bucket[T any] struct {
	at Config
	kv jetstream.KeyValue
}

// OpenBucket opens the bucket ANNAL_<name>, and creates it if need be.
func OpenBucket[T any](ctx context.Context, at Config, name string) (*Bucket[T], error) {
	kv, err := at.KeyValue(ctx, jetstream.KeyValueConfig{Bucket: prefix + name})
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

// Get returns a value with its revision.
func (b *Bucket[T]) Get(ctx context.Context, key string) (*T, uint64, error) {
	found, err := b.get(ctx, key)
	return found.value, found.revision, err
}

// A stored value is one that has been read and authenticated.
type stored[T any] struct {
	value                *T
	revision, generation uint64
	text                 string
}

func (b *Bucket[T]) get(ctx context.Context, key string) (stored[T], error) {
	entry, err := b.kv.Get(ctx, key)
	if errors.Is(err, jetstream.ErrKeyNotFound) || errors.Is(err, jetstream.ErrInvalidKey) {
		return stored[T]{}, ErrNotFound
	} else if err != nil {
		return stored[T]{}, err
	}
	return b.decode(entry)
}

func (b *Bucket[T]) decode(entry jetstream.KeyValueEntry) (stored[T], error) {
	found := stored[T]{value: new(T), revision: entry.Revision()}
	e, err := b.at.open(entry.Bucket(), entry.Key(), entry.Value())
	if found.generation, found.text = e.generation, e.value; err == nil && json.Unmarshal(varint.Bytes(e.value), found.value) != nil {
		err = errors.New("it is not control data")
	}
	if err != nil {
		return stored[T]{revision: found.revision}, fmt.Errorf("%s in %s: %w", entry.Key(), entry.Bucket(), err)
	}
	return found, nil
}

// unknown returns the members of a value that a later release has written. Call it before the value is changed.
func (s stored[T]) unknown() (members []rawjson.Member) {
	known, _ := json.Marshal(s.value)
	if s.value == nil || s.text == string(known) {
		return nil
	}
	return slices.DeleteFunc(rawjson.Split(nil, s.text), func(m rawjson.Member) bool { return rawjson.Get(string(known), m.Name) != "" })
}

// encode keeps some members that the value does not have.
func (b *Bucket[T]) encode(key string, value *T, generation uint64, kept ...rawjson.Member) ([]byte, error) {
	text, err := json.Marshal(value)
	for _, m := range kept {
		if rawjson.Get(string(text), m.Name) == "" {
			text = []byte(rawjson.Object(append(rawjson.Split(nil, string(text)), m)))
		}
	}
	return b.at.seal(b.kv.Bucket(), key, envelope{version, generation, string(text)}), err
}

// Each reads the whole bucket, apart from what Annal has not written. A key that changes meanwhile can come again.
func (b *Bucket[T]) Each(ctx context.Context, found func(key string, value *T)) error {
	return b.at.scan(ctx, b.kv, func(entry jetstream.KeyValueEntry) error {
		if next, err := b.decode(entry); err == nil {
			found(entry.Key(), next.value)
		} else if !errors.Is(err, ErrForged) {
			return err
		}
		return nil
	})
}

// Swap writes value if the key is still at revision, where 0 means that it has
// no value. It returns the new revision, or [ErrConflict].
func (b *Bucket[T]) Swap(ctx context.Context, key string, value *T, revision uint64) (uint64, error) {
	data, err := b.encode(key, value, 0)
	if err != nil {
		return 0, err
	}
	return b.swap(ctx, key, data, revision)
}

func (b *Bucket[T]) swap(ctx context.Context, key string, data []byte, revision uint64) (_ uint64, err error) {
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
	data, err := b.encode(key, value, 0)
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
	return b.change(ctx, key, b.get, change)
}

func (b *Bucket[T]) change(ctx context.Context, key string, get func(context.Context, string) (stored[T], error),
	change func(value *T, exists bool) error) (value *T, revision uint64, err error) {
	err = retry.For(ctx, 10*time.Second, func() error {
		found, err := get(ctx, key)
		unknown := found.unknown()
		// A forged value gives way, or planting one would keep a key from ever being written.
		if value = found.value; errors.Is(err, ErrNotFound) || errors.Is(err, ErrForged) && found.revision > 0 {
			value, err = new(T), nil
		}
		if err == nil {
			err = change(value, found.value != nil)
		}
		var data []byte
		if err == nil {
			data, err = b.encode(key, value, found.generation+1, unknown...)
		}
		if err != nil {
			return backoff.Permanent(err)
		}
		if revision, err = b.swap(ctx, key, data, found.revision); err != nil && !errors.Is(err, ErrConflict) {
			return backoff.Permanent(err)
		}
		return err
	})
	return value, revision, err
}

// Delete removes a key and its value.
func (b *Bucket[T]) Delete(ctx context.Context, key string) error { return b.kv.Purge(ctx, key) }
