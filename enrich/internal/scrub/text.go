package scrub

import (
	"encoding/json"
	"net/url"
	"strings"

	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

const (
	// maxNesting bounds encodings inside encodings. Text below it is redacted whole.
	maxNesting = 8
	// maxJSONMisses bounds the work on text that only looks like JSON.
	maxJSONMisses = 16
	// ruleSteps is what one position counts for. A rule can read far ahead of it.
	ruleSteps = 32
)

// A hit is a stretch of text and what replaces it. It is empty if end is zero.
type hit struct {
	start, end int
	with       string
}

func secretAt(start, end int) hit {
	if end <= start {
		return hit{}
	}
	return hit{start, end, policy.Mark}
}

// A scan is one pass over a string. Each rule looks at one position, may reach
// back as far as done, and returns a hit or nothing.
type scan struct {
	*Scrubber
	text        string
	done        int // everything before it has been written
	encodedEnd  int // percent-encoded text before it has been looked at
	jsonMisses  int
	secretsOnly bool
}

func (s *Scrubber) text(text string) string { return s.scan(text, false) }

func (s *Scrubber) secretsOnly(text string) string { return s.scan(text, true) }

func (s *Scrubber) scan(text string, secretsOnly bool) string {
	if len(s.rules.Patterns) > 0 {
		text = s.applyPatterns(text)
	}
	sc := scan{Scrubber: s, text: text, secretsOnly: secretsOnly}
	masksIP := s.rules.IP == policy.TruncateIP || s.rules.IP == policy.PseudonymizeIP
	var out []byte
	for i := 0; i < len(text); {
		if !s.spend(ruleSteps) {
			return policy.Mark
		}
		var h hit
		c, next := text[i], i+1
		switch {
		case isAlnum(c):
			for next < len(text) && isAlnum(text[next]) {
				next++
			}
			if isDigit(c) {
				h = sc.card(i)
			} else if len(shapesByStart[c]) > 0 {
				h = sc.shape(i)
			}
		case !isTrigger[c]:
		case c == '=' || c == ':':
			h = sc.assignment(i)
		case c == '@' && !secretsOnly:
			if start, end := pseudonym.EmailAt(text, sc.done, i); end > 0 {
				h = hit{start, end, s.email(strings.ToLower(text[start:end]))}
			}
		case c == '-':
			h = sc.dashes(i)
		case c == '$':
			h = sc.shape(i)
		case c == '%':
			h = sc.percentEncoded(i)
		case c == '"':
			h = sc.quotedJSON(i)
		case c == '{' || c == '[':
			h = sc.embeddedJSON(i)
		}
		if h.end == 0 && masksIP && (isHex(c) || c == ':') {
			h = sc.ipAddress(i)
		}
		if h.end == 0 {
			i = next
			continue
		}
		out = append(append(out, text[sc.done:h.start]...), h.with...)
		i, sc.done = h.end, h.end
	}
	if out == nil {
		return text
	}
	return string(append(out, text[sc.done:]...))
}

// nested runs scrub on something that was encoded inside the text.
func (sc *scan) nested(scrub func() string) string {
	if sc.nesting >= maxNesting {
		return policy.Mark
	}
	sc.nesting++
	defer func() { sc.nesting-- }()
	return scrub()
}

// embeddedJSON applies the rules for JSON to an object or array inside text.
func (sc *scan) embeddedJSON(i int) hit {
	first := skip(sc.text, i+1, isSpace)
	if sc.jsonMisses >= maxJSONMisses || first == len(sc.text) || sc.text[first] != '"' {
		return hit{}
	}
	end := rawjson.End(sc.text, i)
	compact, err := rawjson.Compact(nil, []byte(sc.text[i:end]))
	if err != nil {
		sc.jsonMisses++
		return hit{}
	}
	clean := sc.nested(func() string { return sc.json.document(string(compact), place{}) })
	if clean == string(compact) {
		clean = sc.text[i:end]
	}
	return hit{i, end, clean}
}

// quotedJSON looks inside JSON that was written into the text as a string, with its quotes escaped.
func (sc *scan) quotedJSON(i int) hit {
	if sc.jsonMisses >= maxJSONMisses || i+1 == len(sc.text) || strings.IndexByte(`{[\`, sc.text[i+1]) < 0 {
		return hit{}
	}
	end := rawjson.End(sc.text, i)
	literal := sc.text[i:end]
	if !strings.Contains(literal, `\"`) {
		return hit{}
	}
	var inner string
	if json.Unmarshal([]byte(literal), &inner) != nil || !json.Valid([]byte(inner)) {
		sc.jsonMisses++
		return hit{}
	}
	if clean := sc.nested(func() string { return sc.scan(inner, sc.secretsOnly) }); clean != inner {
		literal = rawjson.Quote(clean)
	}
	return hit{i, end, literal}
}

// keepReadable undoes the escaping of what redaction itself writes.
var keepReadable = strings.NewReplacer("%5Bredacted%5D", policy.Mark, "id%3A", pseudonym.Prefix, "+", "%20")

// percentEncoded looks inside a percent-encoded stretch, such as a redirect URL.
func (sc *scan) percentEncoded(i int) hit {
	if i < sc.encodedEnd || i+2 >= len(sc.text) || !isHex(sc.text[i+1]) || !isHex(sc.text[i+2]) {
		return hit{}
	}
	start, end := skipBack(sc.text, sc.done, i, isEncoded), skip(sc.text, i, isEncoded)
	sc.encodedEnd = end
	decoded, err := url.PathUnescape(sc.text[start:end])
	if err != nil {
		return hit{}
	}
	decoded = strings.ToValidUTF8(decoded, "\uFFFD")
	clean := sc.nested(func() string { return sc.scan(decoded, sc.secretsOnly) })
	if clean == decoded {
		return hit{}
	}
	return hit{start, end, keepReadable.Replace(url.QueryEscape(clean))}
}

// skip returns the first index at or after i whose byte is not in the class.
func skip(text string, i int, in func(byte) bool) int {
	for i < len(text) && in(text[i]) {
		i++
	}
	return i
}

// skipBack returns where the run of the class that ends before i starts.
func skipBack(text string, floor, i int, in func(byte) bool) int {
	for i > floor && in(text[i-1]) {
		i--
	}
	return i
}

func table(members string) (t [256]bool) {
	for i := range len(members) {
		t[members[i]] = true
	}
	return t
}

var (
	alnum     = table("0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ")
	isTrigger = table(`=:@-$%{["`)
)

func isAlnum(c byte) bool   { return alnum[c] }
func isDigit(c byte) bool   { return c-'0' < 10 }
func isHex(c byte) bool     { return isDigit(c) || (c|0x20)-'a' < 6 }
func isSpace(c byte) bool   { return c == ' ' || c == '\t' || c == '\n' || c == '\r' }
func isBlank(c byte) bool   { return c == ' ' || c == '\t' }
func isWord(c byte) bool    { return alnum[c] || c == '_' || c == '-' }
func isDotted(c byte) bool  { return isWord(c) || c == '.' }
func isEncoded(c byte) bool { return isDotted(c) || c == '%' || c == '~' || c == '+' }
func isToken(c byte) bool   { return isEncoded(c) || c == '/' || c == '=' }
