package sink

import (
	"context"
	"embed"
	"fmt"
	"io/fs"
	"strings"

	"github.com/annal-audit/annal/internal/store"
)

// Each file is one numbered step, which never changes once released. Every
// statement must be harmless when run twice, because processes can race through a
// step and a crash can interrupt one.
//
//go:embed migrations/*.sql
var migrations embed.FS

// Migrate brings the database to this release's schema.
func Migrate(ctx context.Context, db *store.DB) error {
	return db.EachHolder(ctx, func(holder store.Holder) error { return migrate(ctx, holder) })
}

func migrate(ctx context.Context, db store.Holder) error {
	if err := db.Define(ctx, "CREATE TABLE IF NOT EXISTS migrations (version UInt32, applied_at DateTime DEFAULT now()) "+
		"ENGINE = ReplacingMergeTree ORDER BY version SETTINGS fsync_after_insert = 1, fsync_part_directory = 1"); err != nil {
		return fmt.Errorf("creating the ClickHouse schema: %w", err)
	}
	var version uint32
	if err := db.Each(ctx, "SELECT max(version) FROM migrations", nil, []any{&version}, nil); err != nil {
		return err
	}
	steps, err := fs.Glob(migrations, "migrations/*.sql")
	if err != nil {
		return err
	}
	if int(version) > len(steps) {
		return fmt.Errorf("the ClickHouse schema has version %d, from a later release of Annal; this one knows %d, so upgrade it", version, len(steps))
	}
	for _, step := range steps[version:] {
		text, err := migrations.ReadFile(step)
		if err != nil {
			return err
		}
		for statement := range strings.SplitSeq(strings.TrimSuffix(string(text), ";\n"), ";\n") {
			if err := db.Apply(ctx, statement); err != nil {
				return fmt.Errorf("running %s: %w", step, err)
			}
		}
		if err := db.Expose(ctx); err != nil {
			return fmt.Errorf("creating the Distributed tables: %w", err)
		}
		version++
		if err := db.Insert(ctx, "INSERT INTO migrations (version)", [][]any{{version}}); err != nil {
			return err
		}
	}
	return nil
}
