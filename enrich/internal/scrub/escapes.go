package scrub

import (
	"html"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

var (
	backslashEscapes = map[byte]string{'n': "\n", 'r': "\r", 't': "\t", '"': `"`, '\'': "'", '/': "/", '\\': `\`}
	// writtenEscapes are how logs write the character that starts a colour code.
	writtenEscapes = []string{`\033[`, `\e[`}
	// nextArgument joins the words of a command in the URL of a Kubernetes exec.
	nextArgument = "&command="
)

// escapeAt returns what the escape at i stands for, and its size, which is zero if there is none.
func escapeAt(text string, i int) (meaning string, size int) {
	rest := text[i:min(len(text), i+32)]
	switch rest[0] {
	case '%':
		if isHex(byteAt(rest, 1)) && isHex(byteAt(rest, 2)) {
			value, _ := strconv.ParseUint(rest[1:3], 16, 8)
			return string([]byte{byte(value)}), 3
		}
	case '\\':
		return backslashAt(text, i)
	case 0xef: // the full-width signs of East Asian text
		if r, size := utf8.DecodeRuneInString(rest); r == '：' || r == '＝' || r == '＠' {
			return string(r - '：' + ':'), size
		}
	case 0x1b:
		if end := skip(rest, 2, func(c byte) bool { return isDigit(c) || c == ';' || c == '?' }); oneOf(byteAt(rest, 1), "[(") && isLetter(byteAt(rest, end)) {
			return "", end + 1
		}
	case '&':
		if strings.HasPrefix(rest, nextArgument) {
			return " ", len(nextArgument)
		}
		end := skip(rest, 1, func(c byte) bool { return isAlnum(c) || c == '#' })
		if byteAt(rest, end) == ';' {
			if meaning = html.UnescapeString(rest[:end+1]); utf8.RuneCountInString(meaning) == 1 {
				return meaning, end + 1
			}
		}
	}
	return "", 0
}

func backslashAt(text string, i int) (meaning string, size int) {
	rest, letter := text[i:], byteAt(text, i+1)
	for _, written := range writtenEscapes {
		if strings.HasPrefix(rest, written) {
			return "\x1b[", len(written)
		}
	}
	digits := 0
	switch letter {
	case 'u':
		digits = 4
	case 'x':
		digits = 2
	}
	if digits > 0 && len(rest) >= 2+digits {
		if value, err := strconv.ParseUint(rest[2:2+digits], 16, 16); err == nil {
			return string(rune(value)), 2 + digits
		}
	}
	if meaning, known := backslashEscapes[letter]; known && (!isLetter(letter) || !separatesLogin(text, i)) {
		return meaning, 2
	}
	return "", 0
}

// separatesLogin reports whether the backslash at i is that of CORP\nora@example.com, or of a Windows path.
func separatesLogin(text string, i int) bool {
	if byteAt(text, skip(text[:min(len(text), i+maxNameLength)], i+1, isEncoded)) != '@' {
		return false
	}
	start := skipBack(text, i-maxNameLength, i, isWord)
	m := mixOf(text[start:i])
	return m.upper && (!m.lower || byteAt(text, start-1) == '\\')
}

// A decoding is a text without one layer of escapes.
type decoding struct {
	text []byte
	// Byte n of text came from starts[n] up to ends[n].
	starts, ends []int32
}

func (d *decoding) add(meaning string, start, end int) {
	for i := range len(meaning) {
		d.text, d.starts, d.ends = append(d.text, meaning[i]), append(d.starts, int32(start)), append(d.ends, int32(end))
	}
}

const documentSign = "\x7f"

// decode puts documentSign in place of each document, since those have been read to their depths.
func decode(text string, documents []hit) (d decoding, changed bool) {
	inForm := false
	for i := 0; i < len(text); {
		if len(documents) > 0 && documents[0].start <= i {
			d.add(documentSign, i, documents[0].end)
			i, documents = documents[0].end, documents[1:]
			continue
		}
		c := text[i]
		meaning, size := escapeAt(text, i)
		switch {
		case size > 0 && (len(documents) == 0 || i+size <= documents[0].start):
			changed = true
		case c == '+' && inForm && !inPlainAddress(text, i):
			meaning, size, changed = " ", 1, true
		default:
			meaning, size = text[i:i+1], 1
			inForm = c == '=' || inForm && !isSpace(c)
		}
		d.add(meaning, i, i+size)
		i += size
	}
	return d, changed
}

// inPlainAddress reports a plus sign before an @ that nobody has encoded, so that it is no encoded space.
func inPlainAddress(text string, i int) bool {
	return byteAt(text, skip(text[:min(len(text), i+maxNameLength)], i, isEncoded)) == '@'
}

// withDecoded returns the scan's hits with those of its decoded text. Whatever is not replaced stays as it was written.
func (sc *scan) withDecoded() []hit {
	hits := ordered(sc.hits)
	d, changed := decode(sc.text, slices.DeleteFunc(slices.Clone(hits), func(h hit) bool { return h.kind != document }))
	if !changed {
		return hits
	}
	decoded := string(d.text)
	sc.nesting++
	inner := sc.find(sc.under, decoded)
	sc.nesting--
	for i, h := range inner {
		written := sc.text[d.starts[h.start]:d.ends[h.end-1]]
		switch {
		case h.kind != document:
			h.text = strings.ToValidUTF8(h.text, "\uFFFD")
		case strings.Contains(decoded[h.start:h.end], documentSign):
			h.kind, h.text = replaced, policy.Mark // it has been read without the document in it
		case h.text == decoded[h.start:h.end]:
			h.text = written
		default:
			h.text = encodeLike(written, strings.ToValidUTF8(h.text, "\uFFFD"))
		}
		inner[i] = hit{int(d.starts[h.start]), int(d.ends[h.end-1]), h.kind, h.text}
	}
	// Only the decoded text tells where an address or base64 starts and ends.
	return ordered(append(inner, slices.DeleteFunc(hits, func(h hit) bool { return h.kind == address || h.kind == network || h.kind == recoded })...))
}

// keepReadable undoes the escaping of what redaction itself writes.
var keepReadable = strings.NewReplacer("%5Bredacted%5D", policy.Mark, "id%3A", pseudonym.Prefix, "+", "%20")

// encodeLike escapes a document in the way in which its quotes were escaped.
func encodeLike(written, clean string) string {
	switch {
	case strings.Contains(written, "%22"):
		return keepReadable.Replace(url.QueryEscape(clean))
	case strings.Contains(written, `\"`) || strings.Contains(written, `\u0022`):
		return string(rawjson.AppendEscaped(nil, clean))
	case strings.Contains(written, "&quot;") || strings.Contains(written, "&#34;"):
		return html.EscapeString(clean)
	}
	return clean
}
