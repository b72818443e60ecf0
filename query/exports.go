package query

import (
	"net/http"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/query/internal/export"
)

func (h *handlers) streamExport(r *api.Request) error {
	plan, err := export.NativePlan(r.Query)
	if err != nil {
		return err
	}
	return h.exports.Stream(r, plan)
}

// queueExport takes its parameters from the query string, from a JSON body, or from both.
func (h *handlers) queueExport(r *api.Request) error {
	query, err := r.QueryAndBody()
	if err != nil {
		return err
	}
	status, err := h.exports.Queue(r, export.Native, query)
	if err != nil {
		return err
	}
	return r.JSON(http.StatusAccepted, status)
}
