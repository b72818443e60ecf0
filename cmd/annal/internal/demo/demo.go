// Package demo fills a tenant with made-up activity, through the real pipeline.
package demo

import (
	"context"
	"encoding/json"
	"time"

	"github.com/annal-audit/annal/internal/api/submit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/event/format"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/stream"
	"github.com/annal-audit/annal/internal/tenant"
)

// Tenant is where the activity goes.
const Tenant = "demo"

// Fill returns once the activity is readable. A log cannot be edited, so a tenant
// that has any producer's events is left as it is.
func Fill(ctx context.Context, tenants *tenant.Directory, db *store.DB, gateway submit.Gateway) error {
	if err := tenants.Ensure(ctx, Tenant); err != nil {
		return err
	}
	extent, err := db.Extent(ctx, store.Selection{Tenant: Tenant}.And(filter.Not{Node: filter.Equal{Target: filter.Field("source"), Value: "annal"}}))
	if err != nil || extent.Count > 0 {
		return err
	}
	decoder, err := format.NewDecoder(format.Options{Format: "native"})
	if err != nil {
		return err
	}
	var batch stream.Builder
	batch.Reset(Tenant)
	stamper, now := event.NewStamper(gateway.IDKey), gateway.Now()
	for _, fields := range activity(now) {
		sent, err := json.Marshal(fields)
		if err != nil {
			return err
		}
		var e event.Event
		if err := decoder.Decode(string(sent), &e); err != nil {
			return err
		}
		e.TenantID, e.CreatedBy = Tenant, "demo"
		stamper.Stamp(&e, string(sent), now.UnixNano())
		if err := batch.Add(&e); err != nil {
			return err
		}
	}
	_, err = gateway.Publisher.PublishAndWait(ctx, batch.Sections(), time.Minute)
	return err
}
