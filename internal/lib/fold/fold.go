// Package fold prepares text for search. Folded text has one letter case, one
// Unicode form and one kind of space, and it splits into words at ASCII
// characters alone, which is all that ClickHouse's text index can do.
//
// Folded text is stored and is checked by verification, so what [Text] returns
// for a given input must never change.
package fold

import (
	"encoding/binary"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/annal-audit/annal/internal/lib/varint"
	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
	"golang.org/x/text/unicode/rangetable"
)

// Break stands on both sides of a character that is a word by itself: one of a
// script without spaces, or a symbol outside ASCII. A run of such characters can
// then be found anywhere, like a phrase.
const Break = "\x1f"

// known are the characters whose folding Unicode has promised not to change. A
// later character is left alone, even by a release that knows it.
var known = rangetable.Assigned("15.0.0")

// Unspaced reports whether r belongs to a script that puts no spaces between words.
func Unspaced(r rune) bool {
	return r >= 0x0e00 && (r == 'ー' || unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Hangul,
		unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar, unicode.Tibetan))
}

// Plain reports whether s is printable ASCII, which folds by lower-casing alone.
func Plain(s string) bool {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	for ; len(s) >= 8; s = s[8:] {
		// The high bit of a byte is set by the subtraction if it is below the space, and by the addition if it is DEL.
		if word := binary.LittleEndian.Uint64(varint.Bytes(s)); (word|(word-' '*ones)|(word+ones))&highs != 0 {
			return false
		}
	}
	for i := range len(s) {
		if s[i]-' ' > '~'-' ' {
			return false
		}
	}
	return true
}

// Text folds s.
func Text(s string) string {
	if Plain(s) {
		return strings.ToLower(s)
	}
	var b strings.Builder
	for s != "" {
		n := strings.IndexFunc(s, func(r rune) bool { return r >= utf8.RuneSelf && !unicode.Is(known, r) })
		if n < 0 {
			n = len(s)
		}
		writeKnown(&b, s[:n])
		r, size := utf8.DecodeRuneInString(s[n:])
		if size > 0 {
			b.WriteString(Break + string(r) + Break)
		}
		s = s[n+size:]
	}
	return b.String()
}

var caseFold = cases.Fold()

func writeKnown(b *strings.Builder, s string) {
	// Folding İ leaves a dot above the i, which nobody types.
	s = strings.ReplaceAll(caseFold.String(norm.NFKC.String(s)), "i\u0307", "i")
	for _, r := range norm.NFKC.String(s) {
		switch {
		case unicode.IsSpace(r) || unicode.IsControl(r):
			b.WriteByte(' ')
		case r < utf8.RuneSelf || unicode.In(r, unicode.L, unicode.M, unicode.N) && !Unspaced(r):
			b.WriteRune(r)
		default:
			b.WriteString(Break)
			b.WriteRune(r)
			b.WriteString(Break)
		}
	}
}

// InWord reports whether a byte of folded text is part of a word.
func InWord(c byte) bool { return c >= utf8.RuneSelf || c-'a' < 26 || c-'0' < 10 }

// Words splits folded text as the text index does.
func Words(folded string) []string {
	return strings.FieldsFunc(folded, func(r rune) bool { return r < utf8.RuneSelf && !InWord(byte(r)) })
}
