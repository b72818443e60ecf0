// Package rebuild copies format 1's events to a table with this release's partitions and indexes.
//
// Readers use the old table meanwhile. Nothing writes to it, because the sink and the jobs wait, while events are
// acknowledged and queue in the streams. It keeps no state: the two tables show how far it has come.
package rebuild

import (
	"context"
	"fmt"
	"strings"

	"github.com/annal-audit/annal/internal/lib/monitor"
	"github.com/annal-audit/annal/internal/store"
)

// Config is what a rebuild uses.
type Config struct {
	DB *store.DB
	// Create is the statement that creates the table events.
	Create string
	// Lifetimes returns the column kept_days for each tenant that has a retention.
	Lifetimes func(context.Context) (map[string]int64, error)
	// SliceRows is about how many rows one statement copies.
	SliceRows int
	Progress  *monitor.Progress
}

// Run returns once every server has the new table. It can be stopped anywhere, and run by several processes at once.
func Run(ctx context.Context, cfg Config) error {
	var former []store.Holder
	// Only the copying needs every server.
	holders := cfg.DB.LiveHolders()
	if cfg.DB.Migrating(ctx) != nil {
		holders = cfg.DB.Holders()
	}
	layouts := make([]store.Layout, len(holders))
	for i, holder := range holders {
		var err error
		if layouts[i], err = holder.Layout(ctx); err != nil {
			return fmt.Errorf("listing the tables: %w", err)
		}
		if !layouts[i].Current || layouts[i].Former {
			former = append(former, holder)
		}
		// Every replica needs the table before the first one writes to it.
		if layouts[i].Current || layouts[i].Former {
			continue
		}
		if err := holder.Apply(ctx, strings.Replace(cfg.Create, "IF NOT EXISTS events ", "IF NOT EXISTS "+store.NextEvents+" ", 1)); err != nil {
			return fmt.Errorf("creating the new table: %w", err)
		}
	}
	for i, holder := range holders {
		if err := replace(ctx, cfg, holder, layouts[i]); err != nil {
			return err
		}
	}
	for _, holder := range former {
		if err := tidy(ctx, holder); err != nil {
			return fmt.Errorf("emptying the old table: %w", err)
		}
	}
	cfg.Progress.End()
	return nil
}

// replace gives a server the new table. A process that is late fails at the
// renaming, because the old table stays, empty, under the name that it is given.
func replace(ctx context.Context, cfg Config, holder store.Holder, layout store.Layout) error {
	if layout.Current {
		return nil
	}
	renaming := store.NextEvents + " TO events"
	if !layout.Former {
		renaming = "events TO " + store.FormerEvents + ", " + renaming
		if err := fill(ctx, cfg, holder); err != nil {
			return fmt.Errorf("copying the events: %w", err)
		}
	}
	if err := holder.Define(ctx, "RENAME TABLE "+renaming); err != nil {
		return fmt.Errorf("putting the new table in place: %w", err)
	}
	return nil
}

func fill(ctx context.Context, cfg Config, holder store.Holder) error {
	if holder.Follows() {
		return holder.Define(ctx, "SYSTEM SYNC REPLICA "+store.NextEvents+" LIGHTWEIGHT")
	}
	lifetimes, err := cfg.Lifetimes(ctx)
	if err != nil {
		return err
	}
	return (&copier{Config: cfg, server: holder, lifetimes: lifetimes}).run(ctx)
}

func tidy(ctx context.Context, holder store.Holder) error {
	var rows uint64
	if err := holder.Each(ctx, "SELECT count() FROM "+store.FormerEvents, nil, []any{&rows}, nil); err != nil {
		return err
	}
	// A process that was late may have created the new table once more.
	if err := holder.Define(ctx, "DROP TABLE IF EXISTS "+store.NextEvents); err != nil {
		return err
	}
	if err := holder.Expose(ctx); err != nil || rows == 0 {
		return err
	}
	return holder.Define(ctx, "TRUNCATE TABLE "+store.FormerEvents+" SETTINGS max_table_size_to_drop = 0")
}
