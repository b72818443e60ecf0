package rawjson

import (
	"slices"
	"strings"
	"unicode/utf8"
)

// maxUsualNames bounds the names in the objects that are open at once.
const maxUsualNames = 96

// A usual reads the JSON that nearly all producers send, several times as fast as the library. It gives
// up on anything else, valid or not, so it has no errors of its own: a rare escape, or very many names.
type usual struct {
	text string
	// out has the compact form of text up to copied.
	out    []byte
	copied int
	names  [maxUsualNames]string
	open   int // how many of names are in use
}

// gaveUp stands for an index. Each method takes the index at which to start, and returns the one after what it has read.
const gaveUp = -1

// appendUsual is [Compact] for usual JSON.
func appendUsual(dst []byte, text string) (_ []byte, ok bool) {
	u := usual{text: text, out: dst}
	end := u.value(u.blanks(0), 0)
	if end == gaveUp || u.blanks(end) != len(text) {
		return dst, false
	}
	return append(u.out, text[u.copied:]...), true
}

// at returns zero beyond the end.
func (u *usual) at(i int) byte {
	if i < len(u.text) {
		return u.text[i]
	}
	return 0
}

func (u *usual) blanks(i int) int {
	if u.at(i) > ' ' {
		return i
	}
	return u.dropBlanks(i)
}

func (u *usual) dropBlanks(i int) int {
	u.out = append(u.out, u.text[u.copied:i]...)
	for c := u.at(i); c == ' ' || c == '\n' || c == '\r' || c == '\t'; c = u.at(i) {
		i++
	}
	u.copied = i
	return i
}

func (u *usual) value(i, depth int) int {
	switch c := u.at(i); c {
	case '"':
		return u.quoted(i)
	case '{', '[':
		if depth == MaxDepth {
			return gaveUp
		}
		return u.container(i, depth+1, c == '{')
	case 't':
		return u.literal(i, "true")
	case 'f':
		return u.literal(i, "false")
	case 'n':
		return u.literal(i, "null")
	}
	return u.number(i)
}

func (u *usual) literal(i int, word string) int {
	if !strings.HasPrefix(u.text[i:], word) {
		return gaveUp
	}
	return i + len(word)
}

func (u *usual) container(i, depth int, isObject bool) int {
	closing := byte(']')
	if isObject {
		closing = '}'
	}
	if i = u.blanks(i + 1); u.at(i) == closing {
		return i + 1
	}
	for first := u.open; ; i = u.blanks(i + 1) {
		if isObject {
			if i = u.name(i, first); i == gaveUp {
				return gaveUp
			}
		}
		if i = u.value(i, depth); i == gaveUp {
			return gaveUp
		}
		if i = u.blanks(i); u.at(i) == closing {
			u.open = first
			return i + 1
		}
		if u.at(i) != ',' {
			return gaveUp
		}
	}
}

// name reads up to a member's value. The names of its object start at first.
func (u *usual) name(i, first int) int {
	if u.at(i) != '"' || u.open == maxUsualNames {
		return gaveUp
	}
	end := u.quoted(i)
	if end == gaveUp || slices.Contains(u.names[first:u.open], u.text[i:end]) {
		return gaveUp
	}
	u.names[u.open] = u.text[i:end]
	u.open++
	if i = u.blanks(end); u.at(i) != ':' {
		return gaveUp
	}
	return u.blanks(i + 1)
}

// quoted takes only a string that is in its shortest form.
func (u *usual) quoted(i int) int {
	for i++; ; {
		i = skipPlain(u.text, i)
		switch c := u.at(i); {
		case c == '"':
			return i + 1
		case c == '\\' && strings.IndexByte(`"\bfnrt`, u.at(i+1)) >= 0:
			i += 2
		case c >= utf8.RuneSelf:
			_, size := utf8.DecodeRuneInString(u.text[i:])
			if size == 1 {
				return gaveUp
			}
			i += size
		default:
			return gaveUp
		}
	}
}

func (u *usual) number(i int) int {
	if u.at(i) == '-' {
		i++
	}
	if u.at(i) == '0' {
		i++
	} else {
		i = u.digits(i)
	}
	if i != gaveUp && u.at(i) == '.' {
		i = u.digits(i + 1)
	}
	if i != gaveUp && u.at(i)|0x20 == 'e' {
		if i++; u.at(i) == '+' || u.at(i) == '-' {
			i++
		}
		i = u.digits(i)
	}
	return i
}

func (u *usual) digits(start int) int {
	i := start
	for u.at(i)-'0' < 10 {
		i++
	}
	if i == start {
		return gaveUp
	}
	return i
}
