package export

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/keyring"
	"github.com/annal-audit/annal/internal/lib/ident"
	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
)

const (
	// lifetime is how long a job and its file are kept.
	lifetime = 24 * time.Hour
	maxJobs  = 100 // of a tenant, finished ones included
)

// The states of a job.
const (
	queued  = "queued"
	running = "running"
	done    = "done"
	broken  = "failed"
	// withdrawn is a job that was done, and whose file an erasure or an expunging has changed.
	withdrawn = "withdrawn"
)

// A Status is what a client is told about a job.
type Status struct {
	ID        string    `json:"id"`
	State     string    `json:"status"`
	Format    string    `json:"format"`
	Rows      uint64    `json:"rows"`
	Total     uint64    `json:"total"`
	Error     string    `json:"error,omitempty"`
	CreatedAt time.Time `json:"created_at"`
	ExpiresAt time.Time `json:"expires_at"`
	URL       string    `json:"url"`
	Download  string    `json:"download_url"`
}

type job struct {
	Status
	Grant reader.Grant `json:"grant"`
	Kind  string       `json:"kind"`
	// Query is encrypted, since a filter can name a person.
	Query      []byte `json:"query"`
	Through    uint64 `json:"through"`
	Checkpoint string `json:"checkpoint,omitempty"` // of a bundle

	// File names the object of the current attempt, whose worker holds the job until Lease.
	File     string    `json:"file,omitempty"`
	Lease    time.Time `json:"lease,omitzero"`
	Attempts int       `json:"attempts,omitempty"`
	// Started is when the attempt began, and Bytes how much of its file it has stored.
	Started time.Time `json:"started,omitzero"`
	Bytes   int64     `json:"bytes,omitempty"`
	// Erasures and Expunges are the tenant's counts when the job was queued, or its attempt began.
	Erasures uint64 `json:"erasures,omitempty"`
	Expunges uint64 `json:"expunges,omitempty"`
	// Recheck says that they have changed since Total was counted. The file is then written
	// again, and is kept only if it has those rows, and the Digest that it had if it was done.
	Recheck bool   `json:"recheck,omitempty"`
	Digest  []byte `json:"digest,omitempty"`
}

// Config is what the queue uses.
type Config struct {
	*Exporter
	KV      kv.Config
	Readers *reader.Source
	Tenants *tenant.Directory
	Box     keyring.Box
	Monitor *monitor.Monitor
	Now     func() time.Time
	// Lease is how long a job stays with a worker that has fallen silent.
	Lease time.Duration
	// Size bounds all stored files together. Zero means the size that they have, or defaultSize.
	Size int64
	// Planners read the stored parameters of each kind of job.
	Planners map[string]func(url.Values) (*Plan, error)
}

// Jobs is the queue of exports. It is in JetStream, so it outlives any process.
type Jobs struct {
	Config
	jobs  *kv.Mirror[job]
	files *files
}

// OpenJobs opens the queue.
func OpenJobs(ctx context.Context, cfg Config) (_ *Jobs, err error) {
	j := &Jobs{Config: cfg}
	if j.jobs, err = kv.OpenMirror[job](ctx, cfg.KV, "EXPORTS", cfg.Monitor.Log, func(job *job) string { return job.Grant.Tenant }); err != nil {
		return nil, err
	}
	j.files, err = openFiles(ctx, cfg.KV, cfg.Size)
	return j, err
}

// Queue logs and queues an export, and sets the reply's Location to its status.
func (j *Jobs) Queue(r *api.Request, kind string, query url.Values) (*Status, error) {
	plan, err := j.Planners[kind](query)
	if err != nil {
		return nil, err
	}
	v, s, through, err := j.pin(r, plan)
	if err != nil {
		return nil, err
	}
	if err := j.makeRoom(r.Context(), r.Tenant.ID); err != nil {
		return nil, err
	}
	id, now := ident.New(), j.Now().UTC().Truncate(time.Millisecond)
	path := "/v1/tenants/" + r.Tenant.ID + "/exports/" + id
	created := &job{Status: Status{ID: id, State: queued, Format: plan.Format.Name, CreatedAt: now, ExpiresAt: now.Add(lifetime), URL: path, Download: path + "/download"},
		Grant: v.Grant, Kind: kind, Query: j.Box.Encrypt([]byte(query.Encode()), id), Through: through, Checkpoint: plan.checkpoint,
		Erasures: v.Tenant.Erasures, Expunges: v.Tenant.Expunges}
	if created.Total, err = v.DB.Count(r.Context(), s); err != nil {
		return nil, err
	}
	if err := r.Record(plan.entry(r, id)); err != nil {
		return nil, err
	}
	r.W.Header().Set("Location", path)
	return &created.Status, j.jobs.Create(r.Context(), id, created)
}

