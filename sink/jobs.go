package sink

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/annal-audit/annal/internal/alert"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/backend"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/evidence/archive"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/privacy/expunge"
	"github.com/annal-audit/annal/internal/searches"
	"github.com/annal-audit/annal/internal/tenant"
	"github.com/annal-audit/annal/sink/internal/archiver"
	"github.com/annal-audit/annal/sink/internal/deliver"
	"github.com/annal-audit/annal/sink/internal/follow"
	"github.com/annal-audit/annal/sink/internal/removal"
	"github.com/annal-audit/annal/sink/internal/retention"
	"github.com/annal-audit/annal/sink/internal/verifier"
)

// Jobs is the work that follows from stored records: verification, the archive,
// retention, destinations and alerts.
type Jobs struct {
	*backend.Backend
	Alerts   *alert.Alerts
	Searches *searches.Searches

	cfg          backend.Jobs
	recorder     *audit.Recorder
	archiver     *archiver.Archiver // nil without an archive
	retention    *retention.Job
	destinations *deliver.Destinations
}

// OpenJobs prepares the jobs, and runs none.
func OpenJobs(ctx context.Context, b *backend.Backend, recorder *audit.Recorder, cfg backend.Jobs) (j *Jobs, err error) {
	j = &Jobs{Backend: b, cfg: cfg, recorder: recorder}
	deadlines, err := retention.OpenDeadlines(ctx, b.KV)
	if err != nil {
		return nil, err
	}
	j.retention = &retention.Job{
		Deadlines: deadlines, Every: cfg.RetentionEvery,
		Tenants: b.Tenants, Records: b.DB, Vault: b.Vault, Runs: b.Runs, AwaitReadable: b.Publisher.AwaitReadable, Now: b.Now, Log: b.Monitor.Log,
		Boundaries: &retention.Boundaries{Prover: b.Prover, Streams: b.Streams, Publisher: b.Publisher, Recorder: recorder},
	}
	if cfg.Archive.Location != "" {
		objects, err := archive.Open(cfg.Archive)
		if err != nil {
			return nil, err
		}
		j.archiver, err = archiver.Open(ctx, archiver.Config{Store: objects, KV: b.KV, DB: b.DB, Prover: b.Prover, Tenants: b.Tenants,
			Now: b.Now, Lock: cfg.ArchiveLock, SegmentRecords: b.Tuning.SegmentRecords})
		if err != nil {
			return nil, err
		}
		j.retention.Archive, b.Prover.Archive = j.archiver, j.archiver
	}
	if j.Alerts, err = alert.Open(ctx, alert.Config{KV: b.KV, Streams: b.Streams, Tenants: b.Tenants, Readers: b.Readers, Recorder: recorder,
		Monitor: b.Monitor, Every: b.Tuning.Quiet / 2}); err != nil {
		return nil, err
	}
	if j.Searches, err = searches.Open(ctx, b.KV); err != nil {
		return nil, err
	}
	j.destinations, err = deliver.Open(ctx, deliver.Config{KV: b.KV, Streams: b.Streams, Tenants: b.Tenants, Readers: b.Readers, Box: b.Keyring.Box,
		Monitor: b.Monitor, AllowPrivate: cfg.AllowPrivate, MaxRead: b.Tuning.DeliveryRead})
	return j, err
}

// Routes returns the routes for destinations, alerts and saved searches, and for running retention.
func (j *Jobs) Routes() []api.Route {
	return slices.Concat(j.destinations.Routes(), j.Alerts.Routes(), j.Searches.Routes(), []api.Route{j.retention.Route(j.Tenants)})
}

// Start returns the function that runs this process's share of the jobs until its context ends.
func (j *Jobs) Start(ctx context.Context) (func(context.Context), error) {
	// An archive that is down must not stop ingest, but one that is set up wrongly should.
	if j.archiver != nil {
		if err := j.archiver.Store.Prepare(ctx); errors.Is(err, archive.ErrUnreachable) {
			j.Monitor.Log.Warn("the archive does not answer; trying again in the background", "error", err)
		} else if err != nil {
			return nil, err
		}
	}
	verify, err := verifier.Open(ctx, verifier.Config{KV: j.KV, Tenants: j.Tenants, Streams: j.Streams, Prover: j.Prover, Monitor: j.Monitor})
	if err != nil {
		return nil, err
	}
	schedule, err := retention.OpenSchedule(ctx, j.KV, j.cfg.RetentionEvery, j.Monitor)
	if err != nil {
		return nil, err
	}
	jobs := []func(context.Context){j.destinations.Run, j.Alerts.Run, j.forgetRevokedKeys, j.finishExpunging, func(ctx context.Context) {
		follow.Run(ctx, follow.Config{Name: "verify", Every: j.cfg.VerifyEvery, Streams: j.Streams, Monitor: j.Monitor}, verify)
	}}
	patrol, err := verifier.OpenPatrol(ctx, verify, verifier.PatrolConfig{Tenants: j.Tenants, Share: j.cfg.VerifyShare, Pause: j.cfg.VerifyEvery, Round: j.Tuning.PatrolRound})
	if err != nil {
		return nil, err
	}
	jobs = append(jobs, j.inOneProcess("patrol", patrol.Run), j.inOneProcess("arrivals", j.logArrivals), j.inOneProcess("removal", j.remover().Run))
	if j.cfg.RetentionEvery > 0 {
		jobs = append(jobs, func(ctx context.Context) {
			j.Monitor.KeepRunning(ctx, "retention", func(ctx context.Context) error { return schedule.Follow(ctx, j.retention) })
		})
	}
	if j.archiver != nil {
		jobs = append(jobs, func(ctx context.Context) {
			job := j.archiver.NewJob(j.Monitor)
			follow.Run(ctx, follow.Config{Name: "archive", Every: j.cfg.ArchiveEvery, Streams: j.Streams, Monitor: j.Monitor, NeedsNote: job.NeedsNote}, job)
		})
	}
	return func(ctx context.Context) {
		if !j.awaitMigration(ctx) {
			return
		}
		var running sync.WaitGroup
		for _, job := range jobs {
			running.Go(func() { job(ctx) })
		}
		running.Wait()
	}, nil
}

