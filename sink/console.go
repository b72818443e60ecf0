package sink

import "context"

// PausedDestinations counts those of each tenant that has any, for the operator's console.
func (j *Jobs) PausedDestinations(ctx context.Context) (map[string]int, error) {
	return j.destinations.PausedByTenant(ctx)
}
