package kv

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// A key that is rewritten moves to the end of its bucket. A reader who has not come to it yet finds
// a gap in the revisions, and would miss the key by stopping where the bucket ended at first, as
// a watch's own mark of completion does. So after a gap, a reader asks again where the bucket ends.

// silence is how long a reader waits for a revision before it doubts that it will come.
const silence = 2 * time.Second

func (at Config) streamOf(ctx context.Context, bucket jetstream.KeyValue) (jetstream.Stream, error) {
	return at.JS.Stream(ctx, "KV_"+bucket.Bucket())
}

// end returns the revision that a reader who has come to have must reach.
func (at Config) end(ctx context.Context, bucket jetstream.KeyValue, have uint64) (uint64, error) {
	stream, err := at.streamOf(ctx, bucket)
	if err != nil || have >= stream.CachedInfo().State.LastSeq {
		return have, err
	}
	// The message with the last sequence may have been removed, and would never come.
	last, err := stream.GetLastMsgForSubject(ctx, "$KV."+bucket.Bucket()+".>")
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return have, nil
	} else if err != nil {
		return have, err
	}
	return last.Sequence, nil
}

// scan calls found for each value of a bucket, oldest first. A key that changes meanwhile comes once or more.
func (at Config) scan(ctx context.Context, bucket jetstream.KeyValue, found func(jetstream.KeyValueEntry) error) error {
	watcher, err := bucket.WatchAll(ctx, jetstream.ResumeFromRevision(1))
	if err != nil {
		return err
	}
	defer func() { _ = watcher.Stop() }()
	var have uint64
	for inDoubt := true; inDoubt; {
		end, err := at.end(ctx, bucket, have)
		if err != nil {
			return err
		}
		for inDoubt = false; have < end; {
			select {
			case <-time.After(silence):
				inDoubt, end = true, have
			case entry, open := <-watcher.Updates():
				if !open {
					return fmt.Errorf("the reading of %s broke off", bucket.Bucket())
				} else if entry == nil {
					continue
				}
				inDoubt, have = inDoubt || entry.Revision() != have+1, entry.Revision()
				if entry.Operation() != jetstream.KeyValuePut {
					continue
				}
				if err := found(entry); err != nil {
					return err
				}
			}
		}
	}
	return nil
}
