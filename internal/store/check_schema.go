package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// A Schema is what this release creates.
type Schema struct {
	// Version counts its migrations.
	Version uint32
	// Creations has the statement for each table and view, by its name.
	Creations map[string]string
}

// Expect comes before any check.
func (db *DB) Expect(schema Schema) { db.schema = schema }

// ErrLaterSchema reports that a process is too old to tell a later release's schema from tampering.
var ErrLaterSchema = errors.New("the ClickHouse schema is from a later release of Annal; verify through a process that has been upgraded")

// CheckSchema holds the tables and views on a tenant's servers against what this release creates.
func (db *DB) CheckSchema(ctx context.Context, tenant string) (flaws []Flaw, err error) {
	for _, holder := range db.LiveHolders(tenant) {
		var version uint32
		found, err := holder.checkSchema(ctx, db.schema.Creations)
		if err == nil && len(found) > 0 {
			err = holder.Each(ctx, "SELECT max(version) FROM migrations", nil, []any{&version}, nil)
		}
		if err != nil {
			return nil, err
		} else if version > db.schema.Version {
			return nil, ErrLaterSchema
		}
		flaws = append(flaws, found...)
	}
	return flaws, nil
}

func (h Holder) checkSchema(ctx context.Context, creations map[string]string) (flaws []Flaw, err error) {
	var p Params
	var name, want, got string
	var pairs []string
	for name, statement := range creations {
		pairs = append(pairs, "("+p.Text(name)+", "+p.Text(statement)+")")
	}
	// Both are formatted by the same server, so they differ only where their meaning may.
	query := "SELECT wanted.1 AS name, formatQuerySingleLine(wanted.2), if(empty(create_table_query), '', ifNull(formatQuerySingleLineOrNull(create_table_query), '')) " +
		"FROM (SELECT arrayJoin([" + strings.Join(pairs, ", ") + "]) AS wanted) AS w LEFT JOIN " +
		"(SELECT name AS found, create_table_query FROM system.tables WHERE database = currentDatabase()) AS t ON wanted.1 = found ORDER BY name"
	if err := h.Each(ctx, query, p, []any{&name, &want, &got}, func() error {
		flaws = append(flaws, h.compare(name, creations[name], parseDefinition(want, h.Name), parseDefinition(got, h.Name))...)
		return nil
	}); err != nil || h.front == nil {
		return flaws, err
	}
	p = nil
	query = "SELECT name, engine_full FROM system.tables WHERE database = " + p.Text(h.frontName())
	err = h.Each(ctx, query, p, []any{&name, &got}, func() error {
		if creations[name] != "" && got != h.distributed(name) {
			flaws = append(flaws, Flaw{Detail: "the table " + name + " does not lead to the shards' tables any more", Repair: h.Expose})
		}
		return nil
	})
	return flaws, err
}

func (h Holder) compare(table, creation string, want, got definition) (flaws []Flaw) {
	switch {
	case want.frame != got.frame && len(want.elements) == 0:
		return []Flaw{{Detail: "the view " + table + " was replaced or dropped", Repair: func(ctx context.Context) error {
			if err := h.Define(ctx, "DROP TABLE IF EXISTS "+table); err != nil {
				return err
			}
			return h.Define(ctx, creation)
		}}}
	case want.frame != got.frame:
		return []Flaw{{Detail: "the table " + table + " was replaced or dropped: its engine or its keys are not Annal's"}}
	}
	all := maps.Clone(got.elements)
	maps.Copy(all, want.elements)
	for _, element := range slices.Sorted(maps.Keys(all)) {
		wanted := want.elements[element]
		if wanted == got.elements[element] {
			continue
		}
		kind, name, _ := strings.Cut(element, " ")
		flaw := Flaw{Detail: fmt.Sprintf("the %s %s of the table %s was added, changed or dropped", kind, rawjson.Excerpt(name), table)}
		if kind != "column" && databaseName.MatchString(name) {
			changes := []string{"DROP " + kind + " IF EXISTS " + name}
			if wanted != "" {
				changes = append(changes, "ADD "+wanted, "MATERIALIZE "+kind+" "+name)
			}
			flaw.Repair = func(ctx context.Context) error { return h.alter(ctx, table, changes...) }
		}
		flaws = append(flaws, flaw)
	}
	return flaws
}
