package scrub

import (
	"regexp"
	"slices"
	"strings"
)

// querySecrets are secrets only as long values in a URL's query.
var querySecrets = set("sig signature x-amz-signature x-goog-signature key code ticket hmac")

// An assignment is name=value, name: value or "name": "value".
type assignment struct {
	name  *name
	start int // of the name
	// before is the byte before the name.
	before byte
	// sign is where the separator is, and at where the value starts, with its quote.
	sign, at int
	// bare says that the name has no quotes, and the separator is a colon, as in YAML and in prose.
	bare bool
}

// assignmentAt reads the name before the separator at i.
func (sc *scan) assignmentAt(i int) (a assignment, ok bool) {
	text, floor := sc.text, max(sc.done, i-maxNameLength)
	beforeBlanks := skipBack(text, floor, i, isBlank)
	end := skipBack(text, floor, beforeBlanks, func(c byte) bool { return isQuote(c) || c == '\\' || c == ']' })
	start := skipBack(text, floor, end, func(c byte) bool { return isDotted(c) || c >= 0x80 })
	if end == start || isDigit(text[start]) && !strings.HasPrefix(text[start:], "2fa") {
		return a, false
	}
	a = assignment{name: sc.name(text[start:end]), start: start, before: byteAt(text, start-1), sign: i, bare: text[i] == ':' && end == beforeBlanks}
	// "API key" and "api[key]" are one name.
	if first := wordBefore(text, start-1); a.name.class == ordinary && oneOf(a.before, " [") && first != "" && (a.name.identifier || inTable(secondWords, text[start:end])) {
		if both := sc.name(text[max(0, start-1-len(first)):end]); (both.class == secret || both.class == session) && byteAt(text, start-2-len(first)) != ':' {
			a.name, a.start = both, start-1-len(first)
			a.before = byteAt(text, a.start-1)
		}
	}
	after := i + 1
	if strings.HasPrefix(text[i:], "=>") || strings.HasPrefix(text[i:], ":=") || strings.HasPrefix(text[i:], "== ") {
		after++
	}
	a.at = skip(text, after, isBlank)
	// "password= user=ann" has no password.
	blank := text[i] == '=' && a.at > after && beforeBlanks == i && after == i+1
	return a, !blank || byteAt(text, skip(sc.near(a.at), a.at, isWord)) != '='
}

// secondWords end the names of secrets that have two words.
var secondWords = set("key keys code codes phrase number answer hash value string")

// assignment finds the value of a name that is that of a secret, a session or a person. i is the separator.
func (sc *scan) assignment(i int) hit {
	a, ok := sc.assignmentAt(i)
	if !ok {
		return hit{}
	}
	n := a.name
	inQuery := sc.text[i] == '=' && oneOf(a.before, "?&#")
	switch {
	case n.class != ordinary:
		return sc.valueOf(a)
	case inQuery && querySecrets[n.folded]:
		if end := bareEnd(sc.near(a.at), a.at); end-a.at >= 16 || looksGenerated(sc.text[a.at:end]) {
			return secretAt(a.at, bareEnd(sc.text, a.at))
		}
	case n.email:
		return sc.localAddress(valueAt(sc.near(a.at), a.at))
	}
	return sc.pairMember(a)
}

// valueOf returns the hit for an assignment whose name has a class.
func (sc *scan) valueOf(a assignment) hit {
	text, n := sc.text, a.name
	indent := indentOf(text, a.start)
	if n.class == scheme && byteAt(text, a.at) == '(' {
		return hit{} // a user and a password, for call
	}
	if a.bare {
		a.at += len(yamlProperties.FindString(text[a.at:min(len(text), a.at+maxNameLength)]))
	}
	if a.bare && indent >= 0 && n.class.hides() {
		if block, ok := sc.yamlBlock(a.at, indent); ok {
			return sc.classified(n.class, n, block.start, block.end)
		}
	}
	v := valueAt(sc.near(a.at), a.at)
	if v.start == v.end || a.bare && !v.quoted && sc.isProse(a, text[v.start:v.end]) {
		return hit{}
	}
	if n.isHeader() && !v.quoted && !oneOf(a.before, "?&") && text[skip(text, v.start, isSpace)] != '{' {
		v.end = skip(text, v.start, func(c byte) bool { return inLine(c) && (c != a.before || !isQuote(c)) })
	}
	if h := sc.classified(n.class, n, v.start, v.end); h.end == 0 || h.kind == personsName || n.isHeader() && !v.quoted {
		return h
	}
	switch v = valueAt(text, a.at); {
	case n.class == session && !v.quoted: // …;jsessionid=…?page=2
		v.end = skip(text[:v.end], v.start, func(c byte) bool { return c != '?' && c != '#' })
	case v.quoted || !n.class.hides() || sc.successor(v, arrows).end > 0:
	case a.bare && indent >= 0 && n.password && (a.start > 0 || isPassphrase(text[v.start:skip(sc.near(v.end), v.end, inLine)])):
		v.end = skip(text, v.end, inLine) // YAML needs no quotes around spaces
	case !a.bare:
		v.end = sc.endOfSetting(a, v.end)
	}
	next := sc.successor(v, arrows)
	sc.note(sc.classified(n.class, n, next.start, next.end))
	return sc.classified(n.class, n, v.start, v.end)
}

