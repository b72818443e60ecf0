package backup

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/annal-audit/annal/internal/evidence/chain"
	"github.com/annal-audit/annal/internal/keyring"
	"github.com/annal-audit/annal/internal/lib/varint"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/stream/kv"
)

// A Reader restores one backup. If that is cut short, it can be done again from the start.
type Reader struct {
	frames
	in    *bufio.Reader
	heads []*chain.Head
}

// Open takes a backup whose header has been read.
func Open(h Header, in *bufio.Reader, master string) (*Reader, error) {
	box, err := keyring.OpenBackup(master, h.Key)
	return &Reader{frames: frames{Header: h, box: box}, in: in}, err
}

func (r *Reader) checkEmpty(ctx context.Context, at kv.Config, db *store.DB) error {
	if db.IsSharded() && db.Shards() < r.Shards {
		return fmt.Errorf("the backup has tenants on %d shards, and the cluster has %d; restore to as many, or to a single server", r.Shards, db.Shards())
	}
	if mark, err := ReadMark(ctx, at); err != nil || mark == (Mark{Unfinished, r.ID}) {
		return err
	}
	if exists, err := keyring.Exists(ctx, at); err != nil || exists {
		return cmp.Or(err, errors.New("the installation is not empty; restore into another folder with --data, or into an empty NATS account"))
	}
	for _, holder := range db.Holders() {
		if has, err := holder.HasEvents(ctx); err != nil || has {
			return cmp.Or(err, fmt.Errorf("the ClickHouse database %s is not empty; name another in --clickhouse", db.Name))
		}
	}
	return nil
}

// Begin writes the control data, which must come before anything opens it.
func (r *Reader) Begin(ctx context.Context, at kv.Config, db *store.DB) error {
	if err := r.checkEmpty(ctx, at, db); err != nil {
		return err
	}
	if err := (Mark{Unfinished, r.ID}).Save(ctx, at); err != nil {
		return err
	}
	for {
		l, content, err := r.read(r.in)
		if err != nil {
			return err
		}
		fields := varint.NewReader(varint.View(content))
		if l.Kind == headsFrame {
			for fields.More() {
				r.heads = append(r.heads, chain.ReadHead(fields))
			}
			return fields.Err()
		}
		var values []kv.Raw
		for fields.More() {
			values = append(values, kv.Raw{Key: fields.String(), Data: []byte(fields.String())})
		}
		if err := cmp.Or(fields.Err(), at.Fill(ctx, l.Name, values)); err != nil {
			return fmt.Errorf("restoring the bucket %s: %w", l.Name, err)
		}
	}
}

// Finish writes the rows and the chain heads, which must come before any stage runs.
func (r *Reader) Finish(ctx context.Context, at kv.Config, db *store.DB, streams *stream.Streams) (Mark, error) {
	if err := db.Empty(ctx); err != nil {
		return Mark{}, err
	}
	for {
		l, content, err := r.read(r.in)
		if err != nil {
			return Mark{}, err
		} else if l.Kind == endFrame {
			break
		}
		if err := db.Load(ctx, l.Name, l.Columns, content); err != nil {
			return Mark{}, fmt.Errorf("restoring the table %s: %w", l.Name, err)
		}
	}
	snapshots := make([]stream.Batch, streams.Partitions)
	for _, head := range r.heads {
		snapshot := &snapshots[streams.Partition(head.Tenant)]
		snapshot.Heads, snapshot.Snapshot = append(snapshot.Heads, head), true
	}
	for partition := range snapshots {
		if !snapshots[partition].Snapshot {
			continue
		}
		sealed, err := streams.WriteSealed(ctx, partition)
		if err == nil {
			_, err = sealed.Append(ctx, &snapshots[partition])
		}
		if err != nil {
			return Mark{}, fmt.Errorf("restoring the chain heads of partition %d: %w", partition, err)
		}
	}
	mark := Mark{Unlogged, r.ID}
	return mark, mark.Save(ctx, at)
}
