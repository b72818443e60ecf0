package scrub

import (
	"encoding/base64"
	"strings"
)

// A shape is a secret that can be recognised without a name.
type shape struct {
	prefix string
	// match returns the secret's extent, given the text and the end of the prefix.
	match func(text string, start, after int) hit
}

// keyPrefixes start the keys of well-known services. The number is the least
// that must follow. An AWS access key id is an identifier, and is not here.
var keyPrefixes = map[string]int{
	"annal_sk_": 16, "annal_pk_": 16, "annal_op_": 16, "annal_pr_": 16, "annal_vt_": 16,
	"lumi_sk_": 16, "lumi_pk_": 16, "lmk_": 6,
	"sk_live_": 8, "sk_test_": 8, "rk_live_": 8, "rk_test_": 8, "whsec_": 8, "sk-": 20,
	"ghp_": 16, "gho_": 16, "ghu_": 16, "ghs_": 16, "ghr_": 16, "github_pat_": 16, "glpat-": 16,
	"xoxb-": 10, "xoxp-": 10, "xoxa-": 10, "xoxr-": 10, "xoxs-": 10, "xapp-": 10,
	"AIza": 30, "ya29.": 20, "GOCSPX-": 20, "SG.": 30, "hvs.": 20, "hf_": 30, "npm_": 30, "pypi-": 40,
	"shpat_": 20, "shpss_": 20, "dop_v1_": 30, "dckr_pat_": 20, "AGE-SECRET-KEY-": 30,
}

var shapesByStart = func() (byStart [256][]shape) {
	shapes := []shape{
		{"eyJ", jsonWebToken},
		{"Bearer", bearerToken}, {"bearer", bearerToken}, {"BEARER", bearerToken}, {"ApiKey", bearerToken},
		{"Basic ", basicLogin}, {"basic ", basicLogin},
		{"hooks.slack.com/services/", restOfURL},
		{"$2a$", passwordHash}, {"$2b$", passwordHash}, {"$2y$", passwordHash}, {"$argon2", passwordHash},
	}
	for prefix, least := range keyPrefixes {
		shapes = append(shapes, shape{prefix, func(text string, start, after int) hit {
			end := trimDots(text, after, skip(text, after, isDotted))
			if prefix == "whsec_" {
				end = skip(text, end, isToken)
			}
			// Words such as sk-learn-compatible-estimators are not keys.
			if end-after < least || len(prefix) <= 4 && !looksRandom(text[after:end]) {
				return hit{}
			}
			return secretAt(start, end)
		}})
	}
	for _, s := range shapes {
		byStart[s.prefix[0]] = append(byStart[s.prefix[0]], s)
	}
	return byStart
}()

func (sc *scan) shape(i int) hit {
	rest := sc.text[i:]
	if len(rest) < 8 {
		return hit{}
	}
	for _, s := range shapesByStart[rest[0]] {
		if s.prefix[1] == rest[1] && strings.HasPrefix(rest, s.prefix) {
			return s.match(sc.text, i, i+len(s.prefix))
		}
	}
	return hit{}
}

func trimDots(text string, floor, end int) int {
	return skipBack(text, floor, end, func(c byte) bool { return c == '.' })
}

// looksRandom tells a token from a word: it has a digit, or a capital inside.
func looksRandom(s string) bool {
	return len(s) > 1 && (strings.ContainsAny(s, "0123456789") || s[1:] != strings.ToLower(s[1:]))
}

func jsonWebToken(text string, start, after int) hit {
	end := trimDots(text, after, skip(text, after, isDotted))
	if end-start < 20 || !strings.Contains(text[start:end], ".") {
		return hit{}
	}
	return secretAt(start, end)
}

func bearerToken(text string, _, after int) hit {
	start := skip(text, after, func(c byte) bool { return isBlank(c) || c == '+' })
	end := trimDots(text, start, skip(text, start, isToken))
	if start == after || end-start < 6 || end-start < 20 && !looksRandom(text[start:end]) && !strings.ContainsAny(text[start:end], "._=") {
		return hit{}
	}
	return secretAt(start, end)
}

