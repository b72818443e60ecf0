package export

import (
	"context"
	"io"
	"net/http"
	"sync/atomic"

	"github.com/annal-audit/annal/internal/api"
)

// A quota passes a job's file on, for as long as its tenant has room. A tenant may hold
// half of what the others leave, so there is always some for the next.
type quota struct {
	ctx  context.Context
	jobs *Jobs
	job  *job
	out  io.Writer

	written *atomic.Int64
	// allowed is how far the file may grow before the store is measured again.
	allowed int64
}

// errNoRoom fails a job for good.
var errNoRoom = api.Errorf(http.StatusInsufficientStorage, "the export is larger than the tenant's share of the space for stored exports; narrow it, or use GET /export, which has no limit")

func (q *quota) Write(data []byte) (int, error) {
	for size := q.written.Load() + int64(len(data)); size > q.allowed; {
		if err := q.extend(size); err != nil {
			return 0, err
		}
	}
	n, err := q.out.Write(data)
	q.written.Add(int64(n))
	return n, err
}

// extend allows the file to reach a size, or else removes the oldest other export with the same grant.
func (q *quota) extend(size int64) error {
	used, err := q.jobs.files.used(q.ctx)
	if err != nil {
		return err
	}
	var held int64
	var oldest *job
	for _, other := range q.jobs.jobs.Of(q.job.Grant.Tenant) {
		if other.State != done || other.ID == q.job.ID {
			continue
		}
		held += other.Bytes
		if other.Grant == q.job.Grant && (oldest == nil || other.CreatedAt.Before(oldest.CreatedAt)) {
			oldest = other
		}
	}
	ofOthers := max(0, used-held-q.written.Load())
	share := (q.jobs.files.size - ofOthers) / 2
	switch {
	case held+size <= share:
		q.allowed = min(share-held, size+q.jobs.files.size/64)
		return nil
	case oldest == nil || size > share:
		return errNoRoom
	}
	return q.jobs.remove(q.ctx, oldest)
}
