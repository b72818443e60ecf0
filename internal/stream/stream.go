// Package stream owns Annal's use of JetStream: the RAW stream of accepted
// events, the SEALED stream of records, the messages on them, and how processes
// share their partitions. docs/architecture.md explains the guarantees.
package stream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/stream/kv"
)

// Names of the streams and subjects.
const (
	RawName    = "ANNAL_RAW"
	SealedName = "ANNAL_SEALED"
	// EventsSubject, with a tenant id after it, is where producers publish.
	EventsSubject = "annal.events."
)

const (
	// version is the first byte of every internal message, but for batches.
	version = 1
	// batchVersion is that of a batch. Version 1 had no cursors.
	batchVersion = 2
	// MaxPartitions is the most partitions that an installation can have.
	MaxPartitions     = 64
	defaultPartitions = 8
	// defaultSize is the default limit of each stream, in bytes.
	defaultSize = 2 << 30
	// MinSize is the least limit of a stream.
	MinSize = 16 << 20
	// maxMessage keeps a message with its headers under NATS's default limit of 1 MiB.
	maxMessage     = 1<<20 - 4<<10
	requestTimeout = 5 * time.Second
)

// ErrFull reports that a stream has no room. It empties as the stages catch up.
var ErrFull = errors.New("the stream is full")

// Config describes the streams.
type Config struct {
	Partitions int   // fixed at the first start; zero means that number, or 8
	Size       int64 // of each stream; zero means the size it has, or defaultSize
	Key        []byte
	Heartbeat  time.Duration // see [Streams.Share]
	// FirstPosition is where a new RAW starts to count.
	FirstPosition uint64
	// Shards is nil unless ClickHouse is a cluster.
	Shards Shards
}

// Streams is a connection to the streams.
type Streams struct {
	// Partitions is the number of partitions. A tenant is in exactly one.
	Partitions int
	// Size is the limit of each stream in bytes.
	Size int64

	nc        *nats.Conn
	js        jetstream.JetStream
	raw       jetstream.Stream
	key       []byte
	heartbeat time.Duration
	shards    Shards
	// answers starts the subjects on which forwarded messages are acknowledged.
	answers  string
	progress *kv.Bucket[progress]
	tap      tap
	// crewNames has this process's name for each job.
	crewNames sync.Map
}

// Open creates what is missing. Any number of processes may call it at once.
func Open(ctx context.Context, at kv.Config, cfg Config) (*Streams, error) {
	b := &Streams{nc: at.JS.Conn(), js: at.JS, key: cfg.Key, heartbeat: cfg.Heartbeat, shards: cfg.Shards}
	if limit := b.nc.MaxPayload(); limit < 1<<20 {
		return nil, fmt.Errorf("the NATS server's max_payload is %d; Annal needs the default of 1 MiB or more", limit)
	}
	// A new RAW would number its messages from 1, and enrichers would take them for sealed.
	if _, err := b.js.Stream(ctx, SealedName); err == nil {
		if _, err := b.js.Stream(ctx, RawName); errors.Is(err, jetstream.ErrStreamNotFound) {
			return nil, fmt.Errorf("the stream %s has been deleted, or NATS could not open it; restart NATS, and if that does not help restore it from a backup", RawName)
		}
	}
	partitions := cmp.Or(cfg.Partitions, defaultPartitions)
	wanted := jetstream.StreamConfig{Name: RawName, FirstSeq: cfg.FirstPosition, Metadata: map[string]string{"annal.partitions": strconv.Itoa(partitions)}}
	takeEventsFrom(&wanted, EventsSubject, partitions)
	// A direct read is not encoded as JSON, but in a cluster a replica that is behind could answer it.
	wanted.AllowDirect = at.Replicas <= 1
	raw, err := b.ensure(ctx, at, cfg.Size, wanted)
	if err != nil {
		return nil, err
	}
	b.Size = raw.MaxBytes
	if b.raw, err = b.js.Stream(ctx, RawName); err != nil {
		return nil, err
	}
	if b.Partitions, err = strconv.Atoi(raw.Metadata["annal.partitions"]); err != nil {
		return nil, fmt.Errorf("the stream %s was not created by Annal; use another NATS account", RawName)
	}
	if cfg.Partitions != 0 && cfg.Partitions != b.Partitions {
		return nil, fmt.Errorf("this installation has %d partitions, and that cannot change; leave out --partitions", b.Partitions)
	}
	if _, err := b.ensure(ctx, at, cfg.Size, jetstream.StreamConfig{Name: SealedName, Subjects: []string{"annal.sealed.*"}}); err != nil {
		return nil, err
	}
	if _, err := b.ensure(ctx, at, 0, jetstream.StreamConfig{Name: reserveName, Subjects: []string{reserveSubject}, MaxBytes: reserveSize}); err != nil {
		return nil, err
	}
	b.progress, err = kv.OpenBucket[progress](ctx, at, ProgressBucket)
	return b, errors.Join(err, b.returnAnswers())
}