// followers are what tenants set up to follow their logs.
type followers struct {
	destinations *deliver.Destinations
	alerts       *alert.Alerts
}

func (f followers) Forget(ctx context.Context, tenant string) error {
	return errors.Join(f.destinations.Forget(ctx, tenant), f.alerts.Forget(ctx, tenant))
}

func (j *Jobs) remover() *removal.Job {
	job := &removal.Job{Tenants: j.Tenants, Keys: j.Keys, KV: j.KV, DB: j.DB, Streams: j.Streams, Publisher: j.Publisher, Recorder: j.recorder,
		Followers: followers{j.destinations, j.Alerts}, Buckets: []string{proof.AnchorBucket, tenant.RunBucket, tenant.SchemaBucket, verifier.Bucket, searches.Bucket}, Now: j.Now, Quiet: j.Tuning.Quiet}
	if j.archiver != nil {
		job.Archive = j.archiver
	}
	return job
}

// inOneProcess runs a job in whichever process has the first partition for it.
func (j *Jobs) inOneProcess(name string, run func(context.Context) error) func(context.Context) {
	return func(ctx context.Context) {
		j.Streams.Share(ctx, name, func(ctx context.Context, partitions []int) {
			if partitions[0] == 0 {
				j.Monitor.KeepRunning(ctx, name, run)
			}
		})
	}
}

// logArrivals tells the installation's log of the tenants that producers have made.
func (j *Jobs) logArrivals(ctx context.Context) error {
	return j.Tenants.ReportArrivals(ctx, j.Tuning.Quiet, func(ids []string) error {
		entries := make([]audit.Entry, len(ids))
		for i, id := range ids {
			entries[i] = audit.Entry{Action: "admin.org.create", Category: audit.Admin, Operation: "create", ResourceType: "tenant", ResourceID: id,
				Reason: "a producer sent its first event", Once: "arrival/" + id}
		}
		return j.recorder.RecordAll(ctx, entries)
	})
}

// awaitMigration returns once the sink has copied the events, if it had to. It reports false if ctx ends first.
func (j *Jobs) awaitMigration(ctx context.Context) bool {
	for j.DB.Migrating(ctx) != nil {
		if !retry.Sleep(ctx, j.Tuning.Quiet) {
			return false
		}
	}
	return true
}

func (j *Jobs) finishExpunging(ctx context.Context) {
	remover := expunge.Remover{Prover: j.Prover, Tenants: j.Tenants}
	j.Monitor.KeepRunning(ctx, "expunge", func(ctx context.Context) error { return remover.Run(ctx, 60*j.Tuning.Quiet) })
}

func (j *Jobs) forgetRevokedKeys(ctx context.Context) {
	j.Monitor.KeepRunning(ctx, "keys", func(ctx context.Context) error {
		for ok := true; ok; ok = retry.Sleep(ctx, time.Hour) {
			if err := j.Keys.ForgetOld(ctx, j.Now()); err != nil {
				return err
			}
		}
		return nil
	})
}

// Restore writes the archived records that ClickHouse lacks, logs that in each
// tenant, and calls done with what it did there.
func (j *Jobs) Restore(ctx context.Context, done func(tenant string, restored, missing uint64, problems []string)) error {
	if !j.awaitMigration(ctx) {
		return ctx.Err()
	}
	shelves, err := archive.Shelves(ctx, j.archiver.Store, "")
	if err != nil {
		return err
	}
	if len(shelves) == 0 {
		return errors.New("the archive is empty; check --archive")
	}
	// The installation's own log says which of the others have been deleted.
	if own := slices.IndexFunc(shelves, func(s *archive.Shelf) bool { return s.Tenant == event.OwnTenant }); own > 0 {
		shelves[0], shelves[own] = shelves[own], shelves[0]
	}
	restorer := &archiver.Restorer{Archiver: j.archiver, Streams: j.Streams, Publisher: j.Publisher, Keys: j.Keys, Vault: j.Vault}
	for _, shelf := range shelves {
		result, err := restorer.Restore(ctx, shelf)
		if err == nil && j.Tenants.Get(result.Tenant) != nil && !j.Tenants.IsRemoved(result.Tenant) {
			err = j.recorder.Changed(ctx, audit.Entry{Tenant: result.Tenant, Action: "admin.restore", Category: audit.Admin, Operation: "restore",
				ResourceType: "archive", Details: map[string]any{"resource_count": result.Records, "missing": result.Missing, "identities_written_off": result.WrittenOff}})
		}
		if err != nil {
			return fmt.Errorf("restoring tenant %s: %w", shelf.Tenant, err)
		}
		done(result.Tenant, result.Records, result.Missing, result.Problems)
	}
	return nil
}
