package sink

import (
	"cmp"
	"context"
	"embed"
	"fmt"
	"io/fs"
	"regexp"
	"strings"

	"github.com/annal-audit/annal/internal/store"
)

// Each file is one numbered step, which never changes once released. Every
// statement must be harmless when run twice, because processes can race through a
// step and a crash can interrupt one.
//
// A step of a later release must leave the schema usable by the release before, so that processes can be upgraded
// one at a time. It says how far back that goes in the column runs_with of its row in the table migrations.
//
// A step that alters a table also has the CREATE that gives the same result. Only a table's
// latest CREATE is ever run, since a new replica must begin with the shape that the others have.
//
//go:embed migrations/*.sql
var migrations embed.FS

var (
	creates = regexp.MustCompile(`(?m)^CREATE TABLE IF NOT EXISTS (\w+)`)
	views   = regexp.MustCompile(`(?m)^CREATE OR REPLACE VIEW (\w+)`)
	alters  = regexp.MustCompile(`(?m)^ALTER TABLE `)
)

// A step is the statements of one migration.
type step struct {
	name       string
	statements []string
}

// readSteps returns the steps, with each CREATE replaced by its table's latest, and the latest by table or view.
func readSteps() ([]step, map[string]string, error) {
	names, err := fs.Glob(migrations, "migrations/*.sql")
	if err != nil {
		return nil, nil, err
	}
	steps, latest := make([]step, len(names)), map[string]string{}
	for i := len(names) - 1; i >= 0; i-- {
		text, err := migrations.ReadFile(names[i])
		if err != nil {
			return nil, nil, err
		}
		steps[i].name = names[i]
		for statement := range strings.SplitSeq(strings.TrimSuffix(string(text), ";\n"), ";\n") {
			if match := creates.FindStringSubmatch(statement); match != nil {
				statement = cmp.Or(latest[match[1]], statement)
				latest[match[1]] = statement
			} else if match := views.FindStringSubmatch(statement); match != nil {
				latest[match[1]] = cmp.Or(latest[match[1]], statement)
			}
			steps[i].statements = append(steps[i].statements, statement)
		}
	}
	return steps, latest, nil
}

// Migrate brings the database to this release's schema, but for what takes long. The sink does that before it stores anything.
func Migrate(ctx context.Context, db *store.DB) error {
	steps, creations, err := readSteps()
	if err != nil {
		return err
	}
	db.Expect(store.Schema{Version: uint32(len(steps)), Creations: creations})
	return db.EachHolder(ctx, func(ctx context.Context, holder store.Holder) error { return migrate(ctx, holder, steps) })
}

func migrate(ctx context.Context, db store.Holder, steps []step) error {
	if err := db.Define(ctx, "CREATE TABLE IF NOT EXISTS migrations (version UInt32, applied_at DateTime DEFAULT now()) "+
		"ENGINE = ReplacingMergeTree ORDER BY version SETTINGS fsync_after_insert = 1, fsync_part_directory = 1"); err != nil {
		return fmt.Errorf("creating the ClickHouse schema: %w", err)
	}
	var version uint32
	var isNew bool
	if err := db.Each(ctx, "SELECT max(version), toBool(assumeNotNull((SELECT count() = 1 FROM system.tables WHERE database = currentDatabase()))) FROM migrations",
		nil, []any{&version, &isNew}, nil); err != nil {
		return fmt.Errorf("reading the version of the ClickHouse schema: %w", err)
	}
	if int(version) > len(steps) {
		return checkLater(ctx, db, version, len(steps))
	}
	for _, step := range steps[version:] {
		for _, statement := range step.statements {
			if isNew && alters.MatchString(statement) {
				continue
			}
			if err := db.Apply(ctx, statement); err != nil {
				return fmt.Errorf("running %s: %w", step.name, err)
			}
		}
		if err := db.Expose(ctx); err != nil {
			return fmt.Errorf("creating the Distributed tables: %w", err)
		}
		version++
		if err := db.Insert(ctx, "INSERT INTO migrations (version)", [][]any{{version}}); err != nil {
			return fmt.Errorf("recording %s: %w", step.name, err)
		}
	}
	return nil
}

// checkLater refuses a later release's schema, unless that says that this release can use it.
func checkLater(ctx context.Context, db store.Holder, version uint32, known int) error {
	var needed uint32
	query := fmt.Sprint("SELECT toUInt32(max(if(runs_with = 0, version, runs_with))) FROM migrations WHERE version > ", known)
	// A table without that column promises nothing.
	if err := db.Each(ctx, query, nil, []any{&needed}, nil); err != nil || int(needed) > known {
		return fmt.Errorf("the ClickHouse schema has version %d, from a later release of Annal; this one knows %d, so upgrade it", version, known)
	}
	return nil
}
