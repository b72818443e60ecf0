package pseudonym

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Mailbox takes "Name <address>" or "mailto:address" apart. It reports false for anything else.
func Mailbox(text string) (name, address string, ok bool) {
	address = strings.TrimSpace(text)
	if open := strings.LastIndexByte(address, '<'); open >= 0 && strings.HasSuffix(address, ">") {
		name, address = strings.Trim(address[:open], ` "`), address[open+1:len(address)-1]
	}
	if scheme, rest, found := strings.Cut(address, ":"); found && (strings.EqualFold(scheme, "mailto") || strings.EqualFold(scheme, "smtp")) {
		address = rest
	}
	return name, address, !strings.Contains(name, "@") && strings.Count(address, "@") == 1 && !strings.ContainsAny(address, " <>:,;")
}

// escapeBefore matches what is left of an escape or a colour code that has been taken for the start of an address.
var escapeBefore = regexp.MustCompile(`(?:^u00[0-7][0-9a-f]|^x[0-7][0-9a-f]|%[0-9a-f]{2}|^\d{1,3}m)$`)

// Holds reports whether a vault entry's value has an address in it, both in lower case. A word can be
// joined to an address by "-", "_" or "+", as in login-ann@example.com, and a file's ending can follow.
// A letter, a digit or a dot before it makes it somebody else's: joann@ and jo.ann@ are not ann@.
func Holds(value, address string) bool {
	return holdsAt(value, address, endsAddress) ||
		holdsAt(value, GuestForm(address), func(string) bool { return true })
}

// GuestForm is how an address starts the name of a guest in Microsoft Entra.
func GuestForm(address string) string { return strings.Replace(address, "@", "_", 1) + guestMark }

func holdsAt(value, part string, ends func(rest string) bool) bool {
	for i := 0; i < len(value); i++ {
		n := strings.Index(value[i:], part)
		if n < 0 {
			break
		}
		if i += n; startsAddress(value[:i]) && ends(value[i+len(part):]) {
			return true
		}
	}
	return false
}

func startsAddress(before string) bool {
	last, _ := utf8.DecodeLastRuneInString(before)
	if last == '.' || last == '\'' {
		rest := before[:len(before)-1]
		last, _ = utf8.DecodeLastRuneInString(rest)
	}
	return !isLetterOrDigit(last) || escapeBefore.MatchString(before)
}

// endsAddress reports whether rest can follow a domain without making it another one.
func endsAddress(rest string) bool {
	rest = strings.TrimLeft(rest, "0123456789")
	first, size := utf8.DecodeRuneInString(rest)
	second, _ := utf8.DecodeRuneInString(rest[size:])
	if first != '.' && first != '-' || !isLetterOrDigit(second) {
		return !isLetterOrDigit(first)
	}
	// example.com.au is another domain, and example.com.pdf and example.com-2026.csv are files.
	word := rest[:len(rest)-len(strings.TrimLeftFunc(rest, func(r rune) bool { return r == '.' || r == '-' || isLetterOrDigit(r) }))]
	word = strings.TrimRight(word, ".-")
	dot := strings.LastIndexByte(word, '.')
	return dot < 0 || isFileEnding(word[dot+1:], "a.b") || fileEndings[word[dot+1:]+"3"] || fileEndings[word[dot+1:]+"4"] || word[dot+1] <= '9'
}

func isLetterOrDigit(r rune) bool {
	return r != utf8.RuneError && unicode.In(r, unicode.L, unicode.M, unicode.Nd)
}
