package node

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"

	"github.com/annal-audit/annal/internal/keyring"
	"github.com/annal-audit/annal/internal/node/chserver"
	"github.com/annal-audit/annal/internal/node/datadir"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/sink"
)

// openClickHouse goes on without a server that is down if mayWait is set. [Node.awaitClickHouse] must then follow.
func (n *Node) openClickHouse(ctx context.Context, mayWait bool) (_ *store.DB, err error) {
	dsn := n.cfg.ClickHouse
	if dsn == "" {
		cfg := n.cfg.Engine
		cfg.Dir, cfg.Log, cfg.Password = n.Dir.Path(datadir.ClickHouse), n.cfg.Log, rand.Text()
		// A dashboard keeps this password, so it stays the same from start to start.
		cfg.ReaderPassword = hex.EncodeToString(keyring.Derive(n.cfg.Keys.Master, "clickhouse reader")[:16])
		if cfg.Library == "" {
			if cfg.Library, err = chserver.Fetch(ctx, n.cfg.Download); err != nil {
				return nil, err
			}
		}
		if n.Engine, err = chserver.Start(ctx, cfg); err != nil {
			return nil, err
		}
		n.atStop(n.Engine.Stop)
		dsn, n.ClickHouse = n.Engine.DSN(), n.Engine.DSN()
		n.Reader, n.ReaderHTTP = n.Engine.ReaderDSNs()
	}
	db, err := store.New(store.Config{DSN: dsn, Cluster: n.cfg.Cluster, CA: n.cfg.ClickHouseCA, Cert: n.cfg.ClickHouseCert, Key: n.cfg.ClickHouseKey})
	if err != nil {
		return nil, err
	}
	n.atStop(func() { _ = db.Close() })
	if err = prepareClickHouse(ctx, db); errors.Is(err, store.ErrNoServer) && mayWait {
		n.cfg.Log.Warn("ClickHouse does not answer; taking events without it, and trying again", "error", err)
		n.clickHouseIsReady, err = db.Await(), nil
	}
	return db, err
}

func prepareClickHouse(ctx context.Context, db *store.DB) error {
	if err := db.Connect(ctx); err != nil {
		return err
	}
	return sink.Migrate(ctx, db)
}

// awaitClickHouse reports false if ctx ends first.
func (n *Node) awaitClickHouse(ctx context.Context) bool {
	waiting, done := context.WithCancel(ctx)
	defer done()
	for b := n.Backend; b.DB.IsAwaited() && ctx.Err() == nil; {
		b.Monitor.KeepRunning(waiting, "clickhouse", func(context.Context) error {
			if err := prepareClickHouse(ctx, b.DB); err != nil {
				return err
			}
			if err := b.DB.Watch(ctx); err != nil {
				return err
			}
			n.clickHouseIsReady()
			done()
			return nil
		})
	}
	return ctx.Err() == nil
}
