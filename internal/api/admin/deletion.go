package admin

import (
	"errors"
	"net/http"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/tenant"
)

func (h *Handlers) deleteTenant(r *api.Request) error {
	atOnce, err := api.Bool(r.Query, "now")
	if err != nil {
		return err
	}
	return h.changeDeletion(r, http.StatusAccepted, "delete", func(t *tenant.Tenant) error { return t.Delete(h.Now(), atOnce) })
}

func (h *Handlers) undeleteTenant(r *api.Request) error {
	return h.changeDeletion(r, http.StatusOK, "undelete", (*tenant.Tenant).Undelete)
}

// changeDeletion logs a change in the installation's log, and in the tenant's while that goes on.
func (h *Handlers) changeDeletion(r *api.Request, status int, operation string, change func(*tenant.Tenant) error) error {
	id := r.PathValue("tenant")
	if id == event.OwnTenant {
		return api.Errorf(http.StatusForbidden, "the installation's own log cannot be deleted")
	}
	var before tenant.Deletion
	t, err := h.Tenants.Update(r.Context(), id, func(t *tenant.Tenant) error {
		before = t.Deletion
		return change(t)
	})
	switch {
	case errors.Is(err, tenant.ErrHeld), errors.Is(err, tenant.ErrNotDeleted):
		return api.Errorf(http.StatusConflict, "%v", err)
	case errors.Is(err, tenant.ErrRemoved):
		return api.Errorf(http.StatusGone, "%v", err)
	case err != nil:
		return api.NotFound(err, "tenant")
	case t.Deletion == before:
		return r.JSON(status, summarize(t))
	}
	entry := r.Entry(audit.Admin, "admin.org."+operation, operation, "tenant", id)
	if t.IsDeleted() {
		entry.Details = map[string]any{"remove_at": t.Deletion.Due, tenant.ForGood: t.Deletion.IsRemoving}
	}
	err = r.Changed(entry)
	if entry.Tenant = id; err == nil && !t.Deletion.IsRemoving {
		err = r.Changed(entry)
	}
	if err != nil {
		return err
	}
	return r.JSON(status, summarize(t))
}