// takeEventsFrom makes RAW store what is published to prefix and a tenant's id.
func takeEventsFrom(raw *jetstream.StreamConfig, prefix string, partitions int) {
	raw.Subjects = []string{prefix + "*", "annal.raw.>"}
	raw.SubjectTransform = &jetstream.SubjectTransformConfig{
		Source:      prefix + "*",
		Destination: fmt.Sprintf("annal.raw.{{partition(%d,1)}}.direct.{{wildcard(1)}}", partitions),
	}
}

// ensure creates a stream that refuses when it is full, and removes nothing by itself.
func (b *Streams) ensure(ctx context.Context, at kv.Config, size int64, cfg jetstream.StreamConfig) (jetstream.StreamConfig, error) {
	cfg.Retention, cfg.Discard, cfg.Storage = jetstream.LimitsPolicy, jetstream.DiscardNew, jetstream.FileStorage
	cfg.MaxBytes, cfg.Replicas, cfg.Duplicates = cmp.Or(size, cfg.MaxBytes, defaultSize), at.Replicas, time.Minute
	var s jetstream.Stream
	err := retry.For(ctx, 15*time.Second, func() (err error) {
		if s, err = b.js.Stream(ctx, cfg.Name); errors.Is(err, jetstream.ErrStreamNotFound) {
			s, err = b.js.CreateStream(ctx, cfg)
		}
		return err
	})
	if err != nil {
		return cfg, fmt.Errorf("creating stream %s of %d MiB (see --stream-size): %w", cfg.Name, cfg.MaxBytes>>20, err)
	}
	info := s.CachedInfo()
	size = cmp.Or(size, info.Config.MaxBytes)
	direct := cfg.AllowDirect && info.Config.Replicas <= 1
	if size == info.Config.MaxBytes && direct == info.Config.AllowDirect {
		return info.Config, nil
	}
	// A limit below the content would make the server drop the oldest messages.
	if uint64(size) < info.State.Bytes {
		return cfg, fmt.Errorf("stream %s holds %d MiB, which is more than --stream-size; let it drain first", cfg.Name, info.State.Bytes>>20)
	}
	cfg = info.Config
	cfg.MaxBytes, cfg.AllowDirect = size, direct
	_, err = b.js.UpdateStream(ctx, cfg)
	return cfg, err
}

// Partition returns a tenant's partition, as the server's subject mapping computes it.
func (b *Streams) Partition(tenant string) int {
	h := fnv.New32a()
	h.Write([]byte(tenant))
	return int(h.Sum32() % uint32(b.Partitions))
}

// State returns how much a stream holds.
func (b *Streams) State(ctx context.Context, name string) (jetstream.StreamState, error) {
	s, err := b.js.Stream(ctx, name)
	if err != nil {
		return jetstream.StreamState{}, err
	}
	return s.CachedInfo().State, nil
}

// last returns the last message on a subject, or nil.
func (b *Streams) last(ctx context.Context, name, subject string) (*jetstream.RawStreamMsg, error) {
	s, err := b.js.Stream(ctx, name)
	if err != nil {
		return nil, err
	}
	msg, err := s.GetLastMsgForSubject(ctx, subject)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return nil, nil
	}
	return msg, err
}

// purge removes the messages on a subject that come before a position.
func (b *Streams) purge(ctx context.Context, name, subject string, before uint64) error {
	if before <= 1 {
		return nil // the server would take these to mean everything
	}
	s, err := b.js.Stream(ctx, name)
	if err != nil {
		return err
	}
	return s.Purge(ctx, jetstream.WithPurgeSubject(subject), jetstream.WithPurgeSequence(before))
}

// publish stores one message and returns its position.
func (b *Streams) publish(ctx context.Context, msg *nats.Msg, options ...jetstream.PublishOpt) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	ack, err := b.js.PublishMsg(ctx, msg, options...)
	const storeFailed, noResources = 10077, 10023
	if refusal, ok := errors.AsType[*jetstream.APIError](err); ok && (refusal.ErrorCode == storeFailed || refusal.ErrorCode == noResources) {
		return 0, fmt.Errorf("%w: %s", ErrFull, refusal.Description)
	} else if err != nil {
		return 0, err
	}
	return ack.Sequence, nil
}
