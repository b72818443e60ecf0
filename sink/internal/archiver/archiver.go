// Package archiver keeps the archive in step with the log, and restores from it.
package archiver

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cenkalti/backoff/v4"
	"github.com/klauspost/compress/zstd"

	"github.com/annal-audit/annal/internal/evidence/archive"
	"github.com/annal-audit/annal/internal/evidence/bundle"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
)

// A cursor says how much of a tenant's log is archived.
type cursor struct {
	Through uint64 `json:"through"`
	// Pending is the end of a segment that may or may not have been written. It is
	// noted first, so that a second attempt has the same name.
	Pending uint64 `json:"pending,omitempty"`
	// Boundary is the size of the latest boundary in the archive.
	Boundary uint64 `json:"boundary,omitempty"`
	// Latest is the version of the object that says where the archive ends.
	Latest string `json:"latest,omitempty"`
}

// Config is what an archiver uses.
type Config struct {
	Store   archive.Store
	KV      kv.Config
	DB      *store.DB
	Prover  *proof.Prover
	Tenants tenant.Directory
	Now     func() time.Time
	// Lock is how long the records of a tenant with unlimited retention are locked.
	Lock           time.Duration
	SegmentRecords uint64
}

// An Archiver writes one archive.
type Archiver struct {
	Config
	cursors *kv.Bucket[cursor]
}

// Open sends no request to the archive.
func Open(ctx context.Context, cfg Config) (*Archiver, error) {
	cursors, err := kv.OpenBucket[cursor](ctx, cfg.KV, "ARCHIVE")
	return &Archiver{cfg, cursors}, err
}

func (a *Archiver) cursor(ctx context.Context, tenant string) (*cursor, uint64, error) {
	c, revision, err := a.cursors.Get(ctx, tenant)
	if errors.Is(err, kv.ErrNotFound) {
		return &cursor{}, 0, nil
	}
	return c, revision, err
}

// Through returns the last of a tenant's records that is archived.
func (a *Archiver) Through(ctx context.Context, tenant string) (uint64, error) {
	c, _, err := a.cursor(ctx, tenant)
	if err != nil {
		return 0, err
	}
	return c.Through, nil
}

// CatchUp archives all of a tenant's records so far. It returns how many that were.
func (a *Archiver) CatchUp(ctx context.Context, id string) (archived uint64, err error) {
	c, revision, err := a.cursor(ctx, id)
	if err != nil {
		return 0, err
	}
	log, err := a.Prover.Open(ctx, id)
	if err != nil {
		return 0, err
	}
	save := func() (err error) {
		revision, err = a.cursors.Swap(ctx, id, c, revision)
		return err
	}
	if c.Boundary < log.Head.Expired {
		if err := a.addBoundary(ctx, log); err != nil {
			return 0, err
		}
		c.Boundary, c.Through = log.Head.Expired, max(c.Through, log.Head.Expired)
		if err := save(); err != nil {
			return 0, err
		}
	}
	for size := a.SegmentRecords; c.Through < log.Head.Size; {
		part := archive.Part{First: c.Through + 1, Last: min(c.Through+size, log.Head.Size)}
		if c.Pending > c.Through {
			part.Last = c.Pending
		}
		data, err := segment(ctx, log, part)
		if errors.Is(err, errTooLarge) && part.Last > part.First {
			size, c.Pending = (part.Last-c.Through)/2, 0
			continue
		} else if err != nil {
			return archived, err
		}
		c.Pending = part.Last
		if err := save(); err != nil {
			return archived, err
		}
		if err := a.addSegment(ctx, id, part, data, c); err != nil {
			return archived, fmt.Errorf("writing records %d to %d: %w", part.First, part.Last, err)
		}
		archived += part.Last - c.Through
		c.Through, c.Pending = part.Last, 0
		if err := save(); err != nil {
			return archived, err
		}
	}
	return archived, nil
}

var errTooLarge = errors.New("the segment is too large")

type boundedBuffer struct{ bytes.Buffer }

func (b *boundedBuffer) Write(p []byte) (int, error) {
	if b.Len()+len(p) > archive.MaxSegment {
		return 0, errTooLarge
	}
	return b.Buffer.Write(p)
}

// segment fails unless the records have the signed root, so nothing that was
// tampered with is ever locked into the archive.
func segment(ctx context.Context, log *proof.Log, part archive.Part) ([]byte, error) {
	var data boundedBuffer
	compressor, err := zstd.NewWriter(&data, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<20))
	if err != nil {
		return nil, err
	}
	header, err := log.Bundle(ctx, compressor, store.Selection{Tenant: log.Head.Tenant, Filter: filter.Sequences(part.First, part.Last)}, nil)
	if err == nil && header.Count != part.Last-part.First+1 {
		err = fmt.Errorf("ClickHouse has only %d of the records %d to %d; run annal verify", header.Count, part.First, part.Last)
	}
	err = errors.Join(err, compressor.Close())
	return data.Bytes(), err
}

