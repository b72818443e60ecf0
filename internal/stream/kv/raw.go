package kv

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// A Raw is a value with its envelope, as a backup has it.
type Raw struct {
	Key  string
	Data []byte
}

// Buckets lists the installation's, by the names that [OpenBucket] takes.
func (at Config) Buckets(ctx context.Context) (names []string, err error) {
	lister := at.JS.KeyValueStoreNames(ctx)
	for name := range lister.Name() {
		if name, ours := strings.CutPrefix(strings.TrimPrefix(name, "KV_"), prefix); ours {
			names = append(names, name)
		}
	}
	if err := lister.Error(); err != nil {
		return nil, fmt.Errorf("listing the buckets: %w", err)
	}
	return names, nil
}

// Dump calls found for each value of a bucket, oldest first. A key that changes meanwhile can come again.
func (at Config) Dump(ctx context.Context, name string, found func(Raw) error) error {
	bucket, err := at.KeyValue(ctx, jetstream.KeyValueConfig{Bucket: prefix + name})
	if err != nil {
		return err
	}
	return at.scan(ctx, bucket, func(entry jetstream.KeyValueEntry) error { return found(Raw{entry.Key(), entry.Value()}) })
}

// Fill writes values to a bucket in their order.
func (at Config) Fill(ctx context.Context, name string, values []Raw) error {
	const inFlight = 256
	if _, err := at.KeyValue(ctx, jetstream.KeyValueConfig{Bucket: prefix + name}); err != nil {
		return err
	}
	for some := range slices.Chunk(values, inFlight) {
		var acks []jetstream.PubAckFuture
		for _, value := range some {
			ack, err := at.JS.PublishAsync("$KV."+prefix+name+"."+value.Key, value.Data)
			if err != nil {
				return err
			}
			acks = append(acks, ack)
		}
		for _, ack := range acks {
			select {
			case <-ack.Ok():
			case err := <-ack.Err():
				return err
			case <-time.After(syncTimeout):
				return context.DeadlineExceeded
			}
		}
	}
	return nil
}

// Remove deletes a key without a marker, so it is for a bucket that nobody follows.
func (at Config) Remove(ctx context.Context, name, key string) error {
	stream, err := at.JS.Stream(ctx, "KV_"+prefix+name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	return stream.Purge(ctx, jetstream.WithPurgeSubject("$KV."+prefix+name+"."+key))
}

// FullName is a bucket's name in NATS, and for a witness.
func FullName(name string) string { return prefix + name }
