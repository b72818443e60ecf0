package audit

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"net/http"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"
)

const (
	// visitLength is how long one record stands for a caller's requests to a tenant.
	visitLength = 30 * time.Minute
	// maxVisits bounds those that are remembered. Beyond it, some are recorded again sooner.
	maxVisits = 200_000
)

// A visit names a caller in a tenant.
type visit [8]byte

// visitOf tells apart the people who share a key, as far as their address and their program do.
// The name is sealed with the record, so it is keyed: the tenant's rules may hide those two.
func (r *Recorder) visitOf(entry *Entry, reads bool) visit {
	mac := hmac.New(sha256.New, r.cfg.IDKey)
	fmt.Fprintf(mac, "visit %q %t", []string{entry.Tenant, entry.Reason, entry.Who.Subject, entry.IP, entry.UserAgent}, reads)
	return visit(mac.Sum(nil))
}

type visits struct {
	recording singleflight.Group

	mu    sync.Mutex
	began map[visit]time.Time
}

func (v *visits) isOpen(key visit, now time.Time) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	began, known := v.began[key]
	return known && now.Sub(began).Abs() < visitLength
}

func (v *visits) open(key visit, now time.Time) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.began == nil || len(v.began) >= maxVisits {
		v.began = map[visit]time.Time{}
	}
	v.began[key] = now
}

// Visit returns once a record of the caller's visit to the tenant is durable. The first request writes it, and those
// that come meanwhile wait for that. A visit that has only made changes does not cover a read, and one with another reason covers nothing.
func (r *Recorder) Visit(ctx context.Context, entry Entry) error {
	now, key := r.cfg.Now(), r.visitOf(&entry, entry.Method == http.MethodGet)
	if r.visits.isOpen(r.visitOf(&entry, true), now) {
		return nil
	}
	_, err, _ := r.visits.recording.Do(string(key[:]), func() (any, error) {
		if r.visits.isOpen(key, now) {
			return nil, nil
		}
		// Behind a load balancer, other processes record the same visit.
		entry.Once = fmt.Sprintf("visit-%x-%d", key, now.UnixNano()/int64(visitLength))
		err := r.Record(context.WithoutCancel(ctx), entry)
		if err == nil {
			r.visits.open(key, now)
		}
		return nil, err
	})
	return err
}
