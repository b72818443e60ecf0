package filter

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/fold"
	"github.com/annal-audit/annal/internal/lib/glob"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// A Screen rules records out without a query. It is never wrong about that, whomever the filter's people turn out
// to be. But it does not decide what matches: ClickHouse does, so that the language has one meaning.
type Screen struct{ test test }

// NewScreen prepares a filter as [Parse] gave it.
func NewScreen(n Node) Screen { return Screen{screen(n)} }

// MayMatch reports false only if the record at a place in a spread does not match.
func (s Screen) MayMatch(in *Spread, place int) bool { return s.test(in, place) != no }

// MayMatchAny reports false only if no record of a spread matches. It costs little, and rules out less.
func (s Screen) MayMatchAny(in *Spread) bool { return s.test(in, everyPlace) != no }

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

func perhaps(mayMatch bool) verdict { return min(maybe, certain(mayMatch)) }

// A test's verdict on every place is one that holds for each record.
type test func(in *Spread, place int) verdict

func undecided(*Spread, int) verdict { return maybe }

func screen(n Node) test {
	switch n := n.(type) {
	case And:
		return joined(n, no)
	case Or:
		return joined(n, yes)
	case Not:
		inner := screen(n.Node)
		return func(in *Spread, place int) verdict { return -inner(in, place) }
	case Equal:
		return screenValue(n.Target, Pattern{n.Value}, func(v *cell) bool { return v.text == n.Value })
	case Like:
		parts := lowered(n.Pattern)
		return screenValue(n.Target, n.Pattern, func(v *cell) bool { return glob.Parts(parts, v.lower()) })
	case Network:
		return screenNetwork(n)
	case Compare:
		return onPath(n.Target)
	case Present:
		if len(n.Path) == 0 {
			return onField(n.Target, 0, clue{}, func(v *cell) verdict { return certain(v.text != "") })
		}
		return onPath(n.Target)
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
	return func(in *Spread, place int) verdict {
		result := -decisive
		for _, t := range tests {
			switch t(in, place) {
			case decisive:
				return decisive
			case maybe:
				result = maybe
			}
		}
		return result
	}
}

// onField judges a field's value, with so many searches of it.
func onField(t Target, searches int, wanted clue, judge func(*cell) verdict) test {
	field := slices.Index(event.Strings, t.Field)
	if field < 0 || t.Field.Name == "id" {
		return undecided
	}
	return func(in *Spread, place int) verdict { return in.judge(field, place, searches, wanted, judge) }
}

func onPath(t Target) test {
	keys := speltKeys(t.Path)
	return onField(t, len(keys), longestClue(keys, true), func(v *cell) verdict { return perhaps(mayHaveKeys(v, keys)) })
}

func lowered(pattern Pattern) []string {
	parts := make([]string, len(pattern))
	for i, part := range pattern {
		parts[i] = strings.ToLower(part)
	}
	return parts
}

// speltKeys leaves out the steps of a path that may be positions, and those that JSON writes with escapes.
func speltKeys(path []string) []string {
	return slices.DeleteFunc(slices.Clone(path), func(step string) bool {
		return step != "" && step[0]-'0' < 10 || rawjson.Quote(step) != `"`+step+`"`
	})
}

func mayHaveKeys(v *cell, keys []string) bool {
	return v.text != "" && (v.hasEscape || !slices.ContainsFunc(keys, func(key string) bool { return !strings.Contains(v.text, key) }))
}

func screenValue(t Target, pattern Pattern, fits func(*cell) bool) test {
	text := strings.Join(pattern, "")
	if text == "" || !fold.Plain(text) {
		return undecided
	}
	if t.Field.Kind == event.JSON {
		keys, words := speltKeys(t.Path), letterWords(pattern)
		wanted := longestClue(words, false)
		if wanted.text == "" {
			wanted = longestClue(keys, true)
		}
		return onField(t, len(keys)+len(words), wanted, func(v *cell) verdict { return perhaps(mayHaveKeys(v, keys) && mayHaveWords(v, words)) })
	}
	// A term on these is about the vault, whatever the field spells.
	isPerson := t.Field.Name == "actor_email" || t.Field.Name == "actor_name"
	mayBeAddress := strings.Contains(text, "@")
	var wanted clue
	if !isPerson {
		wanted = longestClue(pattern, false)
	}
	return onField(t, 1, wanted, func(v *cell) verdict {
		if v.text == "" {
			return no
		} else if isPerson || v.isOpaque {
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
	if n.Field.Kind == event.JSON {
		return onPath(n.Target)
	}
	return onField(n.Target, 1, clue{}, func(v *cell) verdict {
		if addr, err := netip.ParseAddr(v.text); err == nil && addr.Is4() && n.Prefix.Addr().Is4() {
			return certain(n.Prefix.Contains(addr))
		}
		return perhaps(v.text != "")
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

func mayHaveWords(v *cell, words []string) bool {
	return v.isOpaque || !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(v.lower(), word) })
}

func screenWords(n Words) test {
	words := letterWords(n.Pattern)
	wanted := longestClue(words, false)
	judge := func(v *cell) verdict { return perhaps(mayHaveWords(v, words)) }
	if n.Field != nil {
		return onField(Target{Field: n.Field}, len(words), wanted, judge)
	}
	return func(in *Spread, place int) verdict { return in.judge(wholeRecord, place, len(words), wanted, judge) }
}
