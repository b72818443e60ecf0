package store

import (
	"context"
	"slices"
	"strings"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/ext"

	"github.com/annal-audit/annal/internal/event"
)

// FindIDs calls row for the stored records that have the id of one of events,
// whatever their tenants.
func (db *DB) FindIDs(ctx context.Context, events []*event.Event, row func(*event.Event)) error {
	wanted, err := ext.NewTable("wanted", ext.Column("tenant", "String"), ext.Column("ns", "Int64"), ext.Column("wanted_id", "String"))
	if err != nil {
		return err
	}
	var untimed, tenants []string
	for _, e := range events {
		tenants = append(tenants, e.TenantID)
		if strings.HasPrefix(e.ID, event.UntimedPrefix) {
			untimed = append(untimed, e.ID)
		} else if err := wanted.Append(e.TenantID, e.TS, e.ID); err != nil {
			return err
		}
	}
	var found event.Event
	find := func(ctx context.Context, where string, p Params) error {
		return db.Each(ctx, selectSQL+" FROM events WHERE "+where, append(p, route(slices.Compact(slices.Clone(tenants)))), destinations(&found), func() error {
			row(&found)
			return nil
		})
	}
	for ids := range slices.Chunk(untimed, 4000) {
		var p Params
		where := untimedIn(&p, ids)
		if err := find(ctx, where, p); err != nil {
			return err
		}
	}
	if len(untimed) == len(events) {
		return nil
	}
	// Events with the same id have the same content, and so the same ts.
	return find(clickhouse.Context(ctx, clickhouse.WithExternalTable(wanted)),
		"(tenant_id, ts) IN (SELECT tenant, fromUnixTimestamp64Nano(ns, 'UTC') FROM wanted) AND id IN (SELECT wanted_id FROM wanted)", nil)
}
