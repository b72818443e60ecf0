package query

import (
	"fmt"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/annal-audit/annal/internal/api"
	"github.com/annal-audit/annal/internal/store"
	"github.com/annal-audit/annal/query/internal/paging"
)

const (
	maxWait = time.Minute
	// recheck covers an announcement that was lost.
	recheck = 5 * time.Second
)

// parseWait reads seconds, a duration such as 30s, or true.
func parseWait(text string) (time.Duration, error) {
	if wait, known := map[string]time.Duration{"": 0, "false": 0, "true": maxWait / 2}[text]; known {
		return wait, nil
	}
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		text += "s"
	}
	wait, err := time.ParseDuration(text)
	if err != nil || wait < 0 || wait > maxWait {
		return 0, api.Errorf(http.StatusBadRequest, "wait must be a number of seconds from 0 to %.0f", maxWait.Seconds())
	}
	return wait, nil
}

func (h *handlers) feedStart(r *api.Request) (uint64, error) {
	if r.Query.Get("after") == "latest" {
		extent, err := h.db.Extent(r.Context(), store.Selection{Tenant: r.Tenant.ID})
		return extent.Last, err
	}
	after, err := api.Int(r.Query, "after", 0, 0, math.MaxInt64/2)
	return uint64(after), err
}

func (h *handlers) feed(r *api.Request) error {
	n, err := api.Filter(r.Query)
	if err != nil {
		return err
	}
	limit, err := api.Int(r.Query, "limit", 100, 1, paging.MaxLimit)
	if err != nil {
		return err
	}
	wait, err := parseWait(r.Query.Get("wait"))
	if err != nil {
		return err
	}
	if err := r.TakeTurn(); err != nil {
		return err
	}
	after, err := h.feedStart(r)
	if err != nil {
		return err
	}
	v, err := r.Reader()
	if err == nil {
		_, err = v.Select(r.Context(), n) // so that a refusal does not wait for the first event
	}
	if err != nil {
		return err
	}
	var expired uint64
	for deadline := time.Now().Add(wait); ; {
		ring := h.bell.Next(r.Tenant.ID)
		step, err := v.Follow(r.Context(), n, after, int(limit))
		if err != nil {
			return err
		}
		advanced := step.Next > after
		after, expired = step.Next, expired+step.Expired
		if len(step.Events) > 0 || !time.Now().Before(deadline) || !advanced && !h.await(r, ring, deadline) {
			rest := fmt.Sprint(`"next_after":`, after)
			if expired > 0 {
				rest += fmt.Sprint(`,"expired":`, expired)
			}
			if len(step.Events) > 0 {
				if err := r.LogBulkRead(); err != nil {
					return err
				}
			}
			return sendEvents(r, step.Events, rest)
		}
		if err := r.Recheck(); err != nil {
			return err
		}
		if err := r.TakeTurn(); err != nil {
			return err
		}
	}
}

// await reports whether it is worth looking again.
func (h *handlers) await(r *api.Request, ring <-chan struct{}, deadline time.Time) bool {
	r.EndTurn()
	select {
	case <-ring:
	case <-time.After(min(recheck, time.Until(deadline))):
	case <-h.stopping:
		return false
	case <-r.Context().Done():
		return false
	}
	return true
}
