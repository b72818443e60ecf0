package kv

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/lib/retry"
)

// Deleting a key leaves a marker, from which followers learn of it. They remove the marker
// once all have had time to see it. A follower that has been out of touch for half of that
// time reads the bucket again, and drops the keys that are no longer there.

type marker struct {
	revision uint64
	seen     time.Time
}

func (f *Follower[T]) removeMarkers(ctx context.Context) {
	life := f.bucket.at.MarkerLife
	inTouch := time.Now()
	for retry.Sleep(ctx, life/10) {
		if time.Since(inTouch) > life/2 {
			f.askForReload()
		}
		if f.Sync(ctx) != nil {
			continue
		}
		inTouch = time.Now()
		for time.Since(inTouch) < life/10 && f.removeOldestMarker(ctx, life) {
		}
	}
}

// removeOldestMarker reports whether it is worth trying the next.
func (f *Follower[T]) removeOldestMarker(ctx context.Context, life time.Duration) bool {
	f.mu.Lock()
	// The bucket's last message stays, because Sync waits for it.
	if len(f.markers) == 0 || time.Since(f.markers[0].seen) < life || f.markers[0].revision >= f.revision {
		f.mu.Unlock()
		return false
	}
	oldest := f.markers[0]
	f.markers = f.markers[1:]
	f.mu.Unlock()
	stream, err := f.bucket.at.streamOf(ctx, f.bucket.kv)
	if err == nil {
		// Another process may have removed it. One that stays is seen again at the next start.
		_ = stream.DeleteMsg(ctx, oldest.revision)
	}
	return err == nil
}

func (f *Follower[T]) askForReload() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.reload {
		f.reload = true
		f.restartWatch()
	}
}

// beginReload returns the keys that the copy has, if a reload is due.
func (f *Follower[T]) beginReload() (unseen map[string]bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.reload {
		return nil
	}
	f.revision, f.skipped, f.markers = 0, 0, nil
	unseen = map[string]bool{}
	for _, key := range f.copy.Keys() {
		unseen[key] = true
	}
	return unseen
}

// endReload asks for each key that has not come, since one that was rewritten meanwhile is still to come.
func (f *Follower[T]) endReload(ctx context.Context, unseen map[string]bool) error {
	if unseen == nil {
		return nil
	}
	for key := range unseen {
		if _, err := f.bucket.kv.Get(ctx, key); errors.Is(err, jetstream.ErrKeyNotFound) {
			f.remove(key)
		} else if err != nil {
			return err
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.reload = false
	return nil
}
