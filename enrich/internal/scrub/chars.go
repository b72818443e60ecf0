package scrub

import "strings"

// skip returns the first index at or after i whose byte is not in the class.
func skip(text string, i int, in func(byte) bool) int {
	for i < len(text) && in(text[i]) {
		i++
	}
	return i
}

// skipBack returns where the run of the class that ends before i starts.
func skipBack(text string, floor, i int, in func(byte) bool) int {
	for i > max(floor, 0) && in(text[i-1]) {
		i--
	}
	return i
}

// byteAt returns zero outside the text.
func byteAt(text string, i int) byte {
	if i < 0 || i >= len(text) {
		return 0
	}
	return text[i]
}

// startsWith ignores letter case.
func startsWith(text, prefix string) bool {
	return len(text) >= len(prefix) && strings.EqualFold(text[:len(prefix)], prefix)
}

// wordBefore returns the word that ends at i, or before the blanks there.
func wordBefore(text string, i int) string {
	end := skipBack(text, i-maxNameLength, max(i, 0), isBlank)
	return text[skipBack(text, end-maxNameLength, end, isWord):end]
}

func oneOf(c byte, members string) bool { return strings.IndexByte(members, c) >= 0 }

func table(members string) (t [256]bool) {
	for i := range len(members) {
		t[members[i]] = true
	}
	return t
}

var alnum = table("0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ")

func isAlnum(c byte) bool   { return alnum[c] }
func isDigit(c byte) bool   { return c-'0' < 10 }
func isUpper(c byte) bool   { return c-'A' < 26 }
func isLetter(c byte) bool  { return (c|0x20)-'a' < 26 }
func isHex(c byte) bool     { return isDigit(c) || (c|0x20)-'a' < 6 }
func isSpace(c byte) bool   { return c == ' ' || c == '\t' || c == '\n' || c == '\r' }
func isBlank(c byte) bool   { return c == ' ' || c == '\t' }
func isQuote(c byte) bool   { return c == '"' || c == '\'' || c == '`' }
func inLine(c byte) bool    { return c != '\n' && c != '\r' }
func notSpace(c byte) bool  { return !isSpace(c) }
func isWord(c byte) bool    { return alnum[c] || c == '_' || c == '-' }
func isDotted(c byte) bool  { return isWord(c) || c == '.' }
func isEncoded(c byte) bool { return isDotted(c) || c == '%' || c == '~' || c == '+' }
func isToken(c byte) bool   { return isEncoded(c) || c == '/' || c == '=' }
func inURL(c byte) bool     { return !isSpace(c) && c != '"' && c != '<' && c != '>' }
