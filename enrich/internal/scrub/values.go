package scrub

import (
	"regexp"
	"strings"

	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

// isSecret reports whether a value is a secret, given the class that it stands in and its own name.
func isSecret(c class, n *name, value string) bool {
	switch {
	case c == forbidden || c == secretMap:
		return value != ""
	case c == suspect:
		return looksGenerated(value) || n.password && looksChosen(value) && !isUUID(value)
	case !c.hides() || tellsNothing(value) || !n.password && inTable(choiceWords, value) || isReference(n, value):
		return false
	case c == scheme:
		return !isPlainWord(value)
	case c == secretText:
		return !allDigits(value)
	}
	return n.folded != "pwd" || value[0] != '/' // the working directory
}

// isReference reports a value that says where a secret is kept: a relative path, or Docker's --secret id=….
func isReference(n *name, value string) bool {
	return hasAnyPrefix(value, []string{"./", "../", "~/"}) || n.folded == "secret" && strings.HasPrefix(value, "id=")
}

// placeholder matches what stands where a secret is filled in, or has been taken out.
var placeholder = regexp.MustCompile(`^(?:\$[A-Z_]+|\$\{\{? ?[\w.]+ ?\}?\}|\{\{ ?[\w.]+ ?\}\}|\*+|\$\d|\?)$`)

// tellsNothing reports a value that is no secret, whatever its name.
func tellsNothing(value string) bool {
	return value == "" || value == "0" || value == "1" || inTable(settingWords, value) ||
		strings.IndexByte("${*?", value[0]) >= 0 && len(value) <= maxNameLength && placeholder.MatchString(value)
}

// inTable looks up a word in any letter case.
func inTable(table map[string]bool, word string) bool {
	return len(word) <= 16 && table[strings.ToLower(word)]
}

// sessionHash replaces a session's id, so that the session can be followed and not taken over.
func (s *Scrubber) sessionHash(id string) string {
	switch {
	case tellsNothing(id) || id == policy.Mark || pseudonym.Is(id) || strings.HasPrefix(id, "S-1-"): // a Windows account
		return id
	case s.strict:
		return policy.Mark
	}
	return pseudonym.Session(s.mac, s.rules.Tenant, id)
}

// A mix says which kinds of character a value has.
type mix struct {
	lower, upper, digit, space bool
	innerUpper                 bool // a capital that follows a letter or a digit
	symbol                     bool // other than those that join the words of a name
	longestRun                 int  // of letters and digits, among the runs that have both
}

func mixOf(value string) (m mix) {
	run, digits := 0, 0
	for i := range len(value) {
		c := value[i]
		switch {
		case isDigit(c):
			m.digit = true
			digits++
		case isUpper(c):
			m.upper, m.innerUpper = true, m.innerUpper || run > 0
		case isAlnum(c):
			m.lower = true
		case isSpace(c):
			m.space = true
		case c < 0x80 && !strings.ContainsRune("_-./:", rune(c)):
			m.symbol = true
		}
		if run++; !isAlnum(c) {
			run, digits = 0, 0
		} else if 0 < digits && digits < run {
			m.longestRun = max(m.longestRun, run)
		}
	}
	return m
}

// looksGenerated tells a key from a word, a path, a time or a UUID.
func looksGenerated(value string) bool {
	if len(value) < 10 || isLocation(value) {
		return false
	}
	m := mixOf(value)
	return !m.space && (m.longestRun >= 20 || m.lower && m.innerUpper && m.longestRun >= 8)
}

// looksChosen tells a password from the next word of a sentence.
func looksChosen(value string) bool {
	if len(value) < 6 || isLocation(value) {
		return false
	}
	m := mixOf(strings.TrimRight(value, `.,;:!?)"'`))
	return !m.space && (m.lower || m.upper) && (m.longestRun >= 6 || m.symbol && m.digit)
}

// looksRandom tells a token from a word: it has a digit, or a capital inside.
func looksRandom(value string) bool {
	m := mixOf(value)
	return len(value) > 1 && (m.digit || m.innerUpper)
}

// isLocation reports a URL, a path, an ARN, an address or a time.
func isLocation(value string) bool {
	isTime := len(value) >= 10 && allDigits(value[:4]) && value[4] == '-' && value[7] == '-'
	_, host, _ := strings.Cut(value, "@")
	return isTime || value[0] == '/' || value[0] == '(' || strings.HasPrefix(value, "arn:") || strings.Contains(value, "://") || strings.Contains(host, ".")
}

// isPlainWord reports a short word, such as "saml", "oauth2" or "client_credentials".
func isPlainWord(value string) bool {
	for word := range strings.FieldsFuncSeq(strings.TrimSuffix(value, "2"), func(r rune) bool { return r == '_' || r == '-' }) {
		if m := mixOf(word); len(word) > 12 || m.digit || m.lower && m.innerUpper || skip(word, 0, isAlnum) < len(word) {
			return false
		}
	}
	return len(value) <= 24
}

func isUUID(value string) bool {
	return len(value) == 36 && value[8] == '-' && value[13] == '-' && value[18] == '-' && value[23] == '-'
}

func allDigits(s string) bool { return s != "" && skip(s, 0, isDigit) == len(s) }
