package workos

import (
	"net/http"
	"regexp"
	"strconv"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/tenant"
)

var period = regexp.MustCompile(`^(?:([1-9]|1[01])_MONTHS?|([1-9]|10)_YEARS?)$`)

// daysOf returns the length of a period such as 3_MONTHS, or 0 if it is none.
func daysOf(text string) int {
	m := period.FindStringSubmatch(text)
	if m == nil {
		return 0
	}
	months, _ := strconv.Atoi(m[1])
	years, _ := strconv.Atoi(m[2])
	return 30*months + 365*years
}

// sendRetention has null for a tenant that keeps its events for ever.
func sendRetention(r *api.Request, t *tenant.Tenant) error {
	var days *int
	if t.RetentionDays() > 0 && t.AutoDelete() {
		days = new(t.RetentionDays())
	}
	return r.JSON(http.StatusOK, map[string]any{"retention_period_in_days": days})
}

func getRetention(r *api.Request) error {
	t, err := r.CurrentTenant()
	if err != nil {
		return err
	}
	return sendRetention(r, t)
}

func (h *handlers) putRetention(r *api.Request) error {
	var body struct {
		Period string `json:"retention_period"`
		Days   int    `json:"retention_period_in_days"` // as older SDKs send it
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	days := body.Days
	if body.Period != "" {
		days = daysOf(body.Period)
	}
	if days < 1 {
		var faults fieldFaults
		faults.add("retention_period", "must be 1_MONTH to 11_MONTHS, or 1_YEAR to 10_YEARS")
		return faults.send(r)
	}
	// In this API a period is always enforced.
	t, err := h.Retention.Set(r, &days, new(true))
	if err != nil {
		return err
	}
	return sendRetention(r, t)
}
