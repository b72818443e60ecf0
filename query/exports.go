package query

import (
	"net/http"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/query/internal/export"
)

func streamExport(r *api.Request) error {
	plan, err := export.NativePlan(r.Query)
	if err != nil {
		return err
	}
	return plan.Stream(r)
}

// queueExport takes its parameters from the query string, from a JSON body, or from both.
func queueExport(jobs *export.Jobs) func(*api.Request) error {
	return func(r *api.Request) error {
		query, err := r.QueryAndBody()
		if err != nil {
			return err
		}
		status, err := jobs.Queue(r, export.Native, query)
		if err != nil {
			return err
		}
		return r.JSON(http.StatusAccepted, status)
	}
}
