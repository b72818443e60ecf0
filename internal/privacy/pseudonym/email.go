package pseudonym

import (
	"iter"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/annal-audit/annal/internal/lib/fold"
)

// notDomains end things that look like an address, such as logo@2x.png.
var notDomains = strings.Fields("png jpg jpeg gif svg webp avif ico css js json service socket timer")

// Emails yields the extent of each email address in text.
func Emails(text string) iter.Seq2[int, int] {
	return func(yield func(start, end int) bool) {
		for i, done := 0, 0; i < len(text); i++ {
			if text[i] != '@' {
				continue
			}
			if start, end := EmailAt(text, done, i); end > 0 {
				if !yield(start, end) {
					return
				}
				i, done = end-1, end
			}
		}
	}
}

// EmailAt returns the extent of the address around the @ at index at, which
// starts no earlier than floor. end is zero if there is none.
func EmailAt(text string, floor, at int) (start, end int) {
	start = localPart(text, floor, at)
	if start == at {
		return 0, 0
	}
	end = at + 1
	first, _ := utf8.DecodeRuneInString(text[end:])
	for end < len(text) {
		r, size := utf8.DecodeRuneInString(text[end:])
		if r != '.' && r != '-' && !inAddress(r, first) {
			break
		}
		end += size
	}
	// Drop what follows the last label that can be a top-level domain, as in "ann@example.com-2".
	for {
		dot := strings.LastIndexByte(text[at:end], '.')
		if dot < 2 {
			return 0, 0
		}
		top := text[at+dot+1 : end]
		if !strings.HasPrefix(top, "xn--") {
			if n := strings.IndexAny(top, "-0123456789"); n >= 0 {
				top = top[:n]
			}
		}
		if end = at + dot + 1 + len(top); len(top) >= 2 {
			if slices.Contains(notDomains, strings.ToLower(top)) || text[start:at] == "git" {
				return 0, 0
			}
			return start, end
		}
		end = at + dot
	}
}

func localPart(text string, floor, at int) (start int) {
	if at > floor && text[at-1] == '"' {
		floor = max(floor, at-66)
		if open := strings.LastIndexByte(text[floor:at-1], '"'); open >= 0 {
			return floor + open
		}
	}
	last, _ := utf8.DecodeLastRuneInString(text[floor:at])
	for start = at; start > floor; {
		r, size := utf8.DecodeLastRuneInString(text[floor:start])
		if !strings.ContainsRune("._%+-'", r) && !inAddress(r, last) {
			break
		}
		start -= size
	}
	return at - len(strings.TrimLeft(text[start:at], ".'-"))
}

// inAddress reports whether r can be part of an address that has the rune beside
// its @. Scripts without spaces count only if that rune is of one too, or the
// address would swallow the sentence around it.
func inAddress(r, beside rune) bool {
	if r < utf8.RuneSelf {
		return '0' <= r && r <= '9' || 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z'
	}
	return unicode.In(r, unicode.L, unicode.M, unicode.Nd) && (!fold.Unspaced(r) || fold.Unspaced(beside))
}