func (a *Archiver) lockedUntil(id string) time.Time {
	if days := a.Tenants.Get(id).RetentionDays(); days > 0 {
		return a.Now().AddDate(0, 0, days)
	}
	return a.Now().Add(a.Lock)
}

func (a *Archiver) addSegment(ctx context.Context, id string, part archive.Part, data []byte, c *cursor) (err error) {
	key := archive.SegmentKey(id, part.First, part.Last)
	if part.Object, err = a.Store.Create(ctx, key, data, a.lockedUntil(id)); errors.Is(err, archive.ErrExists) {
		// An earlier attempt got this far, or somebody has taken the name.
		if part.Object, err = a.existing(ctx, id, key); err != nil {
			part.Object, err = a.Store.Replace(ctx, key, data, a.lockedUntil(id))
		}
	}
	if err != nil {
		return err
	}
	if err := a.locate(ctx, id, part); err != nil {
		return err
	}
	latest, err := a.Store.Replace(ctx, archive.LatestKey(id), fmt.Appendln(nil, part.Last), time.Time{})
	if err == nil && c.Latest != "" && c.Latest != latest.Version {
		_ = a.Store.Remove(ctx, archive.Object{Key: latest.Key, Version: c.Latest}) // a bucket's default lock may keep it
	}
	c.Latest = latest.Version
	return err
}

// locate gives a segment's records their worm_ref.
func (a *Archiver) locate(ctx context.Context, id string, part archive.Part) error {
	if err := a.DB.AddSegment(ctx, id, store.Segment{First: part.First, Last: part.Last, Ref: a.Store.Ref(part.Object)}); err != nil || a.Tenants.Get(id).Archived {
		return err
	}
	_, err := a.Tenants.Update(ctx, id, func(t *tenant.Tenant) error {
		t.Archived = true
		return nil
	})
	return err
}

// existing returns a version of a key that verifies.
func (a *Archiver) existing(ctx context.Context, id, key string) (archive.Object, error) {
	shelves, err := archive.Shelves(ctx, a.Store, id)
	for _, shelf := range shelves {
		for _, part := range slices.DeleteFunc(shelf.Segments, func(p archive.Part) bool { return p.Key != key }) {
			data, err := a.Store.Read(ctx, part.Object)
			if _, invalid := archive.CheckSegment(id, part, data, a.Prover.Verifier, bundle.Visitor{}); err == nil && invalid == nil {
				return part.Object, nil
			}
		}
	}
	return archive.Object{}, errors.Join(err, errors.New("no version of the segment verifies"))
}

func (a *Archiver) addBoundary(ctx context.Context, log *proof.Log) error {
	tree, err := log.TreeAt(ctx, log.Head.Expired)
	if err != nil {
		return err
	}
	file := archive.BoundaryFile{Note: log.Head.Boundary}
	for _, hash := range tree.Frontier {
		file.Frontier = append(file.Frontier, hash[:])
	}
	data, err := json.Marshal(file)
	if err == nil {
		_, err = a.Store.Replace(ctx, archive.BoundaryKey(log.Head.Tenant, tree.Size), data, a.lockedUntil(log.Head.Tenant))
	}
	return err
}

// Prune removes the segments and boundaries that the archived boundary has passed.
// It returns how many segments are still locked.
func (a *Archiver) Prune(ctx context.Context, id string) (locked int, err error) {
	// The background job may be archiving the tenant too.
	if err := retry.For(ctx, 30*time.Second, func() error {
		_, err := a.CatchUp(ctx, id)
		if err != nil && !errors.Is(err, kv.ErrConflict) {
			return backoff.Permanent(err)
		}
		return err
	}); err != nil {
		return 0, err
	}
	c, _, err := a.cursor(ctx, id)
	if err != nil {
		return 0, err
	}
	shelves, err := archive.Shelves(ctx, a.Store, id)
	for _, shelf := range shelves {
		for _, part := range shelf.Segments {
			if part.Last <= c.Boundary && a.Store.Remove(ctx, part.Object) != nil {
				locked++
			}
		}
		for _, part := range shelf.Boundaries {
			if part.Last < c.Boundary {
				_ = a.Store.Remove(ctx, part.Object) // it holds no record, so it may as well stay until its lock ends
			}
		}
	}
	return locked, err
}
