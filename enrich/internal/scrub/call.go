package scrub

import (
	"strings"

	"github.com/annal-audit/annal/internal/privacy/policy"
)

// secretArguments say which argument of a function is a secret, from 1.
var secretArguments = map[string]int{
	"encryptbypassphrase": 1, "decryptbypassphrase": 1,
	"pgpsymencrypt": 2, "pgpsymdecrypt": 2, "aesencrypt": 2, "aesdecrypt": 2,
	"auth": 2, "authenticate": 2, "login": 2, "simplebind": 2, "simplebinds": 2, "changeuserpassword": 2, "signinwithemailandpassword": 2,
	"basicauth": 2, "httpbasicauth": 2, "httpdigestauth": 2, "setbasicauth": 2, "networkcredential": 2, "usernamepasswordcredentials": 2,
	"getconnection": 3, "mysqliconnect": 3, "pdo": 3,
}

// call finds the secret among the arguments of setPassword("…"), auth=("…", "…") and the like. i is the "(".
func (sc *scan) call(i int) hit {
	end := skipBack(sc.text, i-1, i, func(c byte) bool { return c == '=' })
	function := sc.text[skipBack(sc.text, max(sc.done, end-maxNameLength), end, isWord):end]
	n := sc.name(function)
	if position := secretArguments[n.folded]; position > 0 {
		v := argumentAt(sc.near(i), i, position)
		sc.note(sc.classified(secret, unnamed, v.start, v.end))
		return hit{}
	}
	if !isQuote(byteAt(sc.text, i+1)) {
		return hit{}
	}
	v := valueAt(sc.near(i), i+1)
	argument := sc.text[v.start:v.end]
	if n.class == secret && !startsWith(function, "get") && (n.password || looksGenerated(argument)) {
		v = valueAt(sc.text, i+1)
		return sc.classified(secret, n, v.start, v.end)
	}
	// A pair, as in setHeader("Authorization", "…") or Python's ('password', '…').
	comma := v.end + 1
	if n = sc.name(argument[:min(len(argument), maxNameLength)]); byteAt(sc.text, comma) != ',' || n.class != secret && !n.isHeader() {
		return hit{}
	}
	if second, ok := quotedAt(sc.text, skip(sc.text, comma+1, isBlank)); ok && sc.text[second.start:second.end] != policy.Mark {
		return secretAt(second.start, second.end)
	}
	return hit{}
}

// argumentAt returns the nth argument of the call whose "(" is at i, if it is in quotes.
func argumentAt(text string, i, n int) (v span) {
	for depth := 0; i < len(text); i++ {
		switch c := text[i]; {
		case isQuote(c):
			if v, _ = quotedAt(text, i); n == 1 && depth == 1 {
				return v
			}
			i = max(i, v.end)
		case c == '(':
			depth++
		case c == ',' && depth == 1:
			n--
		case c == ')':
			if depth--; depth == 0 {
				return span{}
			}
		}
	}
	return span{}
}

// serialized finds a value that PHP has serialized after its name, as in s:8:"password";s:6:"…". i is the semicolon.
func (sc *scan) serialized(i int) hit {
	if !strings.HasPrefix(sc.text[max(0, i-1):], `";s:`) {
		return hit{}
	}
	n := sc.name(wordBefore(sc.text, i-1))
	if !n.announces() {
		return hit{}
	}
	v, _ := quotedAt(sc.text, skip(sc.text, i+len(";s:"), isDigit)+1)
	return sc.classified(n.class, n, v.start, v.end)
}
