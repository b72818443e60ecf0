package deliver

import "context"

// PausedByTenant counts the paused destinations of each tenant that has any.
func (d *Destinations) PausedByTenant(ctx context.Context) (map[string]int, error) {
	if err := d.all.Sync(ctx); err != nil {
		return nil, err
	}
	counts := map[string]int{}
	for _, dest := range d.all.All() {
		if dest.Paused != "" {
			counts[dest.Grant.Tenant]++
		}
	}
	return counts, nil
}
