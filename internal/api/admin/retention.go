package admin

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/store/filter"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
)

type retention struct {
	Days       int  `json:"retention_days"`
	AutoDelete bool `json:"auto_delete"`
}

func retentionOf(t *tenant.Tenant) retention { return retention{t.RetentionDays(), t.AutoDelete()} }

func (h *Handlers) sendRetention(r *api.Request, t *tenant.Tenant) error {
	reply := struct {
		retention
		GraceUntil time.Time   `json:"grace_until,omitzero"`
		LastRun    *tenant.Run `json:"last_run"`
	}{retention: retentionOf(t)}
	if h.Now().Before(t.Retention.GraceUntil) {
		reply.GraceUntil = t.Retention.GraceUntil
	}
	var err error
	if reply.LastRun, _, err = h.Runs.Get(r.Context(), t.ID); err != nil && !errors.Is(err, kv.ErrNotFound) {
		return err
	}
	return r.JSON(http.StatusOK, reply)
}

func (h *Handlers) getRetention(r *api.Request) error {
	t, err := r.CurrentTenant()
	if err != nil {
		return err
	}
	return h.sendRetention(r, t)
}

func (h *Handlers) putRetention(r *api.Request) error {
	var body struct {
		Days       *int  `json:"retention_days"`
		AutoDelete *bool `json:"auto_delete"`
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	if body.Days == nil && body.AutoDelete == nil {
		return api.Errorf(http.StatusBadRequest, "give retention_days, auto_delete or both")
	}
	t, err := RetentionSetter{h.Tenants, h.Now}.Set(r, body.Days, body.AutoDelete)
	if err != nil {
		return err
	}
	return h.sendRetention(r, t)
}

// A RetentionSetter changes retention, for the native route and for a dialect.
type RetentionSetter struct {
	Tenants *tenant.Directory
	Now     func() time.Time
}

// Set changes what is not nil, and logs that.
func (s RetentionSetter) Set(r *api.Request, days *int, autoDelete *bool) (*tenant.Tenant, error) {
	entry := r.Entry(audit.Admin, "admin.retention.update", "update", "tenant", r.Tenant.ID)
	t, err := s.Tenants.Update(r.Context(), r.Tenant.ID, func(t *tenant.Tenant) error {
		entry.Before = retentionOf(t)
		return t.Change(s.Now(), func() error {
			if autoDelete != nil {
				t.Retention.AutoDelete = autoDelete
			}
			if days == nil {
				return nil
			}
			t.Retention.Days = days
			return api.BadRequest(t.CheckRetention(*days))
		})
	})
	if err != nil {
		return nil, err
	}
	entry.After = retentionOf(t)
	return t, r.Changed(entry)
}

func (h *Handlers) createHold(r *api.Request) error {
	var body struct{ Reason, From string }
	if err := r.Decode(&body); err != nil {
		return err
	}
	if strings.TrimSpace(body.Reason) == "" || len(body.Reason) > 500 {
		return api.Errorf(http.StatusBadRequest, "reason is required, in at most 500 bytes")
	}
	hold := tenant.Hold{ID: uuid.NewString(), Reason: body.Reason, CreatedAt: h.Now().UTC().Truncate(time.Millisecond)}
	if body.From != "" {
		from, _, err := filter.Moment(body.From, time.UTC)
		if err != nil {
			return api.BadRequest(fmt.Errorf("from %w", err))
		}
		hold.From = time.Unix(0, from).UTC()
	}
	if _, err := h.Tenants.Update(r.Context(), r.Tenant.ID, func(t *tenant.Tenant) error {
		if len(t.Holds) >= tenant.MaxHolds {
			return api.Errorf(http.StatusConflict, "there are %d holds, which is the limit", tenant.MaxHolds)
		}
		t.Holds = append(t.Holds, hold)
		return nil
	}); err != nil {
		return err
	}
	entry := r.Entry(audit.Admin, "admin.hold.create", "create", "hold", hold.ID)
	entry.Details = map[string]any{"from": body.From}
	if err := r.Changed(entry); err != nil {
		return err
	}
	return r.JSON(http.StatusCreated, hold)
}

func listHolds(r *api.Request) error {
	t, err := r.CurrentTenant()
	if err != nil {
		return err
	}
	return r.JSON(http.StatusOK, map[string]any{"holds": append([]tenant.Hold{}, t.Holds...)})
}

func (h *Handlers) releaseHold(r *api.Request) error {
	if _, err := h.Tenants.Update(r.Context(), r.Tenant.ID, func(t *tenant.Tenant) error {
		i := slices.IndexFunc(t.Holds, func(h tenant.Hold) bool { return h.ID == r.PathValue("id") })
		if i < 0 {
			return kv.ErrNotFound
		}
		t.Holds = slices.Delete(t.Holds, i, i+1)
		return nil
	}); err != nil {
		return api.NotFound(err, "hold")
	}
	if err := r.Changed(r.Entry(audit.Admin, "admin.hold.release", "release", "hold", r.PathValue("id"))); err != nil {
		return err
	}
	r.W.WriteHeader(http.StatusNoContent)
	return nil
}
