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
	"shpat_": 20, "shpss_": 20, "shpca_": 20, "shppa_": 20, "dop_v1_": 30, "doo_v1_": 30, "dor_v1_": 30, "dckr_pat_": 20, "AGE-SECRET-KEY-": 30,
	"gldt-": 16, "glrt-": 16, "glptt-": 16, "glcbt-": 16, "gloas-": 16, "glsa_": 20, "glc_": 30, "xoxe-": 10, "xoxe.": 10, "xoxc-": 10, "xoxd-": 10,
	"hvb.": 20, "hvr.": 20, "ATATT3": 30, "ATCTT3": 30, "ATBB": 24, "dapi": 32, "dp.pt.": 30, "dp.st.": 30, "lin_api_": 30, "ntn_": 30, "PMAK-": 30,
	"pul-": 30, "sq0atp-": 20, "sq0csp-": 30, "sbp_": 30, "sb_secret_": 16, "sntrys_": 30, "sntryu_": 30, "NRAK-": 20, "tskey-": 20, "rubygems_": 30,
	"pscale_tkn_": 20, "pscale_pw_": 20, "xkeysib-": 30, "gsk_": 30, "r8_": 30, "pplx-": 30, "xai-": 30, "nvapi-": 30, "figd_": 30, "ops_eyJ": 30,
	"sqp_": 30, "squ_": 30, "sqa_": 30, "nfp_": 30, "fo1_": 30, "fm2_": 30, "CFPAT-": 30, "AKCp": 40, "key-": 32, "EAAC": 60, "EAAG": 60,
}

const shapeSlots = 4096

var shapesByStart = func() (byStart [shapeSlots][]shape) {
	shapes := []shape{
		{"eyJ", jsonWebToken},
		{"Bearer", bearerToken}, {"bearer", bearerToken}, {"BEARER", bearerToken}, {"ApiKey", bearerToken},
		{"add-mask::", maskedValue},
		{"Basic ", basicLogin}, {"basic ", basicLogin},
		{"$2a$", passwordHash}, {"$2b$", passwordHash}, {"$2y$", passwordHash}, {"$argon2", passwordHash},
		{"$1$", passwordHash}, {"$5$", passwordHash}, {"$6$", passwordHash}, {"$y$", passwordHash}, {"$apr1$", passwordHash},
		{"$scrypt$", passwordHash}, {"$pbkdf2", passwordHash}, {"pbkdf2_sha256$", passwordHash}, {"SCRAM-SHA-256$", passwordHash},
	}
	for prefix, kept := range hookPaths {
		shapes = append(shapes, shape{prefix, hookSecret(prefix, kept)})
	}
	for _, prefix := range tokenPaths {
		shapes = append(shapes, shape{prefix, pathToken})
	}
	for prefix, least := range keyPrefixes {
		shapes = append(shapes, shape{prefix, func(text string, start, after int) hit {
			end := trimDots(text, after, skip(text, after, isDotted))
			if prefix == "whsec_" {
				end = skip(text, end, isToken)
			}
			// Words such as sk-learn-compatible-estimators are not keys.
			if end-after < least || len(prefix) <= 4 && !isKeyBody(prefix, text[after:end]) {
				return hit{}
			}
			return secretAt(start, end)
		}})
	}
	for _, s := range shapes {
		byStart[startOf(s.prefix)] = append(byStart[startOf(s.prefix)], s)
	}
	return byStart
}()

// startsShape says which of shapesByStart have any, in a table that stays in the processor's cache.
var startsShape = func() (starts [shapeSlots]bool) {
	for i := range starts {
		starts[i] = len(shapesByStart[i]) > 0
	}
	return starts
}()

// startOf hashes the first two bytes of a text, so that most words meet no shape.
func startOf(text string) uint16 { return (uint16(text[0])<<5 ^ uint16(text[1])) % shapeSlots }

