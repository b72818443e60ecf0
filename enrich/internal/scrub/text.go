package scrub

import (
	"strings"

	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

const (
	// maxNesting bounds encodings inside encodings.
	maxNesting = 8
	// ruleSteps is what one position counts for. A rule can read far ahead of it.
	ruleSteps = 32
	// maxNameLength and maxLookAhead bound how far a rule reads before it is sure of a hit.
	maxNameLength = 64
	maxLookAhead  = 512
)

// A scan is one pass over a string. Each rule looks at one position, may reach
// back as far as done, and returns a hit or nothing.
type scan struct {
	*Scrubber
	text string
	// under is the name that the whole text stands under.
	under *name
	hits  []hit
	done  int // the end of the last hit

	hasEscapes bool
	jsonMisses int
	program    *program // of the command line that is being read
	pair       pair
	// For a Kubernetes Secret in YAML: whether its kind has been looked for, and where its data ends.
	lookedForKind bool
	dataEnd       int
}

var unnamed = &name{}

func (s *Scrubber) text(text string) string { return s.textUnder(unnamed, text) }

func (s *Scrubber) textUnder(n *name, text string) string {
	if len(s.rules.Patterns) > 0 {
		text = s.applyPatterns(text)
	}
	hits := s.findSafely(n, text)
	if s.GaveUp {
		return policy.Mark
	}
	return s.apply(text, hits)
}

// maxKnownClean bounds the texts that recurring remembers.
const maxKnownClean = 4096

// recurring is text for what most events repeat, such as labels and the names in JSON.
func (s *Scrubber) recurring(text string) string {
	usualRules := len(s.rules.Patterns) == 0 && len(s.rules.Keys) == 0 && s.about == ordinary && !s.keepsPeople
	masked, known := s.knownClean[text]
	if usualRules && known && (masked || !s.masksIP()) {
		return text
	}
	clean := s.text(text)
	if usualRules && clean == text && len(text) <= 256 {
		if len(s.knownClean) == maxKnownClean {
			clear(s.knownClean)
		}
		s.knownClean[strings.Clone(text)] = s.masksIP()
	}
	return clean
}

// findSafely takes the whole text for a hit if a rule fails on it. A panic would
// come again at each start, and stop every tenant for good.
func (s *Scrubber) findSafely(under *name, text string) (hits []hit) {
	nesting, depth, written := s.nesting, s.depth, len(s.json.out)
	defer func() {
		if recover() != nil {
			s.Faults++
			s.nesting, s.depth, s.scans, s.json.out = nesting, depth, s.scans[:depth], s.json.out[:written]
			hits = []hit{{0, len(text), replaced, "[removed: redaction failed]"}}
		}
	}()
	return s.find(under, text)
}

// secretsOnly leaves addresses and names as they are.
func (s *Scrubber) secretsOnly(text string) string {
	was := s.keepsPeople
	s.keepsPeople = true
	defer func() { s.keepsPeople = was }()
	return s.text(text)
}

var isTrigger = table("=:@-$%{[\"<(\\&+\x1b\n;|\xef")

// find returns what is to be replaced in text, in order. Text that has escapes is read twice,
// since they can hide a name, and can be part of a secret too.
func (s *Scrubber) find(under *name, text string) []hit {
	if s.depth == len(s.scans) {
		s.scans = append(s.scans, &scan{})
	}
	sc := s.scans[s.depth]
	sc.Scrubber, sc.text, sc.under = s, text, under
	s.depth++
	hits := sc.run()
	s.depth--
	*sc = scan{}
	return hits
}

func (sc *scan) run() []hit {
	s, text, under := sc.Scrubber, sc.text, sc.under
	masksIP := s.masksIP() && !under.version
	for i := 0; i < len(text) && s.Spend(ruleSteps); {
		var h hit
		c, next := text[i], i+1
		if isAlnum(c) {
			next = skip(text, next, isAlnum)
			h = sc.word(i, next)
		} else if isTrigger[c] {
			h = sc.symbol(i)
		}
		if h.end == 0 && masksIP && (isAlnum(c) || c == ':') {
			h = sc.ipAddress(i)
		}
		if h.end == 0 {
			i = next
			continue
		}
		sc.hits = append(sc.hits, h)
		sc.done = max(sc.done, h.end)
		i = max(h.end, next)
	}
	if sc.hasEscapes && s.nesting < maxNesting {
		return sc.withDecoded()
	}
	return ordered(sc.hits)
}

// note adds a hit that lies elsewhere, and lets the scan go on from where it is.
func (sc *scan) note(h hit) {
	if h.end > 0 {
		sc.hits = append(sc.hits, h)
	}
}

// near returns the text up to a little after i.
func (sc *scan) near(i int) string { return sc.text[:min(len(sc.text), i+maxLookAhead)] }

// word applies the rules that start at a run of letters and digits.
func (sc *scan) word(start, end int) (h hit) {
	first := sc.text[start]
	if isDigit(first) {
		h = sc.number(start, end)
	} else if end-start > 1 && startsShape[startOf(sc.text[start:])] {
		h = sc.shape(start)
	}
	if h.end == 0 && cueLengths[first]>>min(end-start, 31)&1 == 1 {
		h = sc.cue(start, end)
	}
	if h.end == 0 && end-start >= 8 && sextets[first] < 32 { // which starts an ASCII character
		h = sc.base64(start)
	}
	return h
}

// symbol applies the rules that start at one of isTrigger.
func (sc *scan) symbol(i int) hit {
	switch c := sc.text[i]; c {
	case '=':
		return sc.assignment(i)
	case ':':
		if strings.HasPrefix(sc.text[i:], "://") {
			return sc.urlLogin(i)
		}
		return sc.assignment(i)
	case '@':
		return sc.atSign(i)
	case '-':
		return sc.dash(i)
	case '$':
		return sc.shape(i)
	case '(':
		return sc.call(i)
	case '<':
		return sc.element(i)
	case '"':
		return sc.quotedJSON(i)
	case '{', '[':
		return sc.embeddedJSON(i)
	case '\n':
		sc.endCommand(i)
		sc.noteTable(i)
	case ';':
		sc.endCommand(i)
		return sc.serialized(i)
	case '|':
		sc.endCommand(i)
	default:
		_, size := escapeAt(sc.text, i)
		sc.hasEscapes = sc.hasEscapes || size > 0 || c == '+' && strings.Contains(sc.text[max(0, i-maxNameLength):i], "=")
		if c == '&' && byteAt(sc.text, i+1) == '&' {
			sc.endCommand(i)
		}
	}
	return hit{}
}

func (sc *scan) atSign(i int) hit {
	if h := sc.bareLogin(i); h.end > 0 {
		return h
	}
	start, end := pseudonym.EmailAt(sc.text, sc.done, i)
	return hit{start, end, address, strings.ToLower(sc.text[start:end])}
}

// classified returns the hit for a value that a name has given a class.
func (sc *scan) classified(c class, n *name, start, end int) hit {
	value := sc.text[start:end]
	switch {
	case value == "" || value == policy.Mark:
	case c == personal:
		return hit{start, end, personsName, value}
	case c == session || n.folded == "session" && isSecret(c, n, value):
		return hit{start, end, replaced, sc.sessionHash(value)}
	case isSecret(c, n, value):
		return secretAt(start, end)
	}
	return hit{}
}
