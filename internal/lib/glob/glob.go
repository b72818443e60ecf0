// Package glob matches the one kind of pattern that Annal has: text in which *
// stands for any run of characters.
package glob

import "strings"

// Match reports whether all of text fits pattern.
func Match(pattern, text string) bool { return Parts(strings.Split(pattern, "*"), text) }

// Parts is Match for a pattern that has been split at its wildcards.
func Parts(parts []string, text string) bool {
	text, ok := strings.CutPrefix(text, parts[0])
	if len(parts) == 1 {
		return ok && text == ""
	}
	for _, part := range parts[1 : len(parts)-1] {
		if ok {
			_, text, ok = strings.Cut(text, part)
		}
	}
	return ok && strings.HasSuffix(text, parts[len(parts)-1])
}
