package filter

import (
	"net/netip"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/fold"
	"github.com/annal-audit/annal/internal/lib/glob"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

// A Screen rules records out without a query. It is never wrong about that, whomever the filter's people turn out
// to be. But it does not decide what matches: ClickHouse does, so that the language has one meaning.
type Screen struct{ test test }

// NewScreen prepares a filter as [Parse] gave it.
func NewScreen(n Node) Screen { return Screen{screen(n)} }

// MayMatch reports false only if the record does not match.
func (s Screen) MayMatch(e *event.Event) bool { return s.test(e, false) != no }

// Labels are the fields of a record that have few values.
type Labels [11]string

// LabelsOf returns those that [Screen.MayMatchLabels] looks at.
func LabelsOf(e *event.Event) (labels Labels) {
	for i, place := range labelPlaces {
		labels[i] = event.Values(e)[place]
	}
	return labels
}

var labelPlaces = func() (places []int) {
	for place, f := range event.Strings {
		if f.Kind == event.Label {
			places = append(places, place)
		}
	}
	return places
}()

// MayMatchLabels reports false only if no record with the same labels matches.
func (s Screen) MayMatchLabels(e *event.Event) bool { return s.test(e, true) != no }

// Of verdicts, AND takes the least and OR the greatest.
type verdict int8

const (
	no verdict = iota - 1
	maybe
	yes
)

func certain(matches bool) verdict {
	if matches {
		return yes
	}
	return no
}

type test func(e *event.Event, onlyLabels bool) verdict

func undecided(*event.Event, bool) verdict { return maybe }

func screen(n Node) test {
	switch n := n.(type) {
	case And:
		return joined(n, no)
	case Or:
		return joined(n, yes)
	case Not:
		inner := screen(n.Node)
		return func(e *event.Event, onlyLabels bool) verdict { return -inner(e, onlyLabels) }
	case Equal:
		return screenValue(n.Target, Pattern{n.Value}, func(v string) bool { return v == n.Value })
	case Like:
		parts := lowered(n.Pattern)
		return screenValue(n.Target, n.Pattern, func(v string) bool { return glob.Parts(parts, strings.ToLower(v)) })
	case Network:
		return screenNetwork(n)
	case Compare:
		return onField(n.Target, func(v string) verdict { return min(maybe, certain(mayHavePath(v, n.Path))) })
	case Present:
		if len(n.Path) == 0 {
			return onField(n.Target, func(v string) verdict { return certain(v != "") })
		}
		return onField(n.Target, func(v string) verdict { return min(maybe, certain(mayHavePath(v, n.Path))) })
	case Words:
		return screenWords(n)
	}
	return undecided
}

// joined stops at the verdict that decides.
func joined(nodes []Node, decisive verdict) test {
	tests := make([]test, len(nodes))
	for i, n := range nodes {
		tests[i] = screen(n)
	}
	return func(e *event.Event, onlyLabels bool) verdict {
		result := -decisive
		for _, t := range tests {
			switch t(e, onlyLabels) {
			case decisive:
				return decisive
			case maybe:
				result = maybe
			}
		}
		return result
	}
}

func onField(t Target, judge func(value string) verdict) test {
	if t.Field.Of == nil || t.Field.Name == "id" {
		return undecided
	}
	return func(e *event.Event, onlyLabels bool) verdict {
		if onlyLabels && t.Field.Kind != event.Label {
			return maybe
		}
		return judge(*t.Field.Of(e))
	}
}

func lowered(pattern Pattern) []string {
	parts := make([]string, len(pattern))
	for i, part := range pattern {
		parts[i] = strings.ToLower(part)
	}
	return parts
}

// isOpaque reports text that may match what it does not spell: through a pseudonym, an escape or Unicode's folding.
func isOpaque(text string) bool {
	return !fold.Plain(text) || strings.Contains(text, pseudonym.Prefix) || strings.Contains(text, `\`)
}

// mayHavePath looks for the path's keys. Those that start with a digit may be positions.
func mayHavePath(value string, path []string) bool {
	for _, step := range path {
		if isPosition := step != "" && step[0]-'0' < 10; !isPosition && !strings.Contains(value, step) && !strings.Contains(value, `\`) {
			return false
		}
	}
	return value != ""
}

func screenValue(t Target, pattern Pattern, fits func(string) bool) test {
	text := strings.Join(pattern, "")
	if text == "" || !fold.Plain(text) {
		return undecided
	}
	if t.Field.Kind == event.JSON {
		words := letterWords(pattern)
		return onField(t, func(v string) verdict { return min(maybe, certain(mayHavePath(v, t.Path) && mayHaveWords(v, words))) })
	}
	// A term on these is about the vault, whatever the field spells.
	isPerson := t.Field.Name == "actor_email" || t.Field.Name == "actor_name"
	mayBeAddress := strings.Contains(text, "@")
	return onField(t, func(v string) verdict {
		if v == "" {
			return no
		} else if isPerson || isOpaque(v) {
			return maybe
		}
		matches := fits(v)
		if matches && mayBeAddress { // the term may stand for a pseudonym alone
			return maybe
		}
		return certain(matches)
	})
}

func screenNetwork(n Network) test {
	return onField(n.Target, func(v string) verdict {
		if n.Field.Kind == event.JSON {
			return min(maybe, certain(mayHavePath(v, n.Path)))
		}
		if addr, err := netip.ParseAddr(v); err == nil && addr.Is4() && n.Prefix.Addr().Is4() {
			return certain(n.Prefix.Contains(addr))
		}
		return min(maybe, certain(v != ""))
	})
}

// letterWords leaves out what starts with a digit, since a number has many spellings.
func letterWords(pattern Pattern) (words []string) {
	for _, word := range fold.Words(fold.Text(strings.Join(pattern, " "))) {
		if word[0] > '9' && fold.Plain(word) {
			words = append(words, word)
		}
	}
	return words
}

func mayHaveWords(text string, words []string) bool {
	if len(words) == 0 || isOpaque(text) {
		return true
	}
	text = strings.ToLower(text)
	for _, word := range words {
		if !strings.Contains(text, word) {
			return false
		}
	}
	return true
}

func screenWords(n Words) test {
	words := letterWords(n.Pattern)
	if n.Field != nil {
		return onField(Target{Field: n.Field}, func(v string) verdict { return min(maybe, certain(mayHaveWords(v, words))) })
	}
	return func(e *event.Event, onlyLabels bool) verdict {
		return min(maybe, certain(onlyLabels || mayHaveWords(strings.Join(event.Values(e)[:], " "), words)))
	}
}
