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
	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
)

const cursorBucket = "ARCHIVE"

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
	// Frontier is that of the tree at Through, if it is known. With it, a segment needs nothing but its records.
	Frontier [][]byte `json:"frontier,omitempty"`
}

// Config is what an archiver uses.
type Config struct {
	Store   archive.Store
	KV      kv.Config
	DB      *store.DB
	Prover  *proof.Prover
	Tenants *tenant.Directory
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
	cursors, err := kv.OpenBucket[cursor](ctx, cfg.KV, cursorBucket)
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

// A position is a tenant's cursor, while its archive is being extended.
type position struct {
	cursor
	tenant   string
	revision uint64
}

func (a *Archiver) openPosition(ctx context.Context, tenant string) (*position, error) {
	c, revision, err := a.cursor(ctx, tenant)
	if err != nil {
		return nil, fmt.Errorf("reading its cursor: %w", err)
	}
	return &position{*c, tenant, revision}, nil
}

// save fails if another process or job has changed the cursor.
func (a *Archiver) save(ctx context.Context, s *position) (err error) {
	if s.revision, err = a.cursors.Swap(ctx, s.tenant, &s.cursor, s.revision); err != nil {
		return fmt.Errorf("saving its cursor: %w", err)
	}
	return nil
}

// extend archives a new boundary, and the next segment if there is one.
func (a *Archiver) extend(ctx context.Context, s *position) error {
	log, err := a.Prover.Open(ctx, s.tenant)
	if err != nil {
		return err
	}
	if s.Boundary < log.Head.Expired {
		if err := a.addBoundary(ctx, log); err != nil {
			return fmt.Errorf("writing the boundary at record %d: %w", log.Head.Expired, err)
		}
		s.Boundary, s.Through = log.Head.Expired, max(s.Through, log.Head.Expired)
		if err := a.save(ctx, s); err != nil {
			return err
		}
	}
	if s.Through >= log.Head.Size {
		return nil
	}
	part := archive.Part{First: s.Through + 1, Last: min(s.Through+a.SegmentRecords, log.Head.Size)}
	if s.Pending > s.Through {
		part.Last = s.Pending
	}
	data, err := segment(ctx, log, part)
	for errors.Is(err, errTooLarge) && part.Last > part.First {
		part.Last = s.Through + (part.Last-s.Through)/2
		data, err = segment(ctx, log, part)
	}
	if err != nil {
		return fmt.Errorf("reading records %d to %d: %w", part.First, part.Last, err)
	}
	if err := a.upload(ctx, s, &part, data); err != nil {
		return err
	}
	if err := a.locate(ctx, s.tenant, part); err != nil {
		return err
	}
	return a.advance(ctx, s, part, log.Head.Head)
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
	header, err := log.Segment(ctx, compressor, part.First, part.Last)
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

// upload writes a segment, and sets the part's object.
func (a *Archiver) upload(ctx context.Context, s *position, part *archive.Part, data []byte) (err error) {
	s.Pending = part.Last
	if err := a.save(ctx, s); err != nil {
		return err
	}
	key := archive.SegmentKey(s.tenant, part.First, part.Last)
	if part.Object, err = a.Store.Create(ctx, key, data, a.lockedUntil(s.tenant)); errors.Is(err, archive.ErrExists) {
		// An earlier attempt got this far, or somebody has taken the name.
		if part.Object, err = a.existing(ctx, s.tenant, key); err != nil {
			part.Object, err = a.Store.Replace(ctx, key, data, a.lockedUntil(s.tenant))
		}
	}
	if err != nil {
		return fmt.Errorf("writing records %d to %d: %w", part.First, part.Last, err)
	}
	return nil
}

// advance notes, in the archive and then in the cursor, that a segment is its end.
func (a *Archiver) advance(ctx context.Context, s *position, part archive.Part, head *chain.Head) error {
	latest, err := a.Store.Replace(ctx, archive.LatestKey(s.tenant), fmt.Appendln(nil, part.Last), time.Time{})
	if err != nil {
		return fmt.Errorf("noting that it ends at record %d: %w", part.Last, err)
	}
	if s.Latest != "" && s.Latest != latest.Version {
		_ = a.Store.Remove(ctx, archive.Object{Key: latest.Key, Version: s.Latest}) // a bucket's default lock may keep it
	}
	s.Latest, s.Through, s.Pending, s.Frontier = latest.Version, part.Last, 0, nil
	if part.Last == head.Size {
		for _, hash := range head.Frontier {
			s.Frontier = append(s.Frontier, hash[:])
		}
	}
	return a.save(ctx, s)
}

// locate gives a segment's records their worm_ref.
func (a *Archiver) locate(ctx context.Context, id string, part archive.Part) error {
	if err := a.DB.AddSegments(ctx, a.segmentOf(id, part)); err != nil {
		return fmt.Errorf("noting where records %d to %d are: %w", part.First, part.Last, err)
	}
	return a.markArchived(ctx, id)
}

func (a *Archiver) segmentOf(id string, part archive.Part) store.Segment {
	return store.Segment{Tenant: id, First: part.First, Last: part.Last, Ref: a.Store.Ref(part.Object)}
}

func (a *Archiver) markArchived(ctx context.Context, id string) error {
	if a.Tenants.Get(id).Archived {
		return nil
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
	file := archive.BoundaryFile{Note: log.Head.Boundary, Keys: log.Verifier.SuccessionsFor(log.Head.Note)}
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
	var c *position
	// The background job may be archiving the tenant too.
	if err := retry.For(ctx, 30*time.Second, func() (err error) {
		if c, err = a.openPosition(ctx, id); err == nil {
			err = a.extend(ctx, c)
		}
		if err != nil && !errors.Is(err, kv.ErrConflict) {
			return backoff.Permanent(err)
		}
		return err
	}); err != nil {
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

// Forget removes what a deleted tenant has in the archive. It reports whether some of that is still locked.
func (a *Archiver) Forget(ctx context.Context, id string) (isLocked bool, err error) {
	objects, err := a.Store.List(ctx, id+"/")
	if err != nil {
		return true, err
	}
	for _, object := range objects {
		isLocked = a.Store.Remove(ctx, object) != nil || isLocked
	}
	return isLocked, a.KV.Remove(ctx, cursorBucket, id)
}
