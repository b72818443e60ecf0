package backup

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/keyring"
	"github.com/annal-audit/annal/internal/lib/retry"
	"github.com/annal-audit/annal/internal/lib/varint"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
	"github.com/cenkalti/backoff/v4"
)

const (
	drainLimit = 10 * time.Minute
	cutLimit   = 15 * time.Minute
	frameSize  = 4 << 20
)

var (
	// leftOut are the buckets that describe the servers, and the stored exports.
	leftOut = []string{stream.ProgressBucket, store.ClusterBucket, markBucket, "EXPORTS"}
	// atTheCut are those that must agree with the heads. All others are read before, so that no cursor in them is ahead.
	atTheCut = slices.Concat(tenant.Buckets, []string{keyring.Bucket, "SCHEDULE"})
)

// A Writer writes backups.
type Writer struct {
	KV      kv.Config
	DB      *store.DB
	Streams *stream.Streams
	Keyring *keyring.Keyring
}

// A cut is the installation at one moment.
type cut struct {
	heads    map[string]*chain.Head
	buckets  map[string][]byte
	snapshot *store.Snapshot
}

// Write writes every event that has been acknowledged so far, with all that belongs to it. It writes nothing until those are readable.
func (w *Writer) Write(ctx context.Context, out io.Writer) error {
	f, err := w.begin(ctx)
	if err != nil {
		return err
	}
	if err := json.NewEncoder(out).Encode(f.Header); err != nil {
		return err
	}
	if err := w.writeBuckets(ctx, f, out); err != nil {
		return fmt.Errorf("copying the control data: %w", err)
	}
	var c *cut
	if err := retry.For(ctx, cutLimit, func() (err error) {
		if c, err = w.cut(ctx); err != nil && !errors.Is(err, errMoved) {
			return backoff.Permanent(err)
		}
		return err
	}); err != nil {
		return err
	}
	defer c.snapshot.Close()
	if wrapped, err := w.Keyring.Wrapped(ctx); err != nil || !bytes.Equal(wrapped, f.Key) {
		return cmp.Or(err, errors.New("the master key was rotated during the backup; make another"))
	}
	return c.write(f, out)
}

func (w *Writer) begin(ctx context.Context) (f *frames, err error) {
	f = &frames{Header: Header{Version: version, ID: rand.Text(), Began: time.Now().UTC().Truncate(time.Second), Shards: w.DB.Shards(), Partitions: w.Streams.Partitions}, box: w.Keyring.Backup}
	if len(w.DB.DownShards()) > 0 {
		return nil, stream.ErrStalled
	}
	draining, cancel := context.WithTimeout(ctx, drainLimit)
	defer cancel()
	if err := cmp.Or(w.Streams.Drain(draining), w.DB.Migrating(ctx)); err != nil {
		return nil, err
	}
	raw, err := w.Streams.State(ctx, stream.RawName)
	if err != nil {
		return nil, err
	}
	f.FirstPosition = raw.LastSeq + 1<<32 // with room for what comes during the backup
	f.Key, err = w.Keyring.Wrapped(ctx)
	return f, err
}

func appendValue(dst []byte, value kv.Raw) []byte {
	return varint.AppendString(varint.AppendString(dst, value.Key), string(value.Data))
}

func (w *Writer) writeBuckets(ctx context.Context, f *frames, out io.Writer) error {
	names, err := w.KV.Buckets(ctx)
	if err != nil {
		return err
	}
	for _, name := range names {
		if slices.Contains(leftOut, name) || slices.Contains(atTheCut, name) {
			continue
		}
		var data []byte
		flush := func() error {
			defer func() { data = data[:0] }()
			return f.write(out, label{Kind: valuesFrame, Name: name}, data)
		}
		if err := w.KV.Dump(ctx, name, func(value kv.Raw) error {
			if data = appendValue(data, value); len(data) < frameSize {
				return nil
			}
			return flush()
		}); err != nil {
			return err
		}
		if err := flush(); err != nil {
			return err
		}
	}
	return nil
}

func (w *Writer) heads(ctx context.Context) (map[string]*chain.Head, error) {
	heads := map[string]*chain.Head{}
	for partition := range w.Streams.Partitions {
		if err := w.Streams.FeedHeads(partition, nil).Poll(ctx, func(head stream.SignedHead) { heads[head.Tenant] = head.Head }); err != nil {
			return nil, err
		}
	}
	return heads, nil
}

var errMoved = errors.New("records kept being expired or expunged while the backup began")

// cut reads the heads first, so every row up to them is there, unless it has been removed since. That it checks afterwards.
func (w *Writer) cut(ctx context.Context) (c *cut, err error) {
	c = &cut{buckets: map[string][]byte{}}
	if c.heads, err = w.heads(ctx); err != nil {
		return nil, err
	}
	for _, name := range atTheCut {
		if err := w.KV.Dump(ctx, name, func(value kv.Raw) error {
			c.buckets[name] = appendValue(c.buckets[name], value)
			return nil
		}); err != nil {
			return nil, err
		}
	}
	if c.snapshot, err = w.DB.Snapshot(ctx); err != nil {
		return nil, err
	}
	if err := w.checkUnmoved(ctx, c); err != nil {
		c.snapshot.Close()
		return nil, err
	}
	return c, nil
}

func (w *Writer) checkUnmoved(ctx context.Context, c *cut) error {
	now, err := w.heads(ctx)
	if err != nil {
		return err
	}
	expunged, err := w.DB.LastExpungings(ctx)
	if err != nil {
		return err
	}
	for id, head := range now {
		if before := cmp.Or(c.heads[id], &chain.Head{}); head.Expired != before.Expired || before.Size < expunged[id] && expunged[id] <= head.Size {
			return errMoved
		}
	}
	return nil
}

func (c *cut) write(f *frames, out io.Writer) error {
	for _, name := range atTheCut {
		if err := f.write(out, label{Kind: valuesFrame, Name: name}, c.buckets[name]); err != nil {
			return err
		}
	}
	var heads []byte
	for _, head := range c.heads {
		heads = head.AppendBinary(heads)
	}
	if err := f.write(out, label{Kind: headsFrame}, heads); err != nil {
		return err
	}
	size := func(id string) uint64 { return cmp.Or(c.heads[id], &chain.Head{}).Size }
	if err := c.snapshot.Read(size, func(table string, columns []store.Column, rows []byte) error {
		return f.write(out, label{rowsFrame, table, columns}, rows)
	}); err != nil {
		return err
	}
	return f.write(out, label{Kind: endFrame}, nil)
}
