package filter

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxPathUses bounds the look-ups after a search that has found nothing.
const maxPathUses = 3

// A PathUse is a path into JSON, with the places where a query names it.
type PathUse struct {
	Target
	query  string
	places []place
}

type place struct{ start, end int }

// checkPath comes after the name of a target, which began at start.
func (p *parser) checkPath(start int, name string, t Target) {
	head, path, _ := strings.Cut(name, ".")
	if lower := strings.ToLower(path); lower != path {
		p.guess(start, start+len(name), "the keys of a path match only in their own letter case", head+"."+lower)
	}
	here := place{start, start + len(name)}
	if i := slices.IndexFunc(p.Paths, func(use PathUse) bool { return use.String() == t.String() }); i >= 0 {
		p.Paths[i].places = append(p.Paths[i].places, here)
	} else if len(t.Path) > 0 && len(p.Paths) < maxPathUses {
		p.Paths = append(p.Paths, PathUse{t, p.text, []place{here}})
	}
}

// Unknown is the warning that no event has the path. meant is one that some have, or nil.
func (use PathUse) Unknown(meant []string) Warning {
	w := Warning{Position: utf8.RuneCountInString(use.query[:use.places[0].start]) + 1, Detail: "no event has a value at this path; a key may be misspelt"}
	if len(meant) == 0 || strings.Contains(strings.Join(meant, ""), `"`) { // which no path can spell
		return w
	}
	better, done := use.Field.Name, 0
	for _, key := range meant {
		better += writtenStep(key)
	}
	for _, at := range use.places {
		if at.start >= done { // the parser can read a term twice
			w.Suggestion, done = w.Suggestion+use.query[done:at.start]+better, at.end
		}
	}
	w.Suggestion += use.query[done:]
	return w
}

// writtenStep is a key as it follows the step before it.
func writtenStep(key string) string {
	if key == "" || strings.ContainsAny(key, ":().=!<>~") || strings.ContainsFunc(key, unicode.IsSpace) {
		return `."` + key + `"`
	}
	return "." + key
}
