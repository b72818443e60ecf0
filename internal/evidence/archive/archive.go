// Package archive is the write-once copy of the log, in S3 under Object Lock or in
// a folder. A segment is a compressed evidence bundle, so it holds sealed records
// and never an identity. docs/format.md specifies the layout.
package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// MaxSegment bounds a segment as it is stored.
const MaxSegment = 32 << 20

// ErrExists reports that a key has an object already.
var ErrExists = errors.New("the object exists")

// ErrUnreachable reports that the archive's server gave no answer.
var ErrUnreachable = errors.New("the archive cannot be reached")

// An Object is one version of a key.
type Object struct{ Key, Version string }

// A Store holds objects.
type Store interface {
	// Create stores a new key, or returns ErrExists. The object cannot be removed before lockedUntil.
	Create(ctx context.Context, key string, data []byte, lockedUntil time.Time) (Object, error)
	// Replace stores a key whether or not it exists.
	Replace(ctx context.Context, key string, data []byte, lockedUntil time.Time) (Object, error)
	// List returns every version under a prefix, also those that a later one or a
	// delete marker hides. The versions of a key come oldest first.
	List(ctx context.Context, prefix string) ([]Object, error)
	Read(ctx context.Context, o Object) ([]byte, error)
	Remove(ctx context.Context, o Object) error
	// Ref is the object's worm_ref.
	Ref(o Object) string
	// Prepare says why the store cannot be written to as an archive.
	Prepare(ctx context.Context) error
}

// Config describes an archive.
type Config struct {
	// Location is s3://BUCKET/PREFIX or a folder. Empty means no archive.
	Location string
	// Governance uses the mode of Object Lock that a privileged S3 user can override.
	Governance bool
}

// Open sends no request.
func Open(cfg Config) (Store, error) {
	if strings.Contains(cfg.Location, "://") {
		return openBucket(cfg)
	}
	return openFolder(cfg.Location)
}

// SegmentKey names the segment that holds a range of a tenant's records.
func SegmentKey(tenant string, first, last uint64) string {
	return fmt.Sprintf("%s/segments/%020d-%020d.jsonl.zst", tenant, first, last)
}

// BoundaryKey names a retention boundary.
func BoundaryKey(tenant string, size uint64) string {
	return fmt.Sprintf("%s/boundaries/%020d.json", tenant, size)
}

// LatestKey names the object that holds the last archived sequence, so that the
// loss of the newest segment shows.
func LatestKey(tenant string) string { return tenant + "/latest" }

// A BoundaryFile is what a boundary's object holds.
type BoundaryFile struct {
	Note string `json:"boundary"`
	// Frontier is the tree at the boundary, largest subtree first.
	Frontier [][]byte `json:"frontier"`
	// Keys are the successions of the signing key.
	Keys []string `json:"keys,omitempty"`
}

// A Part is an object with the range of records that its name gives. A boundary has only Last.
type Part struct {
	Object
	First, Last uint64
}

// A Shelf is one tenant's objects, each kind in sequence order.
type Shelf struct {
	Tenant               string
	Segments, Boundaries []Part
	Latest               []Object
}

// Shelves lists what the archive holds for a tenant, or for all if it is empty.
func Shelves(ctx context.Context, store Store, tenant string) (shelves []*Shelf, err error) {
	if tenant != "" {
		tenant += "/"
	}
	objects, err := store.List(ctx, tenant)
	slices.SortStableFunc(objects, func(a, b Object) int { return cmp.Compare(a.Key, b.Key) })
	for _, o := range objects {
		name, rest, _ := strings.Cut(o.Key, "/")
		shelf := &Shelf{Tenant: name}
		if len(shelves) > 0 && shelves[len(shelves)-1].Tenant == name {
			shelf, shelves = shelves[len(shelves)-1], shelves[:len(shelves)-1]
		}
		part := Part{Object: o}
		if _, err := fmt.Sscanf(rest, "segments/%d-%d", &part.First, &part.Last); err == nil && o.Key == SegmentKey(name, part.First, part.Last) {
			shelf.Segments = append(shelf.Segments, part)
		} else if _, err := fmt.Sscanf(rest, "boundaries/%d", &part.Last); err == nil && o.Key == BoundaryKey(name, part.Last) {
			shelf.Boundaries = append(shelf.Boundaries, part)
		} else if o.Key == LatestKey(name) {
			shelf.Latest = append(shelf.Latest, o)
		}
		if len(shelf.Segments)+len(shelf.Boundaries)+len(shelf.Latest) > 0 {
			shelves = append(shelves, shelf)
		}
	}
	return shelves, err
}
