package scrub

import (
	"encoding/base64"
	"encoding/json"
	"strings"
	"unicode/utf8"

	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/policy"
)

// maxJSONMisses bounds the work on text that only looks like JSON.
const maxJSONMisses = 16

// nested runs scrub on something that was encoded inside the text. What lies too deep is redacted whole.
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
	first := skip(sc.near(i), i+1, func(c byte) bool { return isSpace(c) || c == '[' && sc.text[i] == '[' })
	if sc.jsonMisses >= maxJSONMisses || byteAt(sc.text, first) != '"' {
		return hit{}
	}
	end := rawjson.End(sc.text, i)
	compact, err := rawjson.Compact(nil, []byte(sc.text[i:end]))
	isIndex := sc.text[i] == '[' && end-i < maxNameLength && !strings.ContainsAny(sc.text[i:end], ",{") // as in env["KEY"] = …
	if isIndex && byteAt(sc.text, skip(sc.text, end, isBlank)) == '=' {
		return hit{}
	}
	if err != nil {
		sc.jsonMisses++
		return hit{}
	}
	clean := sc.nested(func() string { return sc.json.document(string(compact), place{name: unnamed}) })
	if clean == string(compact) {
		clean = sc.text[i:end]
	}
	return hit{i, end, document, clean}
}

// quotedJSON looks inside JSON that was written into the text as a string, with its quotes escaped.
func (sc *scan) quotedJSON(i int) hit {
	if sc.jsonMisses >= maxJSONMisses || !oneOf(byteAt(sc.text, i+1), `{[\`) {
		return hit{}
	}
	end := rawjson.End(sc.text, i)
	literal := sc.text[i:end]
	var inner string
	if !strings.Contains(literal, `\"`) || json.Unmarshal([]byte(literal), &inner) != nil || !json.Valid([]byte(inner)) {
		sc.jsonMisses++
		return hit{}
	}
	if clean := sc.nested(func() string { return sc.Scrubber.text(inner) }); clean != inner {
		literal = rawjson.Quote(clean)
	}
	return hit{i, end, document, literal}
}

// leastBase64 is the shortest run that is decoded. Twelve characters of anything else are seldom text.
const leastBase64 = 16

// sextets gives the value of each character of both alphabets, and 0xff for the others.
var sextets = func() (values [256]byte) {
	for i := range values {
		values[i] = byte(strings.IndexByte("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/", byte(i)))
	}
	values['-'], values['_'] = 62, 63
	return values
}()

// decodeText decodes base64 for as long as that gives text, which must begin in ASCII. It also returns
// how much it has read. So a value that is cut short, or is followed by the rest of a path, is no error.
func decodeText(text string, into []byte) (decoded []byte, read int) {
	var bits, count uint
	for ; read < len(text) && sextets[text[read]] != 0xff; read++ {
		bits, count = bits<<6|uint(sextets[text[read]]), count+6
		if count < 8 {
			continue
		}
		count -= 8
		c := byte(bits >> count)
		if c < ' ' && !isSpace(c) && c != 0x1b || c >= 0x7f && len(into) < 6 {
			break
		}
		into = append(into, c)
	}
	return into, read
}

// base64 looks inside encoded text, and encodes it again if that has changed.
func (sc *scan) base64(start int) hit {
	var sample [leastBase64]byte
	if _, read := decodeText(sc.text[start:min(len(sc.text), start+leastBase64)], sample[:0]); read < leastBase64 {
		return hit{}
	}
	decoded, read := decodeText(sc.text[start:], nil)
	end := skip(sc.text, start+read, isAlnum)
	whole := end == start+read
	if whole {
		end = skip(sc.text[:min(len(sc.text), end+2)], end, func(c byte) bool { return c == '=' })
	}
	// A word can decode to text by chance, and it is then too short to hold a name and a value.
	if !sc.Spend(read) || !utf8.Valid(decoded[:len(decoded)-3]) && read < 4*leastBase64 {
		return hit{}
	}
	inner := strings.ToValidUTF8(string(decoded), "")
	clean := sc.nested(func() string { return sc.Scrubber.text(inner) })
	switch {
	case clean == inner && read < 4*leastBase64:
		return hit{}
	case clean == inner:
		return hit{start, end, recoded, sc.text[start:end]}
	case !whole:
		return secretAt(start, end)
	}
	return hit{start, end, recoded, base64.StdEncoding.EncodeToString([]byte(clean))}
}
