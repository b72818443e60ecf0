package query

import (
	"encoding/json"
	"errors"
	"net/http"

	"github.com/annal-audit/annal/internal/access"
	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/audit"
	"github.com/annal-audit/annal/internal/evidence/proof"
)

// verify answers with the report. With progress, that is the last of some JSON lines.
func (h *handlers) verify(r *api.Request) error {
	progress, progressErr := api.Bool(r.Query, "progress")
	repair, repairErr := api.Bool(r.Query, "repair")
	writeOff, writeOffErr := api.Bool(r.Query, "write_off")
	switch err := errors.Join(progressErr, repairErr, writeOffErr); {
	case err != nil:
		return err
	case writeOff && !repair:
		return api.Errorf(http.StatusBadRequest, "write_off needs repair")
	case writeOff && r.Who.Kind != access.Operator:
		return r.Deny("auth.org_admin.denied", "writing off vault entries needs the operator key")
	case repair && !r.Who.Has(access.Manage):
		return r.Deny("auth.org_admin.denied", "a repair needs the scope "+string(access.Manage))
	}
	if err := r.BeginStream(); err != nil {
		return err
	}
	check := proof.Check{Tenant: r.Tenant}
	if r.W.Header().Set("Content-Type", jsonLines); progress {
		check.Progress = func(done, total uint64) {
			_ = json.NewEncoder(r.W).Encode(map[string]uint64{"done": done, "total": total})
			_ = http.NewResponseController(r.W).Flush() // if the client has gone, the context ends the work
		}
	}
	report, err := h.prover.Verify(r.Context(), check)
	if err == nil && repair && !report.OK {
		report, err = h.repair(r, check, report, writeOff)
	}
	if err == nil && report.OK {
		_, err = report.Log.CheckpointToKeep(r.Context())
	}
	if err != nil {
		return err
	}
	// The report must get out even if the console cannot be told. The patrol tells it later.
	_ = h.tenants.NoteVerification(r.Context(), r.Tenant.ID, report.OK, report.Partial)
	if progress {
		return json.NewEncoder(r.W).Encode(report)
	}
	return r.JSON(http.StatusOK, report)
}

// repair logs what is wrong before it changes anything, since a repair also removes the traces of an attack.
func (h *handlers) repair(r *api.Request, check proof.Check, found *proof.Report, writeOff bool) (*proof.Report, error) {
	var problems []string
	for _, problem := range found.Problems {
		if problem.Repairable || writeOff {
			problems = append(problems, problem.Detail)
		}
	}
	if len(problems) == 0 {
		return found, nil
	}
	entry := r.Entry(audit.Admin, "admin.log.repair", "repair", "tenant", r.Tenant.ID)
	entry.Details = map[string]any{"problems": problems, "write_off": writeOff}
	if err := r.Record(entry); err != nil {
		return nil, err
	}
	report, err := h.prover.Repair(r.Context(), check, writeOff)
	// Readers may have cached that somebody has no entry.
	return report, errors.Join(err, h.tenants.NoteErasure(r.Context(), r.Tenant.ID))
}
