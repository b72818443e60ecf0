// Package s3 sends events to a tenant's own S3 bucket, as gzipped JSON lines.
package s3

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/s3client"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

type sender struct {
	*s3client.Bucket
	tenant string
	encode target.Encoder
}

// New returns the sender for S3. It never uses the server's own credentials.
// Without a region, it asks for the bucket's before its first write.
func New(settings target.Settings, transport *http.Transport) (target.Sender, error) {
	id, secret, _ := strings.Cut(settings.Token, ":")
	if id == "" || secret == "" {
		return nil, errors.New("token is required, as ACCESS_KEY_ID:SECRET_ACCESS_KEY")
	}
	opened, err := s3client.Open(s3client.Config{URL: settings.URL, Region: settings.Region, Credentials: credentials.NewStaticV4(id, secret, ""), Transport: transport})
	return sender{opened, settings.Tenant, settings.NewEncoder()}, err
}

func (sender) Limits() target.Limits {
	return target.Limits{Events: 10_000, Bytes: 8 << 20, Entry: 64 << 20}
}

func (s sender) Entry(dst []byte, e *event.Event) []byte { return append(s.encode(e, dst), '\n') }

func (s sender) Send(ctx context.Context, batch target.Batch) error {
	first, last := &batch.Events[0], &batch.Events[len(batch.Events)-1]
	key := fmt.Sprintf("%s%s/%s/%020d-%020d.jsonl.gz", s.Prefix, s.tenant, time.Unix(0, first.CreatedAt).UTC().Format("2006/01/02"), first.Sequence, last.Sequence)
	body := target.Gzip(batch.Entries...)
	ctx, cancel := context.WithTimeout(ctx, 2*target.Timeout)
	defer cancel()
	_, err := s.PutObject(ctx, s.Name, key, bytes.NewReader(body), int64(len(body)),
		minio.PutObjectOptions{ContentType: "application/gzip", SendContentMd5: true, DisableMultipart: true})
	if err == nil {
		return nil
	}
	refusal := minio.ToErrorResponse(err)
	if refusal.StatusCode == 0 {
		return target.Unreachable(err)
	}
	failure := target.Reply{Status: refusal.StatusCode}.Fail(target.SetUp)
	if status := refusal.StatusCode; status >= http.StatusInternalServerError || status == http.StatusTooManyRequests || status == http.StatusConflict ||
		status == http.StatusRequestTimeout || refusal.Code == "RequestTimeout" || refusal.Code == "BadDigest" {
		failure.Kind = target.Passing
	}
	return failure.WithCode(refusal.Code)
}
