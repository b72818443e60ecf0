package event

import (
	"cmp"
	"strings"
	"unicode"

	"github.com/annal-audit/annal/internal/lib/fold"
	"golang.org/x/text/unicode/norm"
)

// twins maps the Cyrillic and Greek letters that look like Latin ones.
var twins = func() map[rune]rune {
	table, latin := map[rune]rune{}, []rune("aeopcyxsijkmhtdlaeiknoptux")
	for i, r := range []rune("аеорсухѕіјкмһтԁӏαεικηορτυχ") {
		table[r] = latin[i]
	}
	return table
}()

// Skeleton returns text as a hasty reader sees it: in lower case and Latin letters, and without blanks, accents and invisible characters.
func Skeleton(text string) string {
	return strings.Map(func(r rune) rune {
		if r <= ' ' || r > '~' && (unicode.IsSpace(r) || unicode.In(r, unicode.M, unicode.C, unicode.Other_Default_Ignorable_Code_Point)) {
			return -1
		}
		r = unicode.ToLower(r)
		return cmp.Or(twins[r], r)
	}, norm.NFKD.String(text))
}

// LooksLike reports whether a reader could take text for a name, which is its own [Skeleton].
func LooksLike(text, name string) bool {
	if fold.Plain(text) && !strings.Contains(text, " ") {
		return strings.EqualFold(text, name)
	}
	return Skeleton(text) == name
}
