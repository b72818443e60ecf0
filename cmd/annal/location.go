package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/annal-audit/annal/internal/lib/s3client"
	"github.com/minio/minio-go/v7"
)

// partSize allows an object of 1.2 TiB, in S3's 10,000 parts.
const partSize = 128 << 20

// object opens the bucket of a location such as s3://BUCKET/KEY. It returns nil for a file.
func object(location string) (bucket *s3client.Bucket, key string, err error) {
	if !strings.Contains(location, "://") {
		return nil, "", nil
	}
	if bucket, err = s3client.FromEnvironment(location, 10); err != nil || bucket.Prefix == "" {
		return nil, "", errors.New("an object is named like s3://BUCKET/KEY")
	}
	return bucket, strings.TrimSuffix(bucket.Prefix, "/"), nil
}

// writeTo is [replaceFile] for a file or an object.
func writeTo(ctx context.Context, location string, write func(io.Writer) error) error {
	bucket, key, err := object(location)
	if err != nil {
		return err
	} else if bucket == nil {
		return replaceFile(location, write)
	}
	content, out := io.Pipe()
	defer content.Close()
	go func() {
		// The client would take an unexpected end for the end, and finish the object.
		if err := write(out); err != nil {
			_ = out.CloseWithError(errors.New(err.Error()))
		}
		_ = out.Close()
	}()
	if _, err := bucket.PutObject(ctx, bucket.Name, key, content, -1, minio.PutObjectOptions{PartSize: partSize, SendContentMd5: true}); err != nil {
		return fmt.Errorf("writing %s: %w", location, err)
	}
	return nil
}

func readFrom(ctx context.Context, location string) (io.ReadCloser, error) {
	bucket, key, err := object(location)
	if err != nil {
		return nil, err
	} else if bucket == nil {
		return os.Open(location)
	}
	if _, err := bucket.StatObject(ctx, bucket.Name, key, minio.StatObjectOptions{}); err != nil {
		return nil, fmt.Errorf("reading %s: %w", location, err)
	}
	return bucket.GetObject(ctx, bucket.Name, key, minio.GetObjectOptions{})
}
