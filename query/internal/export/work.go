package export

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/klauspost/compress/zstd"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/store/filter"
)

const (
	workers     = 2
	maxAttempts = 5
)

var errTaken = errors.New("another worker has the export")

// Work runs queued jobs and removes old ones until ctx ends.
func (j *Jobs) Work(ctx context.Context) {
	var all sync.WaitGroup
	for range workers {
		all.Go(func() { j.Monitor.KeepRunning(ctx, "export", j.serve) })
	}
	j.Monitor.KeepRunning(ctx, "export", func(ctx context.Context) (err error) {
		for tidied := (<-chan struct{})(nil); err == nil && retry.Sleep(ctx, time.Second); {
			if changed := j.jobs.Changed(); changed != tidied || slices.ContainsFunc(j.jobs.All(), j.expired) {
				tidied, err = changed, j.tidy(ctx)
			}
		}
		return err
	})
	all.Wait()
}

func (j *Jobs) expired(job *job) bool { return j.Now().After(job.ExpiresAt) }

func (j *Jobs) due(job *job) bool {
	return !j.expired(job) && (j.stale(job) || (job.State == queued || job.State == running) && time.Now().After(job.Lease))
}

func (j *Jobs) serve(ctx context.Context) error {
	for ctx.Err() == nil {
		changed := j.jobs.Changed()
		waiting := slices.DeleteFunc(j.jobs.All(), func(job *job) bool { return !j.due(job) })
		if len(waiting) == 0 {
			select {
			case <-changed:
			case <-time.After(time.Second):
			case <-ctx.Done():
			}
			continue
		}
		oldest := slices.MinFunc(waiting, func(a, b *job) int { return a.CreatedAt.Compare(b.CreatedAt) })
		if err := j.attempt(ctx, oldest.ID); err != nil && !errors.Is(err, errTaken) {
			return err
		}
	}
	return nil
}

func (j *Jobs) attempt(ctx context.Context, id string) error {
	if err := errors.Join(j.Tenants.Sync(ctx), j.jobs.Sync(ctx)); err != nil {
		return err
	}
	mine, err := j.jobs.Update(ctx, id, func(job *job) error {
		if !j.due(job) {
			return errTaken
		}
		job.State, job.Rows, job.File, job.Lease = running, 0, rand.Text(), time.Now().Add(j.Lease)
		job.Erasures = j.Tenants.Get(job.Grant.Tenant).Erasures
		return nil
	})
	if err != nil {
		return err
	}
	var rows atomic.Uint64
	update := func(change func(*job)) error {
		_, err := j.jobs.Update(ctx, id, func(job *job) error {
			if job.File != mine.File {
				return errTaken
			}
			job.Rows, job.Lease = rows.Load(), time.Now().Add(j.Lease)
			change(job)
			return nil
		})
		return err
	}

	work, cancel := context.WithTimeout(ctx, lifetime)
	var heartbeat sync.WaitGroup
	heartbeat.Go(func() {
		defer cancel()
		for retry.Sleep(work, j.Lease/6) && update(func(*job) {}) == nil {
		}
	})
	failure := j.produce(work, mine, func(n int) { rows.Add(uint64(n)) })
	cancel()
	heartbeat.Wait()
	if err := update(func(job *job) {
		if failure == nil {
			job.State, job.Total, job.Error, job.Attempts = done, job.Rows, "", 0
		} else if job.State, job.Error, job.Attempts = queued, api.Explain(failure), job.Attempts+1; job.Attempts >= maxAttempts {
			job.State = broken
		}
	}); err != nil {
		return err
	}
	return failure
}

func (j *Jobs) produce(ctx context.Context, job *job, progress func(int)) error {
	plan, err := j.plan(job)
	if err != nil {
		return err
	}
	v, err := j.Readers.Open(ctx, job.Grant)
	if err != nil {
		return err
	}
	s, err := v.Select(ctx, filter.All(plan.Filter, filter.Sequences(0, job.Through)))
	if err != nil {
		return err
	}
	from, to := io.Pipe()
	compressed, err := zstd.NewWriter(to, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1), zstd.WithZeroFrames(true))
	if err != nil {
		return err
	}
	written := make(chan error, 1)
	go func() {
		err := j.write(ctx, plan, v, s, compressed, progress)
		if err == nil {
			err = compressed.Close()
		}
		written <- errors.Join(err, to.CloseWithError(err))
	}()
	_, err = j.files.Put(ctx, jetstream.ObjectMeta{Name: job.File}, from)
	return errors.Join(err, from.Close(), <-written)
}

// tidy removes expired jobs, and every file that no job refers to. Files are
// listed before jobs, so that one which is still wanted is named by a job.
func (j *Jobs) tidy(ctx context.Context) error {
	stream, err := j.KV.JS.Stream(ctx, "OBJ_"+fileBucket)
	if err != nil {
		return err
	}
	const chunks = "$O." + fileBucket + ".C."
	content, err := stream.Info(ctx, jetstream.WithSubjectFilter(chunks+">"))
	if err != nil {
		return err
	}
	files, err := j.files.List(ctx)
	if err != nil && !errors.Is(err, jetstream.ErrNoObjectsFound) {
		return err
	}
	if err := j.jobs.Sync(ctx); err != nil {
		return err
	}
	wanted := map[string]bool{}
	for _, job := range j.jobs.All() {
		if !j.expired(job) {
			wanted[job.File] = job.State == running || job.State == done
		} else if err := j.jobs.Delete(ctx, job.ID); err != nil {
			return err
		}
	}
	for _, file := range files {
		if delete(content.State.Subjects, chunks+file.NUID); !wanted[file.Name] {
			if err := j.files.Delete(ctx, file.Name); err != nil {
				return err
			}
		}
		delete(wanted, file.Name)
	}
	// What is left is from killed workers, unless a file is still being written.
	if slices.Contains(slices.Collect(maps.Values(wanted)), true) {
		return nil
	}
	for subject := range content.State.Subjects {
		if err := stream.Purge(ctx, jetstream.WithPurgeSubject(subject)); err != nil {
			return err
		}
	}
	return nil
}
