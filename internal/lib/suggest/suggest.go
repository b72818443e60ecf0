// Package suggest finds the name that somebody meant.
package suggest

import (
	"slices"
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

// Close is [Nearest] among names of which none need be the one. It returns "" unless a slip of the hand can explain the difference.
func Close(name string, known []string) string {
	const longest = 64
	plain := strings.NewReplacer("_", "", "-", "", " ", "").Replace
	name = plain(strings.ToLower(name))
	best, least := "", min(3, len(name)/4+1)+1
	for _, candidate := range known {
		if len(name) > longest || len(candidate) > longest {
			continue
		}
		other := plain(strings.ToLower(candidate))
		distance := levenshtein.ComputeDistance(name, other)
		if distance == 2 && slices.Equal(slices.Sorted(slices.Values([]byte(name))), slices.Sorted(slices.Values([]byte(other)))) {
			distance = 1 // two letters have changed places
		}
		if distance < min(least, len(name)) {
			best, least = candidate, distance
		}
	}
	return best
}
