package scrub

import (
	"strings"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// A span is a value in text, without its quotes.
type span struct {
	start, end int
	quoted     bool
}

// quotePairs are the quotes that are not one character which stands at both ends.
var quotePairs = [][2]string{{`"""`, `"""`}, {"'''", "'''"}, {"$$", "$$"}, {"“", "”"}, {"‘", "’"}, {"«", "»"}, {"<![CDATA[", "]]>"}}

// valueAt returns the value that starts at i. One whose end is missing reaches to the end of the text.
func valueAt(text string, i int) span {
	if quoted, ok := quotedAt(text, i); ok {
		return quoted
	}
	// Rust's Some("…"), a call such as crypt('…', salt), and Java's Optional[…].
	open := skip(text[:min(len(text), i+maxNameLength)], i, isDotted)
	if byteAt(text, open) == '(' {
		if quoted, ok := quotedAt(text, open+1); ok {
			return quoted
		}
	}
	if oneOf(byteAt(text, i), "{[") {
		return span{start: i, end: bareEnd(text, rawjson.End(text, i))}
	}
	return span{start: i, end: bareEnd(text, i)}
}

func quotedAt(text string, i int) (span, bool) {
	for _, pair := range quotePairs {
		if !strings.HasPrefix(text[min(i, len(text)):], pair[0]) {
			continue
		}
		start := i + len(pair[0])
		inside, _, closed := strings.Cut(text[start:], pair[1])
		return span{start, start + len(inside), true}, closed || pair[0] != "$$"
	}
	if tagged, ok := taggedAt(text, i); ok {
		return tagged, true
	}
	if oneOf(byteAt(text, i), "bruNE@$") && isQuote(byteAt(text, i+1)) && byteAt(text, i+2) != ' ' { // b'…', N'…' and the like
		i++
	}
	open := skip(text, i, func(c byte) bool { return c == '\\' })
	if !isQuote(byteAt(text, open)) {
		return span{}, false
	}
	// The closing quote is escaped as often as the opening one.
	quote := text[i : open+1]
	for end := open + 1; end < len(text); end++ {
		switch {
		case !strings.HasPrefix(text[end:], quote) || isEscaped(text, end):
		case end > open+1 && strings.HasPrefix(text[end+len(quote):], quote) && isAlnum(byteAt(text, end+2*len(quote))): // SQL doubles it
			end += 2*len(quote) - 1
		case !isAlnum(byteAt(text, end+len(quote))):
			return span{open + 1, end, true}, true
		}
	}
	return span{open + 1, len(text), true}, true
}

// taggedAt returns a value that chooses its own end: PostgreSQL's $tag$…$tag$, or a here-document.
func taggedAt(text string, i int) (span, bool) {
	if byteAt(text, i) == '$' && isLetter(byteAt(text, i+1)) {
		start := skip(text, i+1, isWord) + 1
		if byteAt(text, start-1) != '$' {
			return span{}, false
		}
		inside, _, closed := strings.Cut(text[start:min(len(text), start+maxLookAhead)], text[i:start])
		return span{start, start + len(inside), true}, closed
	}
	if byteAt(text, i) != '<' || byteAt(text, i+1) != '<' {
		return span{}, false
	}
	start := skip(text[:min(len(text), i+maxNameLength)], i+2, inLine)
	tag := strings.Trim(text[i+2:start], `-~<'" `)
	if tag == "" || start == i+maxNameLength || skip(tag, 0, isWord) < len(tag) {
		return span{}, false
	}
	start = skip(text, start, isSpace)
	end := start
	for line := range strings.Lines(text[start:]) {
		if strings.TrimSpace(line) == tag {
			break
		}
		end += len(line)
	}
	return span{start, skipBack(text, start, end, isSpace), true}, true
}

func isEscaped(text string, i int) bool {
	return (i-skipBack(text, i-maxNameLength, i, func(c byte) bool { return c == '\\' }))%2 == 1
}

// bareEnd returns the end of a value without quotes. A password can hold any
// sign, so one ends the value only if what follows looks like the next thing.
func bareEnd(text string, i int) int {
	for ; i < len(text); i++ {
		next := byteAt(text, i+1)
		switch c := text[i]; {
		case isSpace(c), c == 0x1b:
			return i
		case oneOf(c, "&;,") && startsNextValue(text, i+1):
			return i
		case isQuote(c) && (next == 0 || isSpace(next) || oneOf(next, `,;)]}>/\`)):
			return i
		case c == '<' && next == '/':
			return i
		case c == '\\' && (isQuote(next) && !isAlnum(byteAt(text, i+2)) || oneOf(next, "nrt") && startsNextLine(text, i+2)):
			return i
		}
	}
	return i
}

// startsNextValue tells a separator between values from one inside a password.
func startsNextValue(text string, i int) bool {
	end := skip(text[:min(len(text), i+maxNameLength)], i, func(c byte) bool { return isEncoded(c) || c == '[' || c == ']' })
	if end == i {
		return i == len(text) || isSpace(text[i]) || text[i] == '"' || text[i] == '\\'
	}
	hasTwoWords := byteAt(text, end) == ' ' && text[i-1] == ';' && inTable(settingStarts, text[i:end])
	return byteAt(text, end) == '=' || hasTwoWords || text[i:end] == "amp"
}

// settingStarts begin the names of a connection string that have a space, such as "User Id".
var settingStarts = set("user data initial integrated persist connect connection application trust ssl max min command network")

// startsNextLine tells a written \n from the same two characters inside a password.
func startsNextLine(text string, i int) bool {
	end := skip(text[:min(len(text), i+maxNameLength)], i, isWord)
	return end == i || oneOf(byteAt(text, end), "=:") || isPlainWord(text[i:end])
}

// indentOf returns the width of the indentation before i, with a list's dash, or -1 if anything else is before i on its line.
func indentOf(text string, i int) int {
	start := skipBack(text, i-maxNameLength, i, func(c byte) bool { return isBlank(c) || c == '-' })
	if start > 0 && inLine(text[start-1]) {
		return -1
	}
	return i - start
}

// blockAfter returns the lines after i that are indented by more than indent.
func blockAfter(text string, i, indent int) span {
	block := span{start: skip(text, i, isSpace)}
	for block.end = block.start; ; {
		next := skip(text, i, isSpace)
		if width := next - skipBack(text, i, next, isBlank); next == len(text) || width <= indent {
			return block
		}
		i = skip(text, next, inLine)
		block.end = i
	}
}