func basicLogin(text string, _, after int) hit {
	end := skip(text, after, func(c byte) bool { return isAlnum(c) || c == '+' || c == '/' || c == '=' })
	login, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text[after:end], "="))
	if err != nil || !strings.Contains(string(login), ":") || !looksRandom(text[after:end]) {
		return hit{}
	}
	return secretAt(after, end)
}

func restOfURL(text string, _, after int) hit { return secretAt(after, skip(text, after, isToken)) }

func passwordHash(text string, start, after int) hit {
	end := skip(text, after, func(c byte) bool { return isToken(c) || c == '$' || c == ',' })
	if end-after < 20 {
		return hit{}
	}
	return secretAt(start, end)
}

// dashes finds a PEM private key, or a flag such as --password with its value.
func (sc *scan) dashes(i int) hit {
	rest := sc.text[i:]
	if len(rest) < 5 || rest[1] != '-' {
		return hit{}
	}
	if header, ok := strings.CutPrefix(rest, "-----BEGIN "); ok {
		if label, _, _ := strings.Cut(header[:min(len(header), 64)], "-"); !strings.Contains(label, "PRIVATE KEY") {
			return hit{}
		}
		_, footer, _ := strings.Cut(header, "-----END ")
		_, after, _ := strings.Cut(footer, "-----")
		return secretAt(i, len(sc.text)-len(after))
	}
	if i > 0 && !isSpace(sc.text[i-1]) {
		return hit{}
	}
	end := skip(sc.text, i, isWord)
	value := skip(sc.text, end, isBlank)
	if value == end || value == len(sc.text) || sc.text[value] == '-' || sc.name(sc.text[i:end]).class != secret {
		return hit{}
	}
	return secretAt(valueAt(sc.text, value))
}

// cardIssuers gives the first digits and the lengths of payment card numbers.
var cardIssuers = []struct {
	from, to          string
	shortest, longest int
}{
	{"4", "4", 16, 16},                             // Visa
	{"51", "55", 16, 16}, {"2221", "2720", 16, 16}, // Mastercard
	{"34", "34", 15, 15}, {"37", "37", 15, 15}, // American Express
	{"6011", "6011", 16, 16}, {"644", "659", 16, 16}, // Discover
	{"3528", "3589", 16, 16},                                           // JCB
	{"300", "305", 14, 14}, {"36", "36", 14, 14}, {"38", "38", 14, 14}, // Diners Club
	{"62", "62", 16, 19}, // UnionPay
}

// card finds a card number, whole or in groups, that stands alone.
func (sc *scan) card(start int) hit {
	text := sc.text
	if len(text)-start < 14 || text[start] < '2' || text[start] > '6' || continuesNumber(text, start-1, -1) {
		return hit{}
	}
	digits := make([]byte, 0, 19)
	for i := start; ; i++ {
		end := skip(text, i, isDigit)
		if end-i < 3 || len(digits)+end-i > cap(digits) {
			return hit{}
		}
		digits, i = append(digits, text[i:end]...), end
		if isCard(string(digits)) && !continuesNumber(text, end, 1) {
			return secretAt(start, end)
		}
		if i == len(text) || text[i] != ' ' && text[i] != '-' {
			return hit{}
		}
	}
}

// continuesNumber reports whether text[i] joins the digits beside it to a longer
// id or to a fraction. step points away from the digits.
func continuesNumber(text string, i, step int) bool {
	if i < 0 || i >= len(text) {
		return false
	}
	beyond := i + step
	joined := beyond >= 0 && beyond < len(text) && isDigit(text[beyond])
	return isAlnum(text[i]) || joined && (text[i] == '-' || text[i] == '.')
}

func isCard(digits string) bool {
	for _, issuer := range cardIssuers {
		if len(digits) < issuer.shortest || len(digits) > issuer.longest {
			continue
		}
		if first := digits[:len(issuer.from)]; issuer.from <= first && first <= issuer.to {
			return luhn(digits)
		}
	}
	return false
}

func luhn(digits string) bool {
	sum := 0
	for i := range len(digits) {
		d := int(digits[len(digits)-1-i] - '0')
		if i%2 == 1 {
			d = d*2%10 + d*2/10
		}
		sum += d
	}
	return sum%10 == 0
}
