package scrub

import (
	"strings"

	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/policy"
)

// querySecrets are secrets only as long values in a URL's query.
var querySecrets = set("sig signature x-amz-signature x-goog-signature key code")

// statusWords follow a colon in prose, as in "token: expired", and are not secrets.
var statusWords = set(`expired invalid missing required none null nil empty true false yes no not ok success succeeded failed failure
	error denied revoked changed change updated update reset created create deleted delete rotated rotate issued read write list
	incorrect wrong too must cannot unknown valid accepted rejected the a an`)

// maxNameLength bounds the look back from a separator.
const maxNameLength = 64

// assignment finds name=value, name: value and "name": "value" where the name is
// that of a secret or a person's name, and the login in a URL. i is the separator.
func (sc *scan) assignment(i int) hit {
	text := sc.text
	if strings.HasPrefix(text[i:], "://") {
		return urlLogin(text, i+3)
	}
	floor := max(sc.done, i-maxNameLength)
	beforeBlanks := skipBack(text, floor, i, isBlank)
	nameEnd := skipBack(text, floor, beforeBlanks, func(c byte) bool { return c == '"' || c == '\'' || c == '\\' || c == ']' })
	nameStart := skipBack(text, floor, nameEnd, isDotted)
	if nameEnd-nameStart < 2 || isDigit(text[nameStart]) {
		return hit{}
	}
	n := sc.name(text[nameStart:nameEnd])
	before := byte(' ')
	if nameStart > 0 {
		before = text[nameStart-1]
	}
	inQuery := text[i] == '=' && (before == '?' || before == '&')
	if n.class == ordinary && (!inQuery || !querySecrets[n.folded]) {
		return hit{}
	}

	after := i + 1
	if strings.HasPrefix(text[i:], "=>") || strings.HasPrefix(text[i:], ":=") {
		after++
	}
	at := skip(text, after, isBlank)
	if text[i] == '=' && at > after && beforeBlanks == i && after == i+1 {
		return hit{} // "password= user=ann" has no password
	}
	start, end := valueAt(text, at)
	value, quoted := text[start:end], start > at
	prose := text[i] == ':' && nameEnd == beforeBlanks && !quoted
	switch {
	case n.class == ordinary && len(value) < 16:
		return hit{}
	case n.class == personal:
		if prose || sc.secretsOnly || value == "" {
			return hit{}
		}
		return hit{start, end, sc.personName(value, sc.owner)}
	case n.class == secretText && (allDigits(value) || statusWords[value]):
		return hit{}
	case prose && at == after && (before == ':' || before == '/' || !strings.Contains(n.folded, "pass") && !looksRandom(value)):
		return hit{} // an ARN such as …:secret:name, or a scope such as token:read
	case prose && (statusWords[policy.FoldName(value)] || n.class == credentials && !looksRandom(value)):
		return hit{}
	case isHeader(n) && !quoted && !inQuery:
		end = skip(text, start, func(c byte) bool { return c != '\n' && c != '\r' && (c != before || before != '"' && before != '\'') })
	}
	return secretAt(start, end)
}

// isHeader reports whether n is an HTTP header whose value has spaces in it.
func isHeader(n name) bool {
	return strings.HasSuffix(n.folded, "cookie") || strings.HasSuffix(n.folded, "authorization")
}

// valueAt returns the extent of the value at i, without its quotes.
func valueAt(text string, i int) (start, end int) {
	quoteEnd := skip(text, i, func(c byte) bool { return c == '\\' })
	switch {
	case quoteEnd < len(text) && (text[quoteEnd] == '"' || text[quoteEnd] == '\''):
		// The closing quote is escaped as often as the opening one.
		quote := text[i : quoteEnd+1]
		for end = quoteEnd + 1; end < len(text); end++ {
			if strings.HasPrefix(text[end:], quote) && text[end-1] != '\\' {
				break
			}
		}
		return quoteEnd + 1, end
	case i < len(text) && (text[i] == '{' || text[i] == '['):
		return i, rawjson.End(text, i)
	}
	for end = i; end < len(text); end++ {
		c := text[end]
		if isSpace(c) || c == '"' || c == '\\' || (c == '&' || c == ';' || c == ',') && startsNextValue(text, end+1) {
			break
		}
	}
	return i, end
}

// startsNextValue tells a separator between values from one inside a password.
func startsNextValue(text string, i int) bool {
	end := skip(text[:min(len(text), i+maxNameLength)], i, func(c byte) bool { return isEncoded(c) || c == '[' || c == ']' })
	if end == i {
		return i == len(text) || isSpace(text[i]) || text[i] == '"' || text[i] == '\\'
	}
	return end < len(text) && (text[end] == '=' || text[end] == ' ' && text[i-1] == ';')
}

// urlLogin finds user:password@ at the start of a URL's authority. The user goes
// too, because many services put the token there.
func urlLogin(text string, start int) hit {
	end := skip(text, start, func(c byte) bool { return !isSpace(c) && c != '/' && c != '"' && c != '<' && c != '>' })
	at := strings.LastIndexByte(text[start:end], '@')
	if at < 0 {
		return hit{}
	}
	login := text[start : start+at]
	user, password, hasPassword := strings.Cut(login, ":")
	port, _, _ := strings.Cut(password, "?")
	if strings.ContainsAny(user, "?#,") || port != password && allDigits(port) || !hasPassword && len(login) < 16 {
		return hit{}
	}
	return secretAt(start, start+at)
}
