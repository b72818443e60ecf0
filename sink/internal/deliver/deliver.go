// Package deliver sends each tenant's events to its destinations: in order, at
// least once, from a cursor that outlives any process.
package deliver

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/time/rate"

	"github.com/annal-audit/annal/internal/keyring"
	"github.com/annal-audit/annal/internal/lib/fair"
	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
	"github.com/annal-audit/annal/sink/internal/deliver/target"
)

// A destination is what a tenant has set up. Only requests change it, and a sender that pauses it.
type destination struct {
	ID   string `json:"id"`
	Name string `json:"name,omitempty"`
	Type string `json:"type"`
	URL  string `json:"url"`
	// SecretURL says that URL has only the host, and the secrets the whole.
	SecretURL bool `json:"secret_url,omitempty"`
	target.Options
	Grant reader.Grant `json:"grant"`
	// Confined says that the grant's filter is its maker's, and Search is then its q.
	Confined bool   `json:"confined,omitempty"`
	Search   string `json:"search,omitempty"`
	// Secrets is the encrypted form of a [secrets].
	Secrets   []byte    `json:"secrets"`
	Paused    string    `json:"paused,omitempty"` // why
	CreatedAt time.Time `json:"created_at"`
	// Each replay starts a new generation, whose cursor begins after After.
	Generation uint64 `json:"generation"`
	After      uint64 `json:"after"`
	// Revision counts the requests that have changed it.
	Revision uint64 `json:"revision"`
}

type secrets struct {
	URL           string    `json:"url,omitempty"`
	Token         string    `json:"token,omitempty"`
	Signing       string    `json:"signing,omitempty"`
	Previous      string    `json:"previous,omitempty"`
	PreviousUntil time.Time `json:"previous_until,omitzero"`
}

const progressBucket = "DELIVERY"

// Config is what destinations use.
type Config struct {
	KV      kv.Config
	Streams *stream.Streams
	Tenants *tenant.Directory
	Readers *reader.Source
	Box     keyring.Box
	Monitor *monitor.Monitor
	// AllowPrivate lets destinations have addresses that are not public.
	AllowPrivate bool
	// MaxRead is the most events that a sender reads at a time.
	MaxRead int
}

// Destinations holds every tenant's destinations.
type Destinations struct {
	Config
	all      *kv.Mirror[destination]
	progress *kv.Bucket[progress]
	// reading bounds the queries of all senders together, and of those of one tenant.
	reading                      *fair.Gate
	delivered, failures, dropped prometheus.Counter
	health                       *health
	// reports keeps an outage from being logged once for every destination.
	reports rate.Sometimes
}

// Open reads the destinations, and follows them until ctx ends.
func Open(ctx context.Context, cfg Config) (d *Destinations, err error) {
	d = &Destinations{Config: cfg, reading: fair.NewGate(8, 2), reports: rate.Sometimes{Interval: time.Second}, health: newHealth(cfg.Monitor),
		delivered: cfg.Monitor.Counter("delivered_total", "Events that destinations have taken."),
		dropped:   cfg.Monitor.Counter("delivery_set_aside_total", "Events that were set aside, or that a service rejected without naming them."),
		failures:  cfg.Monitor.Counter("delivery_failures_total", "Attempts to deliver that failed.")}
	if d.all, err = kv.OpenMirror[destination](ctx, cfg.KV, "DESTINATIONS", cfg.Monitor.Log, func(dest *destination) string { return dest.Grant.Tenant }); err != nil {
		return nil, err
	}
	d.progress, err = kv.OpenBucket[progress](ctx, cfg.KV, progressBucket)
	return d, err
}

// All that decides who receives a token is authenticated with it, so that whoever can
// write to NATS cannot point a stored token at a server of their own.
func (dest *destination) secretsContext() string {
	if dest.TokenURL == "" && dest.CA == "" {
		return dest.ID + " " + dest.URL // as in format 1
	}
	return fmt.Sprintf("%s %q %q %q", dest.ID, dest.URL, dest.TokenURL, dest.CA)
}

func (d *Destinations) secretsOf(dest *destination) (s secrets, err error) {
	plain, err := d.Box.Decrypt(dest.Secrets, dest.secretsContext())
	if err == nil {
		err = json.Unmarshal(plain, &s)
	}
	return s, err
}

func (d *Destinations) setSecrets(dest *destination, s secrets) error {
	plain, err := json.Marshal(s)
	dest.Secrets = d.Box.Encrypt(plain, dest.secretsContext())
	return err
}

// progressOf returns a destination's progress in its current generation.
func (d *Destinations) progressOf(ctx context.Context, dest *destination) (*progress, uint64, error) {
	p, revision, err := d.progress.Get(ctx, dest.ID)
	if errors.Is(err, kv.ErrNotFound) {
		p, err = &progress{}, nil
	}
	if err == nil && p.Generation < dest.Generation {
		*p = progress{Generation: dest.Generation, Cursor: dest.After, Accepted: dest.After, Outcome: p.Outcome}
	}
	return p, revision, err
}

// Forget removes the destinations of a deleted tenant.
func (d *Destinations) Forget(ctx context.Context, tenant string) error {
	if err := d.all.Sync(ctx); err != nil {
		return err
	}
	for _, dest := range d.all.Of(tenant) {
		if err := cmp.Or(d.KV.Remove(ctx, progressBucket, dest.ID), d.all.Delete(ctx, dest.ID)); err != nil {
			return err
		}
	}
	return nil
}
