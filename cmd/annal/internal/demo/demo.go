// Package demo fills some tenants with made-up activity, through the real pipeline.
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

// Tenant is the one to look at first.
const Tenant = "demo"

// author is the created_by of the events.
const author = "demo"

// A workspace is a tenant of the demo.
type workspace struct {
	id string
	// It has been in use for some days, and was last used idleDays ago.
	days, idleDays int
	// busy is its rate of events beside that of [Tenant].
	busy float64
}

var workspaces = []workspace{{Tenant, 28, 0, 1}, {"demo-retail", 14, 0, 0.25}, {"demo-clinic", 7, 0, 0.1}, {"demo-trial", 12, 10, 0.1}}

// Fill returns once the activity is readable. A log cannot be edited, so a tenant
// that has any producer's events is left as it is, and so is one that has been deleted.
func Fill(ctx context.Context, tenants *tenant.Directory, db *store.DB, gateway submit.Gateway) error {
	events := map[string][]fields{}
	for seed, w := range workspaces {
		if tenants.IsDeleted(w.id) {
			continue
		}
		if err := tenants.Ensure(ctx, w.id); err != nil {
			return err
		}
		count, err := db.Count(ctx, store.Selection{Tenant: w.id, Filter: filter.Not{Node: filter.Is("source", event.OwnSource)}})
		if err != nil {
			return err
		} else if count == 0 {
			events[w.id] = w.activity(gateway.Now(), uint64(seed))
		}
	}
	return send(ctx, gateway, events)
}

func send(ctx context.Context, gateway submit.Gateway, byTenant map[string][]fields) error {
	decoder, err := format.NewDecoder(format.Options{Format: "native"})
	if err != nil {
		return err
	}
	stamper := event.NewStamper(gateway.IDKey)
	for id, events := range byTenant {
		var batch stream.Builder
		batch.Reset(id)
		for _, fields := range events {
			sent, err := json.Marshal(fields)
			if err != nil {
				return err
			}
			var e event.Event
			if err := decoder.Decode(string(sent), &e); err != nil {
				return err
			}
			e.TenantID, e.CreatedBy = id, author
			stamper.Stamp(&e, string(sent), gateway.Now().UnixNano())
			if err := batch.Add(&e); err != nil {
				return err
			}
		}
		if _, err := gateway.Publisher.PublishAndWait(ctx, batch.Sections(), time.Minute); err != nil {
			return err
		}
	}
	return nil
}
