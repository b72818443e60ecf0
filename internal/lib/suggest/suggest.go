// Package suggest finds the name that somebody meant.
package suggest

import (
	"strings"

	"github.com/agnivade/levenshtein"
)

// Nearest returns the known name that is most like name. One that contains it
// counts as close, so that "email" finds "actor_email".
func Nearest(name string, known []string) string {
	name = strings.ToLower(name[:min(len(name), 64)])
	best, least := "", 0
	for _, candidate := range known {
		distance := 2 * levenshtein.ComputeDistance(name, strings.ToLower(candidate))
		if len(name) > 2 && strings.Contains(strings.ToLower(candidate), name) {
			distance = min(distance, 3)
		}
		if best == "" || distance < least {
			best, least = candidate, distance
		}
	}
	return best
}
