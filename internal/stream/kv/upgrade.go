package kv

import (
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"
)

// The mark that format 1's values have been signed. It is kept in NATS and by the
// witness, so that nobody who has only one of the two can have values signed again.
const (
	keyringBucket = prefix + "KEYRING"
	signedMark    = "signed"
)

// SignOnce gives format 1's values their MACs, unless that has ever been done. It
// can be stopped anywhere, and run by several processes at once.
func (at Config) SignOnce(ctx context.Context) error {
	marks, err := at.KeyValue(ctx, jetstream.KeyValueConfig{Bucket: keyringBucket})
	if err != nil {
		return err
	}
	_, err = marks.Get(ctx, signedMark)
	if err != nil && !errors.Is(err, jetstream.ErrKeyNotFound) {
		return err
	}
	inNATS, witnessed := err == nil, false
	if err := at.Witness.Copies(ctx, keyringBucket, signedMark, func(string, []byte) { witnessed = true }); err != nil && inNATS {
		return nil // the next start looks again
	} else if err != nil {
		return err
	}
	if !inNATS && !witnessed {
		if err := at.signAll(ctx); err != nil {
			return err
		}
	}
	if !inNATS {
		if _, err := marks.Put(ctx, signedMark, []byte("true")); err != nil {
			return err
		}
	}
	if witnessed {
		return nil
	}
	return at.Witness.AddCopies(ctx, keyringBucket, []Signed{{Key: signedMark}})
}

func (at Config) signAll(ctx context.Context) error {
	buckets, err := at.Buckets(ctx)
	if err != nil {
		return err
	}
	for _, name := range buckets {
		if prefix+name == keyringBucket {
			continue
		}
		if err := at.signBucket(ctx, prefix+name); err != nil {
			return fmt.Errorf("bucket %s: %w", name, err)
		}
	}
	return nil
}

func (at Config) signBucket(ctx context.Context, name string) error {
	bucket, err := at.JS.KeyValue(ctx, name)
	if err != nil {
		return err
	}
	var writes errgroup.Group
	writes.SetLimit(64)
	err = at.scan(ctx, bucket, func(entry jetstream.KeyValueEntry) error {
		if e, mac := split(entry.Value()); mac == "" && e.value != "" {
			e.generation = 1
			writes.Go(func() error {
				if _, err := bucket.Update(ctx, entry.Key(), at.seal(name, entry.Key(), e), entry.Revision()); !IsLostRace(err) {
					return err
				}
				return nil // another process has signed it
			})
		}
		return nil
	})
	return errors.Join(err, writes.Wait())
}

// HasStarted reports whether this release has once started on the installation.
func (at Config) HasStarted(ctx context.Context) bool {
	marks, err := at.JS.KeyValue(ctx, keyringBucket)
	if err == nil {
		_, err = marks.Get(ctx, signedMark)
	}
	return err == nil
}
