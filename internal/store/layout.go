package store

import (
	"context"
	"errors"

	"github.com/ClickHouse/clickhouse-go/v2"
)

// ErrMigrating refuses a change to the events while they are being copied.
var ErrMigrating = errors.New("the events are being copied to a new table after an upgrade; /readyz has the progress")

// A Layout says which tables of events a server has.
type Layout struct {
	// Current says that the table events has this release's partitions.
	Current bool
	// Next and Former say that [NextEvents] and [FormerEvents] exist.
	Next, Former bool
}

// Layout looks at the tables.
func (h Holder) Layout(ctx context.Context) (l Layout, err error) {
	query := "SELECT toBool(countIf(name = 'events' AND partition_key LIKE '%kept_days%')), toBool(countIf(name = '" + NextEvents + "')), " +
		"toBool(countIf(name = '" + FormerEvents + "')) FROM system.tables WHERE database = currentDatabase()"
	err = h.Each(ctx, query, nil, []any{&l.Current, &l.Next, &l.Former}, nil)
	return l, err
}

// Migrating returns [ErrMigrating] unless every server that answers has this release's table of events.
func (db *DB) Migrating(ctx context.Context) error {
	if db.IsAwaited() {
		return ErrUnavailable
	}
	for _, holder := range db.LiveHolders() {
		if layout, err := holder.Layout(ctx); err != nil {
			return err
		} else if !layout.Current {
			return ErrMigrating
		}
	}
	return nil
}

// ExecAlone is [DB.Exec] for a statement that must not run twice at once. The server refuses it while another has its id.
func (db *DB) ExecAlone(ctx context.Context, id, statement string, p Params) error {
	return db.Exec(clickhouse.Context(ctx, clickhouse.WithQueryID(id+"-"+db.Name)), statement, p)
}
