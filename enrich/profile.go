package enrich

import (
	"sync"

	"github.com/annal-audit/annal/enrich/internal/rate"
	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/tenant"
)

// maxProfileWeight bounds the profiles in memory, at about 100 bytes a unit.
const maxProfileWeight = 500_000

// A profile is a tenant's settings, ready for use. It never changes.
type profile struct {
	tenant *tenant.Tenant
	policy *policy.Policy
	rules  []rate.Rule
}

func (p *profile) weight() int {
	weight := 4 + len(p.rules) + len(p.policy.Keys)
	for _, pattern := range p.policy.Patterns {
		weight += 10 + pattern.Size
	}
	return weight
}

// profiles caches them for all partitions.
type profiles struct {
	mu     sync.Mutex
	known  map[string]*profile
	weight int
}

func (ps *profiles) of(t *tenant.Tenant) (*profile, error) {
	ps.mu.Lock()
	known := ps.known[t.ID]
	ps.mu.Unlock()
	if known != nil && known.tenant == t {
		return known, nil
	}
	var compiled []*policy.Pattern
	if known != nil {
		compiled = known.policy.Patterns
	}
	rules, err := t.Policy(compiled)
	if err != nil {
		return nil, err
	}
	p := &profile{t, rules, rate.Compile(t.Rules)}

	ps.mu.Lock()
	defer ps.mu.Unlock()
	ps.forget(t.ID)
	for id := range ps.known { // in random order
		if ps.weight+p.weight() <= maxProfileWeight {
			break
		}
		ps.forget(id)
	}
	ps.known[t.ID] = p
	ps.weight += p.weight()
	return p, nil
}

func (ps *profiles) forget(id string) {
	if p := ps.known[id]; p != nil {
		ps.weight -= p.weight()
		delete(ps.known, id)
	}
}