// isKeyBody reports whether what follows a short prefix, which a word can have too, is a key.
func isKeyBody(prefix, body string) bool {
	if prefix == "key-" || prefix == "dapi" {
		return len(body) <= 34 && skip(body, 0, isHex) >= 32
	}
	return looksRandom(body)
}

func (sc *scan) shape(i int) hit {
	rest := sc.text[i:]
	if len(rest) < 8 {
		return hit{}
	}
	for _, s := range shapesByStart[startOf(rest)] {
		if !strings.HasPrefix(rest, s.prefix) {
			continue
		}
		// Most tries fail, and those must not read far.
		if h := s.match(sc.near(i), i, i+len(s.prefix)); h.end > 0 {
			return s.match(sc.text, i, i+len(s.prefix))
		}
	}
	return hit{}
}

func trimDots(text string, floor, end int) int {
	return skipBack(text, floor, end, func(c byte) bool { return c == '.' })
}

func jsonWebToken(text string, start, after int) hit {
	end := trimDots(text, after, skip(text, after, isDotted))
	if end-start < 20 || !strings.Contains(text[start:end], ".") && !strings.HasPrefix(text[start:], "eyJhbGci") {
		return hit{}
	}
	return secretAt(start, end)
}

func bearerToken(text string, _, after int) hit {
	start := skip(text, after, func(c byte) bool { return isBlank(c) || c == '+' })
	plusIsSpace := byteAt(text, after) == '+'
	end := trimDots(text, start, skip(text, start, func(c byte) bool { return isToken(c) && (c != '+' || !plusIsSpace) }))
	isNextSetting := strings.Contains(strings.TrimRight(text[start:end], "="), "=") // token_type=bearer expires_in=3600
	if start == after || end-start < 6 || isNextSetting && end-start < 32 || end-start < 20 && !looksRandom(text[start:end]) && !strings.ContainsAny(text[start:end], "._=") {
		return hit{}
	}
	return secretAt(start, end)
}

// maskedValue finds what a GitHub workflow asks to have hidden.
func maskedValue(text string, _, after int) hit {
	if end := bareEnd(text, after); !tellsNothing(text[after:end]) {
		return secretAt(after, end)
	}
	return hit{}
}

func basicLogin(text string, _, after int) hit {
	end := skip(text, after, func(c byte) bool { return isAlnum(c) || c == '+' || c == '/' || c == '=' })
	login, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text[after:end], "="))
	if err != nil || !strings.Contains(string(login), ":") || !looksRandom(text[after:end]) {
		return hit{}
	}
	return secretAt(after, end)
}

func passwordHash(text string, start, after int) hit {
	end := skip(text, after, func(c byte) bool { return isToken(c) || c == '$' || c == ',' || c == ':' && text[start] == 'S' })
	if end-after < 20 {
		return hit{}
	}
	return secretAt(start, end)
}

// privateKey finds a key in PEM, OpenSSH's or PGP's form, at a run of dashes.
func privateKey(text string, i int) hit {
	header := text[skip(text[:min(len(text), i+8)], i, func(c byte) bool { return c == '-' || c == ' ' }):]
	if label, _, _ := strings.Cut(header[:min(len(header), maxNameLength)], "-"); !strings.HasPrefix(label, "BEGIN ") || !strings.Contains(label, "PRIVATE KEY") {
		return hit{}
	}
	_, footer, _ := strings.Cut(header, "END ")
	_, after, _ := strings.Cut(footer, "----")
	return secretAt(i, len(text)-len(strings.TrimPrefix(after, "-")))
}

// botToken finds Telegram's, which starts with the bot's number.
func botToken(text string, start, end int) hit {
	if end-start < 8 || end-start > 12 || !strings.HasPrefix(text[end:], ":AA") {
		return hit{}
	}
	if last := skip(text, end+1, isWord); last-end >= 30 {
		return secretAt(end+1, last)
	}
	return hit{}
}
