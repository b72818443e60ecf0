// Package pseudonym says what a pseudonym looks like, and finds the email addresses
// that get one. Sealing and searching must agree on both.
package pseudonym

import (
	"crypto/sha256"
	"encoding/hex"
	"hash"
	"iter"
	"regexp"
	"strings"

	"github.com/annal-audit/annal/internal/lib/varint"
)

// An Identity is an address or a name that gets a pseudonym.
type Identity struct {
	// Name is empty for an address.
	Name string
	// Email is the address in lower case. With a name, it and ID say whose name
	// that is, as far as the event tells.
	Email, ID string
}

// Prefix starts every pseudonym.
const Prefix = "id:"

// Length is the length of a pseudonym that is not a Lumi reference.
const Length = len(Prefix) + 24

// Is reports whether text is one pseudonym or Lumi reference.
func Is(text string) bool {
	digits, ok := strings.CutPrefix(text, Prefix)
	return ok && (len(digits) == 12 || len(digits) == 24) && isLowerHex(digits)
}

// Starts yields where each pseudonym of [Length] starts in text.
func Starts(text string) iter.Seq[int] {
	return func(yield func(int) bool) {
		for i := 0; ; i += len(Prefix) {
			n := strings.Index(text[i:], Prefix)
			if i += n; n < 0 || i+Length > len(text) || Is(text[i:i+Length]) && !yield(i) {
				return
			}
		}
	}
}

// Keyed is the pseudonym of an email address under the strict profile,
// and of an IP address. mac is an HMAC with the keyring's pseudonym key.
func Keyed(mac hash.Hash, tenant, value string) string {
	mac.Reset()
	mac.Write(append(varint.AppendString(nil, tenant), value...))
	return Prefix + hex.EncodeToString(mac.Sum(nil)[:12])
}

// Session is the hash that stands for a session's id. Like a search, it ignores letter case.
func Session(mac hash.Hash, tenant, id string) string {
	return Keyed(mac, tenant, "session\x00"+strings.ToLower(id))
}

// Reference is Lumi's pseudonym for an identifier. A pseudonym stays as it is.
func Reference(id string) string {
	if id == "" || Is(id) {
		return id
	}
	digest := sha256.Sum256([]byte(id))
	return Prefix + hex.EncodeToString(digest[:6])
}

var lumiWord = regexp.MustCompile(`^[A-Za-z0-9][\w.-]{0,127}$`)

// IsLumiWord reports a value that a programmer wrote. The fields of lumi.audit.v1
// that are kept as they are must not be a way around its ban on free text.
func IsLumiWord(value string) bool { return lumiWord.MatchString(value) }

func isLowerHex(text string) bool {
	for i := range len(text) {
		if c := text[i]; c-'0' >= 10 && c-'a' >= 6 {
			return false
		}
	}
	return true
}
