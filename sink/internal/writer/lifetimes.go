package writer

import (
	"cmp"
	"maps"
	"slices"

	"github.com/annal-audit/annal/internal/tenant"
)

// maxLifetimes bounds the parts that one insert makes, since tenants choose their retention.
const maxLifetimes = 12

// lifetimes returns the lifetime under which each tenant's records in some batches are stored.
// If there are too many different ones, those with the fewest records count as unknown.
func lifetimes(batches []pending, of func(tenant string) uint16) func(tenant string) uint16 {
	days, records := map[string]uint16{}, map[uint16]int{}
	for _, batch := range batches {
		for _, run := range batch.Runs {
			days[run.Tenant] = of(run.Tenant)
			records[days[run.Tenant]] += int(run.Last - run.First + 1)
		}
	}
	delete(records, 0) // what is kept for ever is never mixed with what is not
	commonest := slices.SortedFunc(maps.Keys(records), func(a, b uint16) int { return cmp.Or(records[b]-records[a], int(a)-int(b)) })
	if len(commonest) > maxLifetimes {
		for id, lifetime := range days {
			if lifetime != 0 && !slices.Contains(commonest[:maxLifetimes], lifetime) {
				days[id] = tenant.UnknownLifetime
			}
		}
	}
	return func(tenant string) uint16 { return days[tenant] }
}
