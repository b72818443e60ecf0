package archive

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/annal-audit/annal/internal/lib/s3client"
)

const requestLimit = 5 * time.Minute

type bucket struct {
	*s3client.Bucket
	mode minio.RetentionMode
	// isLocked says that Object Lock has been confirmed, and isUnconditional that the server has refused If-None-Match.
	isLocked, isUnconditional atomic.Bool
}

// openBucket takes its server, region and credentials from AWS's usual variables and files.
func openBucket(cfg Config) (Store, error) {
	opened, err := s3client.FromEnvironment(cfg.Location, 1)
	if err != nil {
		return nil, fmt.Errorf("--archive: %w", err)
	}
	if cfg.Governance {
		return &bucket{Bucket: opened, mode: minio.Governance}, nil
	}
	return &bucket{Bucket: opened, mode: minio.Compliance}, nil
}

func (b *bucket) Prepare(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	lock, _, _, _, err := b.GetObjectLockConfig(ctx, b.Name)
	if status := minio.ToErrorResponse(err).StatusCode; err != nil && status != http.StatusNotImplemented &&
		(status == 0 || status == http.StatusTooManyRequests || status >= http.StatusInternalServerError) {
		return fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	if lock != "Enabled" {
		return fmt.Errorf("the bucket %s must have Object Lock enabled, and AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY must open it (%w)",
			b.Name, cmp.Or(err, fmt.Errorf("the lock is %q", lock)))
	}
	b.isLocked.Store(true)
	return nil
}

func (b *bucket) Ref(o Object) string {
	return (&url.URL{Scheme: "s3", Host: b.Name, Path: b.Prefix + o.Key, RawQuery: url.Values{"versionId": {o.Version}}.Encode()}).String()
}

func (b *bucket) Create(ctx context.Context, key string, data []byte, lockedUntil time.Time) (Object, error) {
	if b.isUnconditional.Load() {
		return b.createUnconditionally(ctx, key, data, lockedUntil)
	}
	var options minio.PutObjectOptions
	options.SetMatchETagExcept("*")
	o, err := b.put(ctx, key, data, lockedUntil, options)
	switch minio.ToErrorResponse(err).StatusCode {
	case http.StatusPreconditionFailed:
		return o, ErrExists
	case http.StatusNotImplemented, http.StatusBadRequest, http.StatusMethodNotAllowed:
		// The condition was the cause only if it works without.
		if o, err = b.createUnconditionally(ctx, key, data, lockedUntil); err == nil {
			b.isUnconditional.Store(true)
		}
	}
	return o, err
}

// createUnconditionally looks first. If two processes race, the key gets two versions, and neither is lost.
func (b *bucket) createUnconditionally(ctx context.Context, key string, data []byte, lockedUntil time.Time) (Object, error) {
	looking, cancel := context.WithTimeout(ctx, requestLimit)
	defer cancel()
	if _, err := b.StatObject(looking, b.Name, b.Prefix+key, minio.StatObjectOptions{}); err == nil {
		return Object{}, ErrExists
	} else if minio.ToErrorResponse(err).StatusCode != http.StatusNotFound {
		return Object{}, err
	}
	return b.Replace(ctx, key, data, lockedUntil)
}

func (b *bucket) Replace(ctx context.Context, key string, data []byte, lockedUntil time.Time) (Object, error) {
	return b.put(ctx, key, data, lockedUntil, minio.PutObjectOptions{})
}

func (b *bucket) put(ctx context.Context, key string, data []byte, lockedUntil time.Time, options minio.PutObjectOptions) (Object, error) {
	if !b.isLocked.Load() {
		if err := b.Prepare(ctx); err != nil {
			return Object{}, err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, requestLimit)
	defer cancel()
	options.SendContentMd5, options.DisableMultipart = true, true
	// S3 refuses a date that has passed.
	if time.Until(lockedUntil) > requestLimit {
		options.Mode, options.RetainUntilDate = b.mode, lockedUntil.UTC().Truncate(time.Second).Add(time.Second)
	}
	info, err := b.PutObject(ctx, b.Name, b.Prefix+key, bytes.NewReader(data), int64(len(data)), options)
	return Object{key, info.VersionID}, err
}

func (b *bucket) List(ctx context.Context, prefix string) (objects []Object, err error) {
	ctx, cancel := context.WithTimeout(ctx, 6*requestLimit)
	defer cancel()
	for info := range b.ListObjectsIter(ctx, b.Name, minio.ListObjectsOptions{Prefix: b.Prefix + prefix, Recursive: true, WithVersions: true}) {
		if info.Err != nil {
			return nil, info.Err
		}
		if !info.IsDeleteMarker {
			objects = append(objects, Object{strings.TrimPrefix(info.Key, b.Prefix), info.VersionID})
		}
	}
	slices.Reverse(objects) // S3 lists a key's newest version first
	return objects, ctx.Err()
}

func (b *bucket) Read(ctx context.Context, o Object) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, requestLimit)
	defer cancel()
	content, err := b.GetObject(ctx, b.Name, b.Prefix+o.Key, minio.GetObjectOptions{VersionID: o.Version})
	if err != nil {
		return nil, err
	}
	defer content.Close()
	return io.ReadAll(io.LimitReader(content, MaxSegment+1))
}

func (b *bucket) Remove(ctx context.Context, o Object) error {
	ctx, cancel := context.WithTimeout(ctx, requestLimit)
	defer cancel()
	return b.RemoveObject(ctx, b.Name, b.Prefix+o.Key, minio.RemoveObjectOptions{VersionID: o.Version})
}
