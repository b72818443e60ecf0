package filter

import (
	"regexp"
	"strings"

	"github.com/annal-audit/annal/internal/lib/fold"
)

const (
	wordByte  = `[^\x00-\x2f\x3a-\x60\x7b-\x7f]`
	otherByte = `[\x00-\x2f\x3a-\x60\x7b-\x7f]`
	// maxTokens of a phrase narrow the search enough, and the expression checks the rest.
	maxTokens = 16
)

var spaces = regexp.MustCompile(" +")

// matchesNothing is for white space and control characters alone, which leave nothing to seek in a text.
const matchesNothing = "x^"

// Phrase returns the regular expression for the pattern in folded text, and the
// whole words that any match has. exact reports that those words are enough.
func (p Pattern) Phrase() (expression string, tokens []string, exact bool) {
	parts := make([]string, len(p))
	for i, part := range p {
		text, first, last := fold.Text(part), i == 0, i == len(p)-1
		if first && last {
			if text = strings.Trim(text, " "); text == "" {
				return matchesNothing, nil, false
			}
		}
		words := fold.Words(text)
		exact = first && last && len(words) == 1 && strings.Trim(text, fold.Break) == words[0]
		parts[i] = spaces.ReplaceAllString(regexp.QuoteMeta(text), " +")
		if text != "" && fold.InWord(text[0]) {
			if first {
				parts[i] = "(?:^|" + otherByte + ")" + parts[i]
			} else {
				words = words[1:]
			}
		}
		if text != "" && fold.InWord(text[len(text)-1]) {
			if last {
				parts[i] += "(?:" + otherByte + "|$)"
			} else {
				words = words[:max(0, len(words)-1)]
			}
		}
		tokens = append(tokens, words...)
	}
	return strings.Join(parts, wordByte+"*"), tokens[:min(len(tokens), maxTokens)], exact
}
