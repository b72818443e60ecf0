package scrub

import (
	"regexp"
	"strings"
)

// A cue is the rule for what follows a word. It has the word's extent.
type cue func(sc *scan, start, end int) hit

// cues are by the word in lower case. cueLengths has, by first byte, a bit for the length of each,
// so that most words need no look-up.
var (
	cues       = map[string]cue{}
	cueLengths [256]uint32
)

func addCue(words string, rule cue) {
	for word := range strings.FieldsSeq(words) {
		cues[word] = rule
		cueLengths[word[0]] |= 1 << len(word)
		cueLengths[strings.ToUpper(word)[0]] |= 1 << len(word)
	}
}

// The rules refer to the table through the scans that they start, so it cannot be a literal.
func init() {
	addCue("password passwd passphrase passcode pass pwd pin psk secret token authtoken key apikey requirepass masterauth", (*scan).spacedValue)
	addCue("session sessions", (*scan).sessionID)
	addCue("auth", (*scan).authCommand)
	addCue("setuser", (*scan).redisUser)
	addCue("identified", (*scan).identifiedBy)
	addCue("insert", (*scan).insertedValues)
	addCue("thin oci sqlplus expdp impdp", (*scan).oracleLogin)
	for i := range programs {
		addCue(programs[i].names, programs[i].begin)
	}
}

func (sc *scan) cue(start, end int) hit {
	var lower [32]byte
	if end-start >= len(lower) {
		return hit{}
	}
	for i := start; i < end; i++ {
		lower[i-start] = sc.text[i] | 0x20
	}
	if rule := cues[string(lower[:end-start])]; rule != nil {
		return rule(sc, start, end)
	}
	return hit{}
}

// linkWords can stand between the name of a secret and its value: "the password was set to …".
var linkWords = set("is was now set changed reset updated rotated from to as")

// spacedValue finds a secret that has only blanks after its name: in SQL, in a
// configuration file or in a sentence. Such a value must be in quotes, or look like one.
func (sc *scan) spacedValue(start, end int) hit {
	text := sc.near(end)
	if !isBlank(byteAt(text, end)) && !isSpace(byteAt(text, end)) {
		return hit{}
	}
	start = skipBack(text, max(sc.done, end-maxNameLength), start, isDotted)
	n := sc.name(text[start:end])
	if first := wordBefore(text, start); n.class == ordinary && first != "" {
		n = sc.name(first + " " + text[start:end])
	}
	if n.class != secret && n.class != forbidden && n.class != suspect {
		return hit{}
	}
	at := skip(text, end, isSpace)
	if strings.EqualFold(wordBefore(text, start), "set") && startsWith(text[at:], "for ") { // SET PASSWORD FOR user = '…'
		_, after, _ := strings.Cut(text[at:], "=")
		at = skip(text, len(text)-len(after), isBlank)
	}
	for word := skip(text, at, isAlnum); inTable(linkWords, text[at:word]) && oneOf(byteAt(text, word), " :"); word = skip(text, at, isAlnum) {
		at = skip(text, word+1, isBlank)
	}
	v := valueAt(text, at)
	isDeclared := n.class == secret && declares(text, start, end) && text[v.start:v.end] != "" && text[v.start] != '=' && !inTable(proseWords, text[v.start:v.end])
	if !isDeclared && !sc.isSpacedSecret(n, text[start:end], text[v.start:v.end], v.quoted) || !v.quoted && strings.ContainsAny(text[end:at], "\r\n") {
		return hit{}
	}
	v = valueAt(sc.text, at)
	if strings.EqualFold(wordBefore(text, at), "from") {
		next := sc.successor(v, []string{"to "})
		sc.note(sc.classified(secret, n, next.start, trimDots(sc.text, next.start+1, next.end)))
	}
	return sc.classified(secret, n, v.start, trimDots(sc.text, v.start+1, v.end))
}

// declares reports whether the syntax around a name makes the next word its value, as in a Dockerfile, redis.conf or .netrc.
func declares(text string, start, end int) bool {
	before, written := wordBefore(text, start), text[start:end]
	earlier := text[max(0, start-pairReach):start]
	return before == "ENV" || before == "setenv" || before == "setx" || written == "requirepass" || written == "masterauth" ||
		written == "password" && netrcStart.MatchString(earlier)
}

var netrcStart = regexp.MustCompile(`machine\s+\S+\s+login\s+\S+\s+$`)

// sessionID finds an id that follows the word in a sentence or a path.
func (sc *scan) sessionID(_, end int) hit {
	if !oneOf(byteAt(sc.text, end), " /") || sc.under.identifier {
		return hit{}
	}
	last := skip(sc.near(end), end+1, isWord)
	if id := sc.text[end+1 : last]; len(id) < 16 || !looksGenerated(id) && !isUUID(id) || oneOf(byteAt(sc.text, last), "=@") {
		return hit{}
	}
	return sc.classified(session, unnamed, end+1, last)
}

// authCommand finds the password of AUTH [user] password, as Redis and SMTP have it.
func (sc *scan) authCommand(start, end int) (h hit) {
	text, quoted := sc.near(end), byteAt(sc.text, start-1) == '"'
	if text[start:end] != "AUTH" && !quoted {
		return hit{}
	}
	if quoted {
		end++
	}
	for range 2 {
		v := valueAt(text, min(end+1, len(text)))
		if byteAt(text, end) != ' ' || v.quoted != quoted {
			break
		}
		if end, h = skip(text, v.end, notSpace), (hit{}); quoted || looksGenerated(text[v.start:v.end]) && !strings.Contains(strings.TrimRight(text[v.start:v.end], "="), "=") {
			h = sc.classified(secret, unnamed, v.start, v.end)
		}
	}
	sc.note(h)
	return hit{}
}

// redisUser finds the passwords of ACL SETUSER, each of which follows a ">".
func (sc *scan) redisUser(_, end int) hit {
	text := sc.near(end)
	for i := max(end, sc.dataEnd); i < len(text) && inLine(text[i]); i++ {
		if text[i] == '>' && oneOf(text[i-1], ` "`) {
			sc.dataEnd = bareEnd(text, i+1)
			sc.note(secretAt(i+1, sc.dataEnd))
		}
	}
	return hit{}
}

func (sc *scan) isSpacedSecret(n *name, written, value string, quoted bool) bool {
	// Ids such as tok_8f3a9c follow these words more often than secrets do.
	prefix, _, _ := strings.Cut(value, "_")
	isID := len(prefix) <= 6 && len(prefix) < len(value) && skip(prefix, 0, isLetter) == len(prefix)
	switch {
	case value == "" || oneOf(value[0], "=:-<[") && !quoted || strings.Contains(strings.TrimRight(value, "="), "=") && !quoted:
		return false
	case n.class == suspect:
		return strings.Contains(written, "_") && looksGenerated(value)
	case n.folded == "pin" || n.folded == "passcode":
		return len(value) >= 4 && allDigits(strings.TrimRight(value, ".,"))
	case n.password:
		return quoted && n.folded != "pass" || looksChosen(value) && (n.folded != "pass" || looksGenerated(value))
	case written == "SECRET" && quoted, strings.Contains(written, "_") && looksChosen(value):
		return true
	}
	return looksGenerated(value) && !isID && !strings.HasPrefix(value, "AKIA") && !strings.HasPrefix(value, "ASIA")
}
