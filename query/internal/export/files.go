package export

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/stream/kv"
)

const (
	fileBucket  = "ANNAL_EXPORT_FILES"
	defaultSize = 2 << 30

	// The subjects of the object store's stream.
	chunkSubject = "$O." + fileBucket + ".C."
	metaSubject  = "$O." + fileBucket + ".M."
)

// files holds the finished exports. It has a limit of its own, so it cannot take the streams' disk.
type files struct {
	jetstream.ObjectStore
	js   jetstream.JetStream
	size int64
}

func openFiles(ctx context.Context, at kv.Config, size int64) (*files, error) {
	f := &files{js: at.JS}
	err := retry.For(ctx, 30*time.Second, func() (err error) {
		var existing jetstream.StreamInfo
		if stream, err := f.stream(ctx); err == nil {
			existing = *stream.CachedInfo()
		} else if !errors.Is(err, jetstream.ErrStreamNotFound) {
			return err
		}
		f.size = cmp.Or(size, max(existing.Config.MaxBytes, 0), defaultSize)
		// A limit below the content would make the server drop the oldest chunks.
		limit := max(f.size, int64(existing.State.Bytes))
		f.ObjectStore, err = at.JS.CreateOrUpdateObjectStore(ctx, jetstream.ObjectStoreConfig{Bucket: fileBucket, Replicas: at.Replicas, MaxBytes: limit})
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("creating the store of exports, of %d MiB (see --export-size): %w", f.size>>20, err)
	}
	return f, nil
}

func (f *files) stream(ctx context.Context) (jetstream.Stream, error) {
	return f.js.Stream(ctx, "OBJ_"+fileBucket)
}

func (f *files) used(ctx context.Context) (int64, error) {
	stream, err := f.stream(ctx)
	if err != nil {
		return 0, fmt.Errorf("measuring the store of exports: %w", err)
	}
	return int64(stream.CachedInfo().State.Bytes), nil
}

// remove purges a file, if it is there. The store's own Delete would leave a marker
// for ever, and needs room to write that.
func (f *files) remove(ctx context.Context, name string) error {
	if name == "" {
		return nil
	}
	info, err := f.GetInfo(ctx, name, jetstream.GetObjectInfoShowDeleted())
	if errors.Is(err, jetstream.ErrObjectNotFound) {
		return nil
	} else if err != nil {
		return fmt.Errorf("finding an export's file: %w", err)
	}
	return f.purge(ctx, chunkSubject+info.NUID, metaSubject+base64.URLEncoding.EncodeToString([]byte(name)))
}

func (f *files) purge(ctx context.Context, subjects ...string) error {
	stream, err := f.stream(ctx)
	for i := 0; i < len(subjects) && err == nil; i++ {
		err = stream.Purge(ctx, jetstream.WithPurgeSubject(subjects[i]))
	}
	if err != nil {
		return fmt.Errorf("removing an export's file: %w", err)
	}
	return nil
}

// sweep removes what killed processes have left: files that no job refers to, and chunks of no file.
// Files are listed before jobs, so that one which is still wanted is named by a job.
func (j *Jobs) sweep(ctx context.Context) error {
	stream, err := j.files.stream(ctx)
	if err != nil {
		return err
	}
	content, err := stream.Info(ctx, jetstream.WithSubjectFilter(chunkSubject+">"))
	if err != nil {
		return err
	}
	// Chunks that are still being written belong to an attempt that runs now.
	if err := j.jobs.Sync(ctx); err != nil {
		return err
	}
	firstAttempt := time.Now()
	for _, job := range j.jobs.All() {
		if job.State == running && job.Started.Before(firstAttempt) {
			firstAttempt = job.Started
		}
	}
	stored, err := j.files.List(ctx, jetstream.ListObjectsShowDeleted())
	if err != nil && !errors.Is(err, jetstream.ErrNoObjectsFound) {
		return err
	}
	if err := j.jobs.Sync(ctx); err != nil {
		return err
	}
	wanted := map[string]bool{}
	for _, job := range j.jobs.All() {
		wanted[job.File] = job.State == running || job.State == done
	}
	for _, file := range stored {
		delete(content.State.Subjects, chunkSubject+file.NUID)
		if wanted[file.Name] {
			continue
		}
		if err := j.files.remove(ctx, file.Name); err != nil {
			return err
		}
	}
	for subject := range content.State.Subjects {
		if last, err := stream.GetLastMsgForSubject(ctx, subject); err != nil || last.Time.After(firstAttempt.Add(-j.Lease)) {
			continue
		}
		if err := j.files.purge(ctx, subject); err != nil {
			return err
		}
	}
	return nil
}
