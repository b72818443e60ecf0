package scrub

import (
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/privacy/policy"
)

// applyPatterns replaces what the tenant's patterns match. Each reads the text as it came,
// and matches that touch become one mark, so no pattern can multiply what another has written.
func (s *Scrubber) applyPatterns(text string) string {
	var matches [][]int
	for _, pattern := range s.rules.Patterns {
		matches = pattern.Matches(matches, text, s.Spend)
		if len(matches) > len(text) { // twenty patterns can each match every character
			matches = joined(matches)
		}
	}
	matches = slices.DeleteFunc(matches, func(match []int) bool { return match[0] == match[1] })
	if len(matches) == 0 {
		return text
	}
	var out strings.Builder
	done := 0
	for _, match := range joined(widened(matches, text)) {
		out.WriteString(text[done:match[0]])
		out.WriteString(policy.Mark)
		done = match[1]
	}
	return out.String() + text[done:]
}

// widened makes each match that reaches into a mark cover it. Text inside text is read
// again once it is decoded, and by then it can hold marks.
func widened(matches [][]int, text string) [][]int {
	// around returns the start of the mark that a position is inside, or -1.
	around := func(position int) int {
		from := max(0, position-len(policy.Mark)+1)
		at := strings.Index(text[from:min(len(text), position+len(policy.Mark)-1)], policy.Mark)
		if at < 0 {
			return -1
		}
		return from + at
	}
	for _, match := range matches {
		if start := around(match[0]); start >= 0 {
			match[0] = start
		}
		if start := around(match[1]); start >= 0 {
			match[1] = start + len(policy.Mark)
		}
	}
	return matches
}

// joined sorts matches, and makes one of those that touch.
func joined(matches [][]int) [][]int {
	slices.SortFunc(matches, func(a, b []int) int { return a[0] - b[0] })
	kept := matches[:1]
	for _, match := range matches[1:] {
		if last := kept[len(kept)-1]; match[0] <= last[1] {
			last[1] = max(last[1], match[1])
		} else {
			kept = append(kept, match)
		}
	}
	return kept
}
