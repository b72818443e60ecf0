package node

import (
	"context"
	"errors"
	"io"
	"os"
	"time"

	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/node/backup"
	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/stream/kv"
	"golang.org/x/sync/errgroup"
)

// LogRestore tells every tenant that its log goes on from a backup, if that is so and
// has not been said. It extends the chains, so an archive must be followed first.
func (n *Node) LogRestore(ctx context.Context) error {
	fromFolder, logged := n.Dir.Restored()
	if n.restore.Stage != backup.Unlogged && !fromFolder {
		return nil
	}
	tenants, err := n.Backend.Tenants.List(ctx)
	if err != nil {
		return err
	}
	var recording errgroup.Group
	recording.SetLimit(256) // they share messages, and so the fsyncs
	for _, t := range tenants {
		recording.Go(func() error {
			return n.Recorder.Record(ctx, audit.Entry{Tenant: t.ID, Action: "admin.restore", Category: audit.Admin, Operation: "restore", ResourceType: "backup"})
		})
	}
	if err := recording.Wait(); err != nil {
		return err
	}
	if fromFolder {
		return logged()
	}
	return backup.Mark{}.Save(ctx, n.Backend.KV)
}

var errCutShort = errors.New("a restore of this installation was cut short; run the same annal restore again")

// beginRestore writes the backup's control data, if there is a backup. Otherwise it refuses an installation whose restore was cut short.
func (n *Node) beginRestore(ctx context.Context, at kv.Config, db *store.DB) (err error) {
	if n.restore, err = backup.ReadMark(ctx, at); err != nil {
		return err
	}
	if n.cfg.Restore == nil && n.restore.Stage == backup.Unfinished {
		return errCutShort
	} else if n.cfg.Restore == nil {
		return nil
	}
	n.cfg.Stream.FirstPosition = n.cfg.Restore.FirstPosition
	if err := n.cfg.Restore.Begin(ctx, at, db); err != nil || n.Dir == "" {
		return err
	}
	return os.RemoveAll(n.Dir.Path(datadir.Restoring))
}

func (n *Node) finishRestore(ctx context.Context) (err error) {
	if b := n.Backend; n.cfg.Restore != nil {
		n.restore, err = n.cfg.Restore.Finish(ctx, b.KV, b.DB, b.Streams)
	}
	return err
}

// Backup opens an installation, and writes its backup. Beside processes on external servers it runs no stage of its own.
func Backup(ctx context.Context, cfg Config, out io.Writer) error {
	write := func(n *Node) error {
		if err := n.Recorder.Record(ctx, audit.Entry{Action: "admin.backup", Category: audit.Export, Operation: "create", ResourceType: "backup"}); err != nil {
			return err
		}
		return n.Backup().Write(ctx, out)
	}
	if cfg.NATS.URL != "" {
		isRunning := false
		err := maintain(ctx, cfg, func(n *Node) error {
			probing, cancel := context.WithTimeout(ctx, 2*time.Second)
			defer cancel()
			_, err := n.Backend.Streams.Head(probing, event.OwnTenant)
			if isRunning = err == nil; !isRunning {
				return nil
			}
			return write(n)
		})
		if err != nil || isRunning {
			return err
		}
	}
	n, err := Start(ctx, cfg)
	if err != nil {
		return err
	}
	defer n.Stop()
	return write(n)
}