// yamlProperties are the anchors and standard tags before a value.
var yamlProperties = regexp.MustCompile(`^(?:(?:&|!!)[\w-]+ +)+`)

// arrows lead from an old value to a new one.
var arrows = []string{"-> ", "=> ", "→ "}

// successor returns the value that one of some links leads to from v, or nothing.
func (sc *scan) successor(v span, links []string) span {
	at := skip(sc.text, v.end, func(c byte) bool { return isQuote(c) || isBlank(c) || c == '\\' })
	if !hasAnyPrefix(sc.text[at:], links) {
		return span{}
	}
	if at = skip(sc.text, skip(sc.text, at, notSpace), isBlank); byteAt(sc.text, at) == '(' { // (known after apply)
		return span{}
	}
	return valueAt(sc.text[:min(len(sc.text), at+8*maxLookAhead)], at)
}

// isPassphrase tells a few plain words from a sentence about a password.
func isPassphrase(line string) bool {
	words := strings.Fields(line)
	return len(words) <= 6 && !slices.ContainsFunc(words, func(word string) bool {
		return !isPlainWord(word) || inTable(proseWords, word) || inTable(settingWords, word) || inTable(evidenceWords, word) || word == "for"
	})
}

// yamlBlock returns the lines below "name: |", or the items of a list below "name:".
func (sc *scan) yamlBlock(at, indent int) (block span, ok bool) {
	end := skip(sc.near(at), at, func(c byte) bool { return oneOf(c, "|>+-") })
	if end < len(sc.text) && inLine(sc.text[end]) {
		return block, false
	}
	first := skip(sc.near(end), end, isSpace)
	if line := sc.text[first:skip(sc.near(first), first, inLine)]; end == at && strings.Contains(line, ":") {
		return block, false // an object, whose members have their own names
	}
	block = blockAfter(sc.text, end, indent)
	return block, block.end > block.start
}

// isProse reports whether what follows a colon is the rest of a sentence, an ARN or a scope.
func (sc *scan) isProse(a assignment, value string) bool {
	n, end := a.name, a.at+len(value)
	goesOn := byteAt(sc.text, end) == ' ' && isLetter(byteAt(sc.text, end+1))
	word := strings.TrimRight(value, ".,:;!)")
	switch {
	case n.class == personal:
		return true
	case n.class == forbidden:
		return false
	case a.at == a.sign+1: // …:secret:name, or token:read
		return oneOf(a.before, ":/") || value[0] == ':' || !n.password && !looksRandom(value) || inTable(proseWords, word)
	case n.isHeader() && inTable(authSchemes, word):
		return false
	case goesOn && !looksChosen(word) && inTable(failingVerbs, wordBefore(sc.text, a.start)):
		return true
	}
	return inTable(proseWords, word) || inTable(settingWords, word) || !n.password && goesOn && isPlainWord(word)
}

var authSchemes = set("bearer basic digest token negotiate ntlm apikey key oauth sharedkey ssws splunk bot")

// endOfSetting widens a value of a connection string, which can have spaces, to its semicolon.
func (sc *scan) endOfSetting(a assignment, end int) int {
	if byteAt(sc.text, end) != ' ' {
		return end
	}
	near := sc.near(end)
	stop := skip(near, end, func(c byte) bool { return inLine(c) && !oneOf(c, `;="`) })
	followsSetting := byteAt(sc.text, skipBack(sc.text, a.start-2, a.start, isBlank)-1) == ';'
	switch next := skip(near, stop+1, func(c byte) bool { return isWord(c) || c == ' ' }); {
	case byteAt(near, stop) == '=':
		return end
	case byteAt(near, stop) == ';' && (followsSetting || byteAt(near, next) == '='), a.before == ';' && strings.Count(near[end:stop], " ") <= 3:
		return skipBack(near, end, stop, isBlank)
	}
	return end
}

// localAddress takes a value whose name says that it is an address for one, though its domain has no dot.
func (sc *scan) localAddress(v span) hit {
	if value := sc.text[v.start:v.end]; isLocalAddress(value) {
		return hit{v.start, v.end, address, strings.ToLower(value)}
	}
	return hit{}
}

func isLocalAddress(value string) bool {
	local, domain, _ := strings.Cut(value, "@")
	return local != "" && domain != "" && skip(local, 0, isEncoded) == len(local) && skip(domain, 0, isWord) == len(domain)
}
