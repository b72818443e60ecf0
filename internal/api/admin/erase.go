package admin

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
)

const (
	eraseLimit = 10 * time.Minute
	// An erasure rewrites a part of the vault, so few run at a time, and one of each tenant.
	allErasures = 4
	erasureWait = 30 * time.Second
)

func (h *Handlers) erase(r *api.Request) error {
	var body struct {
		Email   string
		ActorID string `json:"actor_id"`
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	if body.Email = strings.TrimSpace(body.Email); (body.Email == "") == (body.ActorID == "") {
		return api.Errorf(http.StatusBadRequest, "give either email or actor_id")
	}
	if !h.erasures.EnterWithin(r.Context(), erasureWait, r.Tenant.ID, 1) {
		return api.Errorf(http.StatusTooManyRequests, "a tenant erases one person at a time, and this request has waited %s for its turn", erasureWait)
	}
	defer h.erasures.Leave(r.Tenant.ID, 1)
	// An event that is still on its way would put the person back in the vault.
	if err := h.Publisher.AwaitReadable(r.Context(), r.Tenant.ID); err != nil {
		return err
	}
	pseudonyms, similar, err := h.Vault.Person(r.Context(), r.Tenant.ID, body.Email, body.ActorID)
	if err != nil {
		return err
	}
	if t, err := r.CurrentTenant(); err != nil {
		return err
	} else if len(t.Holds) > 0 {
		return api.Errorf(http.StatusConflict, "a legal hold stops erasure until it is released")
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), eraseLimit)
	defer cancel()
	if err := h.Vault.Erase(ctx, r.Tenant.ID, pseudonyms); err != nil {
		return err
	}
	// This is done even if nothing was found, so that repeating a failed erasure completes it.
	if err := h.Tenants.NoteErasure(ctx, r.Tenant.ID); err != nil {
		return err
	}
	entry := r.Entry(audit.Delete, "identity.erase", "erase", "identity", "")
	entry.Details = map[string]any{"resource_count": len(pseudonyms), "entries": h.Vault.Marks(r.Tenant.ID, pseudonyms...)}
	if err := r.Changed(entry); err != nil {
		return err
	}
	reply := map[string]any{"erased": len(pseudonyms)}
	if similar > 0 {
		reply["similar"] = similar
	}
	if len(pseudonyms) == 0 {
		reply["detail"] = "nobody was erased: the vault has no address or name of that person in this tenant. They were never named, have been erased already, or were sealed under the strict profile"
	}
	return r.JSON(http.StatusOK, reply)
}
