// Package backend opens what the stages meet in: the streams, the control data,
// the keys and ClickHouse. Only the node and the stages' entry points take a
// [Backend]. They hand each component the pieces that it uses.
package backend

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/evidence/archive"
	"github.com/annal-audit/annal/internal/evidence/proof"
	"github.com/annal-audit/annal/internal/keyring"
	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/lib/tuning"
	"github.com/annal-audit/annal/internal/privacy/vault"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/reader"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
)

// Config describes a backend.
type Config struct {
	KV         kv.Config
	DB         *store.DB
	Keys       keyring.Config
	Stream     stream.Config
	Tuning     tuning.Tuning
	ExportSize int64
	Log        *slog.Logger
	Now        func() time.Time // the clock of sealing and retention; nil means the real one
}

// Jobs describes the background work on stored records. An interval of zero turns its job off.
type Jobs struct {
	Archive archive.Config
	// ArchiveLock is how long the records of a tenant with unlimited retention are locked.
	ArchiveLock                               time.Duration
	ArchiveEvery, RetentionEvery, VerifyEvery time.Duration
	// VerifyShare is the percentage of its time in which a sink verifies old records.
	VerifyShare float64
	// AllowPrivate lets destinations have addresses that are not public.
	AllowPrivate bool
}

// Backend is one process's connection to an installation.
type Backend struct {
	Monitor *monitor.Monitor
	Tuning  tuning.Tuning
	Now     func() time.Time
	// ExportSize bounds the stored exports. Zero means the size that they have, or the default.
	ExportSize int64

	KV        kv.Config
	Keyring   *keyring.Keyring
	Streams   *stream.Streams
	Publisher *stream.Publisher
	Tenants   *tenant.Directory
	Keys      *access.Keys
	Runs      *kv.Bucket[tenant.Run] // the last retention run of each tenant

	DB      *store.DB
	Vault   *vault.Vault
	Readers *reader.Source
	Prover  *proof.Prover
}

// Open creates what is missing. The backend works until ctx ends.
func Open(ctx context.Context, cfg Config) (*Backend, error) {
	b := &Backend{Monitor: monitor.New(cfg.Log), Tuning: cfg.Tuning, Now: cfg.Now, ExportSize: cfg.ExportSize, KV: cfg.KV, DB: cfg.DB}
	b.KV.MarkerLife = b.Tuning.MarkerLife
	if b.Now == nil {
		b.Now = time.Now
	}
	if err := b.openNATS(ctx, cfg); err != nil {
		return nil, err
	}
	anchors, err := kv.OpenBucket[proof.Anchor](ctx, b.KV, proof.AnchorBucket)
	if err != nil {
		return nil, err
	}
	b.Vault = vault.New(b.DB, b.Keyring.Vault)
	b.Prover = &proof.Prover{DB: b.DB, Streams: b.Streams, Keys: b.Keyring.RecordKeys, Verifier: b.Keyring.Trust, Window: b.Tuning.SortWindow,
		IndexGroups: b.Tuning.IndexGroups, IndexTokens: b.Tuning.IndexTokens, Vault: b.Vault, Anchors: anchors, IsTenant: b.Tenants.MayHaveRows}
	b.Readers = &reader.Source{DB: b.DB, Vault: b.Vault, Tenants: b.Tenants, Streams: b.Streams, Expunctions: b.Prover.Expunctions(), PseudonymKey: b.Keyring.Pseudonym}
	return b, nil
}

func (b *Backend) openNATS(ctx context.Context, cfg Config) (err error) {
	if b.Keyring, err = keyring.Open(ctx, b.KV, cfg.Keys); err != nil {
		return err
	}
	b.KV.Key, b.KV.Witness = b.Keyring.Control, b.DB
	recorded := func(id string) (int, error) { return b.Tenants.ShardOf(id) } // nothing asks for a tenant before there are any
	if err := b.DB.Join(ctx, store.Placement{KV: b.KV, Recorded: recorded, Every: b.Tuning.Heartbeat, Log: cfg.Log}); err != nil {
		return err
	}
	if b.DB.IsSharded() {
		cfg.Stream.Shards = b.DB
	}
	if !b.DB.IsAwaited() {
		if err := b.DB.Watch(ctx); err != nil {
			return err
		}
	}
	if err := b.KV.SignOnce(ctx); err != nil {
		return fmt.Errorf("signing the control data of format 1: %w", err)
	}
	cfg.Stream.Key = b.Keyring.Stream
	cfg.Stream.Heartbeat = b.Tuning.Heartbeat
	if b.Streams, err = stream.Open(ctx, b.KV, cfg.Stream); err != nil {
		return err
	}
	if b.Publisher, err = b.Streams.NewPublisher(ctx); err != nil {
		return err
	}
	if b.Tenants, err = tenant.Open(ctx, b.KV, cfg.Log, b.DB.Place); err != nil {
		return err
	}
	if b.Runs, err = kv.OpenBucket[tenant.Run](ctx, b.KV, tenant.RunBucket); err != nil {
		return err
	}
	b.Keys, err = access.OpenKeys(ctx, b.KV, b.DB, cfg.Log)
	return err
}
