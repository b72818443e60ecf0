package sink

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/backend"
	"github.com/annal-audit/annal/internal/evidence/archive"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/sink/internal/archiver"
	"github.com/annal-audit/annal/sink/internal/deliver"
	"github.com/annal-audit/annal/sink/internal/retention"
)

// Jobs is the work that follows from stored records: verification, the archive,
// retention and destinations.
type Jobs struct {
	*backend.Backend
	cfg          backend.Jobs
	store        archive.Store
	archiver     *archiver.Archiver
	retention    *retention.Job
	destinations *deliver.Destinations
}

// OpenJobs prepares the jobs, and runs none.
func OpenJobs(ctx context.Context, b *backend.Backend, recorder *audit.Recorder, cfg backend.Jobs) (j *Jobs, err error) {
	j = &Jobs{Backend: b, cfg: cfg}
	if cfg.Archive.Location != "" {
		if j.store, err = archive.Open(cfg.Archive); err != nil {
			return nil, err
		}
		if j.archiver, err = archiver.Open(ctx, b, j.store, cfg.ArchiveLock); err != nil {
			return nil, err
		}
	}
	j.retention = &retention.Job{Backend: b, Recorder: recorder, Archive: j.archiver}
	j.destinations, err = deliver.Open(ctx, b, cfg.AllowPrivate)
	return j, err
}

// Routes returns the routes for destinations and for running retention.
func (j *Jobs) Routes() []api.Route { return append(j.destinations.Routes(), j.retention.Route()) }

// Start returns the function that runs this process's share of the jobs until its context ends.
func (j *Jobs) Start(ctx context.Context) (func(context.Context), error) {
	// An archive that is down must not stop ingest, but one that is set up wrongly should.
	if j.store != nil {
		if err := j.store.Prepare(ctx); errors.Is(err, archive.ErrUnreachable) {
			j.Log.Warn("the archive does not answer; trying again in the background", "error", err)
		} else if err != nil {
			return nil, err
		}
	}
	verify, err := j.verifier(ctx)
	if err != nil {
		return nil, err
	}
	retain, err := j.retainer(ctx)
	if err != nil {
		return nil, err
	}
	jobs := []func(context.Context){j.destinations.Run, retain, func(ctx context.Context) { j.follow(ctx, "verify", j.cfg.VerifyEvery, verify) }}
	if j.archiver != nil {
		archived := j.Counter("archived_total", "Records written to the archive.")
		jobs = append(jobs, func(ctx context.Context) {
			j.follow(ctx, "archive", j.cfg.ArchiveEvery, func(ctx context.Context, tenant string) error {
				count, err := j.archiver.CatchUp(ctx, tenant)
				archived.Add(float64(count))
				return err
			})
		})
	}
	return func(ctx context.Context) {
		var running sync.WaitGroup
		for _, job := range jobs {
			running.Go(func() { job(ctx) })
		}
		running.Wait()
	}, nil
}

// everyoneEvery is how often a job looks at all tenants, in case an announcement was lost.
const everyoneEvery = time.Hour

// follow calls work, at an interval, for each tenant in this process's share that
// has new records, and for each for which it failed last time.
func (j *Jobs) follow(ctx context.Context, name string, every time.Duration, work func(ctx context.Context, tenant string) error) {
	if every <= 0 {
		return
	}
	finished := j.Gauge(name+"_last_success_timestamp_seconds", "When the "+name+" job last finished a round without an error.")
	j.Streams.Share(ctx, name, func(ctx context.Context, partitions []int) {
		var mu sync.Mutex
		due := map[string]bool{}
		mark := func(tenant string, _ uint64) {
			mu.Lock()
			defer mu.Unlock()
			if !due[tenant] && slices.Contains(partitions, j.Streams.Partition(tenant)) {
				due[strings.Clone(tenant)] = true
			}
		}
		_ = j.Streams.OnStored(ctx, mark) // it fails only once the connection is closed
		var everyone time.Time
		j.Persist(ctx, name, func(ctx context.Context) (failure error) {
			for failure == nil && retry.Sleep(ctx, every) {
				if time.Since(everyone) > everyoneEvery {
					everyone = time.Now()
					for _, t := range j.Tenants.All() {
						mark(t.ID, 0)
					}
				}
				mu.Lock()
				tenants := slices.Collect(maps.Keys(due))
				clear(due)
				mu.Unlock()
				for _, tenant := range tenants {
					if _, err := j.Tenants.Find(ctx, tenant); err != nil {
						continue
					}
					if err := work(ctx, tenant); err != nil {
						failure = cmp.Or(failure, err)
						mark(tenant, 0)
					}
				}
				if failure == nil {
					finished.SetToCurrentTime()
				}
			}
			return failure
		})
	})
}

// A schedule says when the next retention pass is due, for all processes.
type schedule struct {
	Next time.Time `json:"next"`
}

var errNotDue = errors.New("not due")

func (j *Jobs) retainer(ctx context.Context) (func(context.Context), error) {
	schedules, err := kv.OpenBucket[schedule](ctx, j.Place, "SCHEDULE")
	every := j.cfg.RetentionEvery
	finished := j.Gauge("retention_last_success_timestamp_seconds", "When this process last finished a retention pass without an error.")
	postpone := func(ctx context.Context, by time.Duration, onlyIfDue bool) error {
		_, _, err := schedules.Change(ctx, "retention", func(s *schedule, _ bool) error {
			if wait := time.Until(s.Next); onlyIfDue && wait > 0 && wait <= every {
				return errNotDue
			}
			s.Next = time.Now().Add(by)
			return nil
		})
		return err
	}
	return func(ctx context.Context) {
		if every <= 0 {
			return
		}
		j.Persist(ctx, "retention", func(ctx context.Context) error {
			for retry.Sleep(ctx, min(every, time.Minute)) {
				// If this process dies, another takes over before long.
				if err := postpone(ctx, min(every, time.Hour), true); errors.Is(err, errNotDue) {
					continue
				} else if err != nil {
					return err
				}
				if _, err := j.retention.Run(ctx, "", false); err != nil {
					return err
				}
				finished.SetToCurrentTime()
				if err := postpone(ctx, every, false); err != nil {
					return err
				}
			}
			return nil
		})
	}, err
}

// Restore writes the archived records that ClickHouse lacks, logs that in each
// tenant, and calls done with what it did there.
func (j *Jobs) Restore(ctx context.Context, done func(tenant string, restored, missing uint64, problems []string)) error {
	shelves, err := archive.Shelves(ctx, j.store, "")
	if err == nil && len(shelves) == 0 {
		err = errors.New("the archive is empty; check --archive")
	}
	for i := 0; i < len(shelves) && err == nil; i++ {
		var result archiver.Restored
		if result, err = j.archiver.Restore(ctx, shelves[i]); err == nil && j.Tenants.Get(result.Tenant) != nil {
			err = j.retention.Recorder.Changed(ctx, audit.Entry{Tenant: result.Tenant, Action: "admin.restore", Category: audit.Admin, Operation: "restore",
				ResourceType: "archive", Details: map[string]any{"resource_count": result.Records, "missing": result.Missing}})
		}
		if err == nil {
			done(result.Tenant, result.Records, result.Missing, result.Problems)
		}
	}
	return err
}
