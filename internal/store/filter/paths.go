package filter

import (
	"slices"
	"strings"
	"unicode"
)

// maxPathUses bounds the look-ups after a search that has found nothing.
const maxPathUses = 3

// A PathUse is a place where a query names a path into JSON.
type PathUse struct {
	Target
	query      string
	start, end int
}

// checkPath comes after the name of a target, which began at start.
func (p *parser) checkPath(start int, name string, t Target) {
	head, path, _ := strings.Cut(name, ".")
	if lower := strings.ToLower(path); lower != path {
		p.guess(start, start+len(name), "the keys of a path match only in their own letter case", head+"."+lower)
	}
	isListed := slices.ContainsFunc(p.Paths, func(use PathUse) bool { return use.String() == t.String() })
	if len(t.Path) > 0 && !isListed && len(p.Paths) < maxPathUses {
		p.Paths = append(p.Paths, PathUse{t, p.text, start, start + len(name)})
	}
}

// Unknown is the warning that no event has the path. meant is one that some have, or nil.
func (use PathUse) Unknown(meant []string) Warning {
	var better string
	if len(meant) > 0 && !strings.Contains(strings.Join(meant, ""), `"`) { // which no path can spell
		better = use.Field.Name
		for _, key := range meant {
			better += writtenStep(key)
		}
	}
	p := parser{text: use.query}
	return p.warning(use.start, use.end, "no event has a value at this path; a key may be misspelt", better)
}

// writtenStep is a key as it follows the step before it.
func writtenStep(key string) string {
	if key == "" || strings.ContainsAny(key, ":().=!<>~") || strings.ContainsFunc(key, unicode.IsSpace) {
		return `."` + key + `"`
	}
	return "." + key
}
