package retention

import (
	"net/http"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/tenant"
)

// Route runs a pass for the operator.
func (j *Job) Route(tenants *tenant.Directory) api.Route {
	return api.Route{Method: http.MethodPost, Path: "/v1/retention/run", Params: []string{"dry_run", "tenant"}, Handle: func(r *api.Request) error {
		dryRun, err := api.Bool(r.Query, "dry_run")
		if err != nil {
			return err
		}
		only := r.Query.Get("tenant")
		if _, err := tenants.Find(r.Context(), only); only != "" && err != nil {
			return api.NotFound(err, "tenant")
		}
		expiries, err := j.Run(r.Context(), Options{Only: only, AtOnce: true, DryRun: dryRun})
		if err != nil {
			return err
		}
		return r.JSON(http.StatusOK, map[string]any{"expiries": expiries})
	}}
}
