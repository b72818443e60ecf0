package audit

import (
	"context"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// A tenant's log takes a burst of denials, and then one each interval. Anonymous
// ones have an allowance of their own, so that they cannot crowd out the others.
const (
	denialBurst    = 30
	denialInterval = time.Minute
)

type denialKind struct {
	tenant    string
	anonymous bool
}

type allowance struct {
	*rate.Limiter
	skipped int
}

type denials struct {
	mu         sync.Mutex
	allowances map[denialKind]*allowance
}

func (d *denials) admit(kind denialKind) (skipped int, ok bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.allowances == nil {
		d.allowances = map[denialKind]*allowance{}
	}
	a := d.allowances[kind]
	if a == nil {
		a = &allowance{Limiter: rate.NewLimiter(rate.Every(denialInterval), denialBurst)}
		d.allowances[kind] = a
	}
	if !a.Allow() {
		a.skipped++
		return 0, false
	}
	skipped, a.skipped = a.skipped, 0
	return skipped, true
}

// Denied records a refused request, unless there have been too many. The next one
// that is recorded says how many were not.
func (r *Recorder) Denied(ctx context.Context, entry Entry) {
	if t := r.cfg.Tenants.Get(entry.Tenant); t != nil {
		entry.Tenant = t.ID
	} else {
		entry.Tenant = ""
	}
	skipped, ok := r.denials.admit(denialKind{entry.Tenant, entry.Who == nil})
	if !ok {
		return
	}
	if skipped > 0 {
		entry.Details = map[string]any{"denials_not_recorded": skipped}
	}
	if err := r.Record(context.WithoutCancel(ctx), entry); err != nil {
		r.Print(entry)
	}
}
