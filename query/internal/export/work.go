package export

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/klauspost/compress/zstd"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/store/filter"
)

const maxAttempts = 5

var errTaken = errors.New("another worker has the export")

func (j *Jobs) expired(job *job) bool { return j.Now().After(job.ExpiresAt) }

// unfinished reports whether a job needs a worker, now or later.
func (j *Jobs) unfinished(job *job) bool {
	return !j.expired(job) && (job.State == queued || job.State == running || j.stale(job))
}

func (j *Jobs) due(job *job) bool {
	return j.unfinished(job) && (job.State == done || time.Now().After(job.Lease))
}

// attempt takes a job, unless another worker has, and writes its file.
func (j *Jobs) attempt(ctx context.Context, id string) error {
	mine, err := j.take(ctx, id)
	if err != nil {
		return err
	}
	var rows atomic.Uint64
	var written atomic.Int64
	update := func(change func(*job)) error {
		_, err := j.jobs.Update(ctx, id, func(job *job) error {
			if job.File != mine.File {
				return errTaken
			}
			job.Rows, job.Bytes, job.Lease = rows.Load(), written.Load(), time.Now().Add(j.Lease)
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
	content := sha256.New()
	failure := j.produce(work, mine, func(n int) { rows.Add(uint64(n)) }, &written, content)
	cancel()
	heartbeat.Wait()
	digest := content.Sum(nil)
	if failure == nil && mine.Recheck && (rows.Load() != mine.Total || mine.Digest != nil && !bytes.Equal(mine.Digest, digest)) {
		return errors.Join(j.files.remove(ctx, mine.File), update((*job).withdraw))
	}
	if err := update(func(job *job) { job.conclude(failure, digest) }); err != nil || errors.Is(failure, errNoRoom) {
		return err
	}
	return failure
}

func (j *Jobs) take(ctx context.Context, id string) (*job, error) {
	if err := errors.Join(j.Tenants.Sync(ctx), j.jobs.Sync(ctx)); err != nil {
		return nil, err
	}
	var earlierFile string
	mine, err := j.jobs.Update(ctx, id, func(job *job) error {
		if !j.due(job) {
			return errTaken
		}
		t, err := j.Tenants.Find(ctx, job.Grant.Tenant)
		if err != nil {
			return err
		}
		earlierFile = job.File
		job.Recheck = job.Recheck || job.predates(t)
		job.State, job.File, job.Erasures, job.Expunges = running, rand.Text(), t.Erasures, t.Expunges
		job.Rows, job.Bytes = 0, 0
		job.Started, job.Lease = time.Now(), time.Now().Add(j.Lease)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return mine, j.files.remove(ctx, earlierFile)
}

// withdraw ends a job whose file would no longer be what was asked for. Its filter goes too, since that can name the person.
func (job *job) withdraw() {
	job.State, job.Error = withdrawn, "the export was withdrawn, because an erasure or an expunging has changed what it holds; make a new one"
	if job.Digest == nil {
		job.State = broken // its client is still waiting for done or failed
	}
	job.Rows, job.Bytes, job.Query, job.Digest = 0, 0, nil, nil
}

// conclude ends an attempt.
func (job *job) conclude(failure error, digest []byte) {
	if failure == nil {
		job.Recheck, job.Digest = false, digest
		job.State, job.Total, job.Error, job.Attempts = done, job.Rows, "", 0
		return
	}
	job.State, job.Error, job.Bytes = queued, api.Explain(failure), 0
	job.Attempts++
	if job.Attempts >= maxAttempts || errors.Is(failure, errNoRoom) {
		job.State = broken
	}
}

func (j *Jobs) produce(ctx context.Context, job *job, progress func(int), written *atomic.Int64, content io.Writer) error {
	plan, err := j.plan(job)
	if err != nil {
		return err
	}
	v, err := j.Readers.Open(ctx, job.Grant)
	if err != nil {
		return err
	}
	plan.checkpoint = job.Checkpoint
	s, err := v.Select(ctx, filter.All(plan.Filter, filter.Sequences(0, job.Through)))
	if err != nil {
		return err
	}
	from, to := io.Pipe()
	compressed, err := zstd.NewWriter(&quota{ctx: ctx, jobs: j, job: job, out: to, written: written}, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1), zstd.WithZeroFrames(true))
	if err != nil {
		return err
	}
	out := io.MultiWriter(compressed, content)
	if plan.Format.open == nil {
		out = compressed // a bundle has a new checkpoint each time, so only its rows are compared
	}
	ended := make(chan error, 1)
	go func() {
		err := j.write(ctx, plan, v, s, out, progress)
		if err == nil {
			err = compressed.Close()
		}
		ended <- errors.Join(err, to.CloseWithError(err))
	}()
	_, err = j.files.Put(ctx, jetstream.ObjectMeta{Name: job.File}, from)
	return errors.Join(err, from.Close(), <-ended)
}
