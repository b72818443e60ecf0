package admin

import (
	"cmp"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/stream/kv"
	"github.com/annal-audit/annal/internal/tenant"
)

type tenantSummary struct {
	ID        string    `json:"id"`
	Plan      string    `json:"plan"`
	Privacy   string    `json:"privacy"`
	CreatedAt time.Time `json:"created_at"`
	// RemoveAt is when a deleted tenant's data is to go, and RemovedAt when it has.
	DeletedAt time.Time `json:"deleted_at,omitzero"`
	RemoveAt  time.Time `json:"remove_at,omitzero"`
	RemovedAt time.Time `json:"removed_at,omitzero"`
}

func summarize(t *tenant.Tenant) tenantSummary {
	return tenantSummary{t.ID, t.Plan, t.Privacy, t.CreatedAt, t.Deletion.At, t.Deletion.Due, t.Deletion.RemovedAt}
}

func (h *Handlers) createTenant(r *api.Request) error {
	var body struct{ ID, Plan, Privacy string }
	if err := r.Decode(&body); err != nil {
		return err
	}
	t := tenant.New(body.ID)
	t.Plan, t.Privacy = cmp.Or(body.Plan, t.Plan), cmp.Or(body.Privacy, t.Privacy)
	if err := cmp.Or(event.CheckTenantID(t.ID), t.Check()); err != nil {
		return api.BadRequest(err)
	}
	if err := h.Tenants.Create(r.Context(), t); errors.Is(err, kv.ErrConflict) && h.Tenants.IsDeleted(t.ID) {
		return api.Errorf(http.StatusConflict, "the tenant %s has been deleted, and its id cannot be used again", t.ID)
	} else if errors.Is(err, kv.ErrConflict) {
		return api.Errorf(http.StatusConflict, "the tenant %s exists already", t.ID)
	} else if err != nil {
		return err
	}
	if err := r.Changed(r.Entry(audit.Admin, "admin.org.create", "create", "tenant", t.ID)); err != nil {
		return err
	}
	return r.JSON(http.StatusCreated, summarize(t))
}

func getSettings(r *api.Request) error {
	t, err := r.CurrentTenant()
	if err != nil {
		return err
	}
	return r.JSON(http.StatusOK, t.Settings)
}

var errPlan = errors.New("only the operator can set the plan")

func (h *Handlers) patchSettings(r *api.Request) error {
	var patch struct {
		Plan, Privacy, IP *string
		RedactKeys        *[]string `json:"redact_keys"`
		RedactPatterns    *[]string `json:"redact_patterns"`
		Rules             *[]tenant.Rule
	}
	if err := r.Decode(&patch); err != nil {
		return err
	}
	if err := r.TakeTurn(); err != nil { // patterns take time to check
		return err
	}
	entry := r.Entry(audit.Admin, "admin.org.update", "update", "tenant", r.Tenant.ID)
	t, err := h.Tenants.Update(r.Context(), r.Tenant.ID, func(t *tenant.Tenant) error {
		if patch.Plan != nil && !strings.EqualFold(*patch.Plan, t.Plan) && r.Who.Kind != access.Operator {
			return errPlan
		}
		entry.Before = t.Settings
		return t.Change(h.Now(), func() error {
			set(&t.Plan, patch.Plan)
			set(&t.Privacy, patch.Privacy)
			set(&t.IP, patch.IP)
			set(&t.RedactKeys, patch.RedactKeys)
			set(&t.RedactPatterns, patch.RedactPatterns)
			set(&t.Rules, patch.Rules)
			return api.BadRequest(t.Check())
		})
	})
	if errors.Is(err, errPlan) {
		return r.Deny("auth.org_admin.denied", errPlan.Error())
	} else if err != nil {
		return err
	}
	entry.After = t.Settings
	if err := r.Changed(entry); err != nil {
		return err
	}
	return r.JSON(http.StatusOK, t.Settings)
}

func set[T any](field, value *T) {
	if value != nil {
		*field = *value
	}
}