// makeRoom removes a finished job of a tenant that is at its limit: the oldest of
// the grant that has the most, so that one busy reader displaces only its own.
func (j *Jobs) makeRoom(ctx context.Context, tenant string) error {
	var finished []*job
	count, byGrant := 0, map[reader.Grant]int{}
	for _, other := range j.jobs.Of(tenant) {
		if count++; other.State != queued && other.State != running {
			finished = append(finished, other)
			byGrant[other.Grant]++
		}
	}
	if count < maxJobs {
		return nil
	} else if len(finished) == 0 {
		return api.Errorf(http.StatusTooManyRequests, "the tenant has %d unfinished exports, which is the limit; GET /export needs no job", maxJobs)
	}
	return j.remove(ctx, slices.MinFunc(finished, func(a, b *job) int {
		return cmp.Or(byGrant[b.Grant]-byGrant[a.Grant], a.CreatedAt.Compare(b.CreatedAt), strings.Compare(a.ID, b.ID))
	}))
}

// remove deletes a job and its file.
func (j *Jobs) remove(ctx context.Context, job *job) error {
	if err := j.jobs.Delete(ctx, job.ID); err != nil {
		return fmt.Errorf("deleting export %s: %w", job.ID, err)
	}
	return j.files.remove(ctx, job.File)
}

func (j *Jobs) plan(job *job) (*Plan, error) {
	encoded, err := j.Box.Decrypt(job.Query, job.ID)
	if err != nil {
		return nil, err
	}
	query, err := url.ParseQuery(string(encoded))
	if err != nil {
		return nil, err
	}
	if j.Planners[job.Kind] == nil {
		return nil, api.Errorf(http.StatusConflict, "the export was queued by a later release of Annal")
	}
	return j.Planners[job.Kind](query)
}

// stale reports that the job's file may show somebody who has since been erased, or an expunged record.
func (j *Jobs) stale(job *job) bool {
	t := j.Tenants.Get(job.Grant.Tenant)
	return job.State == done && t != nil && job.predates(t)
}

func (job *job) predates(t *tenant.Tenant) bool {
	return (job.Grant.Reveal || job.Grant.FindsPeople) && t.Erasures != job.Erasures || t.Expunges != job.Expunges
}

// find returns the request's job, if the caller may see all that it holds.
func (j *Jobs) find(r *api.Request) (*job, error) {
	v, err := r.Reader()
	if err != nil {
		return nil, err
	}
	if err := errors.Join(j.Tenants.Sync(r.Context()), j.jobs.Sync(r.Context())); err != nil {
		return nil, err
	}
	stored := j.jobs.Get(r.PathValue("id"))
	if stored == nil || !v.Grant.Includes(stored.Grant) || j.Now().After(stored.ExpiresAt) {
		return nil, api.Errorf(http.StatusNotFound, "there is no such export; it may have expired")
	}
	found := *stored
	if j.stale(&found) {
		found.State, found.Rows = queued, 0
	}
	return &found, nil
}

// Status answers with a job's state and progress.
func (j *Jobs) Status(r *api.Request) error {
	found, err := j.find(r)
	if err != nil {
		return err
	}
	return r.JSON(http.StatusOK, found.Status)
}

// Download answers with a finished job's file.
func (j *Jobs) Download(r *api.Request) error {
	found, err := j.find(r)
	if err != nil {
		return err
	}
	if found.State == withdrawn {
		return api.Errorf(http.StatusGone, "%s", found.Error)
	}
	if found.State != done {
		return api.Errorf(http.StatusConflict, "the export is %s; %s has its progress", found.State, found.URL)
	}
	plan, err := j.plan(found)
	if err != nil {
		return err
	}
	if err := r.BeginStream(); err != nil {
		return err
	}
	if err := r.Record(r.Entry(audit.Export, "export.download", "download", "export", found.ID)); err != nil {
		return err
	}
	// Without a deadline of its own, the object store gives a whole download five seconds.
	ctx, cancel := context.WithTimeout(r.Context(), lifetime)
	defer cancel()
	file, err := j.files.Get(ctx, found.File)
	if err != nil {
		return err
	}
	defer file.Close()
	content, err := zstd.NewReader(file, zstd.WithDecoderConcurrency(1))
	if err != nil {
		return err
	}
	defer content.Close()
	return Download(r, plan.Format, func(w io.Writer) error {
		_, err := io.Copy(w, content)
		return err
	})
}
