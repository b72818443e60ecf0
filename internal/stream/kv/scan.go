package kv

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// A key that is rewritten moves to the end of its bucket. A reader who has not come to it yet finds
// a gap in the revisions, and would miss the key by stopping where the bucket ended at first, as
// a watch's own mark of completion does. So after a gap, a reader asks again where the bucket ends.

const (
	// silence is how long a reader waits for a revision before it doubts that it will come.
	silence = 2 * time.Second
	// maxRounds bounds how often a scan asks. Once it has caught up, gaps are rare.
	maxRounds = 100
)

func (at Config) streamOf(ctx context.Context, bucket jetstream.KeyValue) (jetstream.Stream, error) {
	return at.JS.Stream(ctx, "KV_"+bucket.Bucket())
}

// end returns the revision that a reader must reach, or zero if it is there. have says how far it has come.
func (at Config) end(ctx context.Context, bucket jetstream.KeyValue, have func() uint64) (uint64, error) {
	stream, err := at.streamOf(ctx, bucket)
	if err != nil || have() >= stream.CachedInfo().State.LastSeq {
		return 0, err
	}
	// The message with the last sequence may have been removed, and would never come.
	last, err := stream.GetLastMsgForSubject(ctx, "$KV."+bucket.Bucket()+".>")
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	return last.Sequence, nil
}

// scan calls found for each value of a bucket, oldest first. A key that changes meanwhile can come again.
func (at Config) scan(ctx context.Context, bucket jetstream.KeyValue, found func(jetstream.KeyValueEntry) error) error {
	watcher, err := bucket.WatchAll(ctx, jetstream.ResumeFromRevision(1))
	if err != nil {
		return err
	}
	defer func() { _ = watcher.Stop() }()
	s := &scanner{at: at, bucket: bucket, entries: watcher.Updates()}
	inDoubt, err := s.round(ctx, found)

	// What has changed is collected first, because a slow caller might never catch up with the writers.
	changed := map[string]jetstream.KeyValueEntry{}
	for rounds := 1; inDoubt && err == nil; rounds++ {
		if rounds == maxRounds {
			return fmt.Errorf("the reading of %s does not catch up with its changes", bucket.Bucket())
		}
		inDoubt, err = s.round(ctx, func(entry jetstream.KeyValueEntry) error {
			changed[entry.Key()] = entry
			return nil
		})
	}
	if err != nil {
		return err
	}
	byRevision := func(a, b jetstream.KeyValueEntry) int { return cmp.Compare(a.Revision(), b.Revision()) }
	for _, entry := range slices.SortedFunc(maps.Values(changed), byRevision) {
		if err := found(entry); err != nil {
			return err
		}
	}
	return nil
}

type scanner struct {
	at      Config
	bucket  jetstream.KeyValue
	entries <-chan jetstream.KeyValueEntry
	have    uint64
}

// round reads to where the bucket ends now, and reports whether it may have missed a key.
func (s *scanner) round(ctx context.Context, found func(jetstream.KeyValueEntry) error) (inDoubt bool, err error) {
	end, err := s.at.end(ctx, s.bucket, func() uint64 { return s.have })
	for err == nil && s.have < end {
		select {
		case <-time.After(silence):
			return true, nil
		case entry, open := <-s.entries:
			if !open {
				return true, fmt.Errorf("the reading of %s broke off", s.bucket.Bucket())
			} else if entry == nil {
				continue
			}
			inDoubt, s.have = inDoubt || entry.Revision() != s.have+1, entry.Revision()
			if entry.Operation() == jetstream.KeyValuePut {
				err = found(entry)
			}
		}
	}
	return inDoubt, err
}
