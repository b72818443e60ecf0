// Package redact takes secrets and identities out of events before they are
// sealed. Its rules are the tables in names.go, shapes.go and strict.go, and
// docs/privacy.md describes them.
package redact

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"hash"
	"iter"
	"regexp"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/wire"
)

// Mark stands where a secret was.
const Mark = "[redacted]"

const quotedMark = `"` + Mark + `"`

// The values of Policy.IP.
const (
	KeepIP         = "keep"
	TruncateIP     = "truncate"
	PseudonymizeIP = "pseudonymize"
)

// A Policy is a tenant's part of the rules. The zero value is the default.
type Policy struct {
	Tenant   string
	Strict   bool
	IP       string
	Keys     map[string]bool // more secret names, as [FoldName] gives them
	Patterns []*regexp.Regexp
}

// An Identity is an address or a name that gets a pseudonym.
type Identity struct {
	// Name is empty for an address.
	Name string
	// Email is the address in lower case. With a name, it and ID say whose name
	// that is, as far as the event tells.
	Email, ID string
}

// A Scrubber applies the rules. It is not safe for concurrent use.
type Scrubber struct {
	pseudonym func(Identity) string
	mac       hash.Hash
	names     map[string]name

	policy  *Policy
	strict  bool
	owner   Identity // of a name that has no owner beside it
	nesting int      // of encodings inside strings
	json    walker
}

// New returns a Scrubber that asks pseudonym for the token of each identity, and
// uses key for the hashes that need no vault.
func New(key []byte, pseudonym func(Identity) string) *Scrubber {
	s := &Scrubber{pseudonym: pseudonym, mac: hmac.New(sha256.New, key), names: map[string]name{}}
	s.json.Scrubber = s
	return s
}

// personTypes are the resource types, and the names of objects, that stand for a person.
var personTypes = set("user person people member actor author owner customer contact employee profile invitee inviter recipient " +
	"sender assignee requester approver reviewer admin patient student account_holder created_by updated_by users members")

// Scrub replaces the secrets and identities in e.
func (s *Scrubber) Scrub(e *event.Event, policy *Policy) {
	s.policy, s.strict = policy, policy.Strict || e.Lumi
	actor := Identity{ID: e.ActorID, Email: strings.ToLower(strings.TrimSpace(e.ActorEmail))}
	resource, aboutPerson := actor, e.ResourceType != "" && s.name(e.ResourceType).person
	if e.ResourceID != "" {
		resource = Identity{ID: e.ResourceID}
	}
	if s.strict {
		s.restrict(e)
	}

	for _, f := range event.Strings {
		value := f.Of(e)
		if *value == "" || f.Own && value != &e.CreatedBy {
			continue
		}
		s.owner = actor
		switch value {
		case &e.Outcome, &e.Severity:
		case &e.IP:
			e.IP = s.address(e.IP)
		case &e.ActorEmail:
			e.ActorEmail = s.email(actor.Email)
		case &e.ActorName:
			e.ActorName = s.personName(e.ActorName, actor)
		case &e.ResourceName:
			if aboutPerson && !strings.Contains(e.ResourceName, "@") {
				e.ResourceName = s.personName(e.ResourceName, resource)
			} else {
				e.ResourceName = s.text(e.ResourceName)
			}
		case &e.Before, &e.After:
			s.owner = resource
			*value = s.json.document(*value, place{person: aboutPerson})
		case &e.Changes:
			s.owner = resource
			*value = s.json.document(*value, place{person: aboutPerson, paths: true})
		default:
			switch f.Kind {
			case event.JSON:
				*value = s.json.document(*value, place{})
			case event.Identifier:
				*value = s.identifier(*value)
			default:
				*value = s.text(*value)
			}
		}
	}
}

// Text returns text without its secrets and identities. It need not be valid JSON.
func (s *Scrubber) Text(text string, policy *Policy) string {
	s.policy, s.strict, s.owner = policy, policy.Strict, Identity{}
	return s.text(strings.ToValidUTF8(text, "\uFFFD"))
}

// identifier is text for a value that is known to be an id. One in ten long
// numbers passes a card's check digit, and losing those would lose evidence.
func (s *Scrubber) identifier(value string) string {
	if len(s.policy.Patterns) == 0 && allDigits(value) {
		return value
	}
	return s.text(value)
}

func (s *Scrubber) email(address string) string {
	switch {
	case address == "" || IsPseudonym(address):
		return address
	case s.strict:
		return KeyedPseudonym(s.mac, s.policy.Tenant, address)
	}
	return s.pseudonym(Identity{Email: address})
}

func (s *Scrubber) personName(name string, owner Identity) string {
	switch {
	case name == "" || name == Mark || IsPseudonym(name):
		return name
	case s.strict:
		return Mark
	}
	// A secret in a name field must not live on in the vault.
	if owner.Name = s.secretsOnly(name); owner.Name == Mark {
		return Mark
	}
	if owner.Email == "" && strings.Contains(owner.ID, "@") {
		owner.Email = strings.ToLower(owner.ID)
	}
	return s.pseudonym(owner)
}

// PseudonymPrefix starts every pseudonym.
const PseudonymPrefix = "id:"

// PseudonymLength is the length of a pseudonym that is not a Lumi reference.
const PseudonymLength = len(PseudonymPrefix) + 24

// IsPseudonym reports whether text is one pseudonym or Lumi reference.
func IsPseudonym(text string) bool {
	digits, ok := strings.CutPrefix(text, PseudonymPrefix)
	return ok && (len(digits) == 12 || len(digits) == 24) && skip(digits, 0, isLowerHex) == len(digits)
}

// Pseudonyms yields where each pseudonym of [PseudonymLength] starts in text.
func Pseudonyms(text string) iter.Seq[int] {
	return func(yield func(int) bool) {
		for i := 0; ; i += len(PseudonymPrefix) {
			n := strings.Index(text[i:], PseudonymPrefix)
			if i += n; n < 0 || i+PseudonymLength > len(text) || IsPseudonym(text[i:i+PseudonymLength]) && !yield(i) {
				return
			}
		}
	}
}

// KeyedPseudonym is the pseudonym of an email address under the strict profile,
// and of an IP address. mac is an HMAC with the key that [New] was given.
func KeyedPseudonym(mac hash.Hash, tenant, value string) string {
	mac.Reset()
	mac.Write(append(wire.AppendString(nil, tenant), value...))
	return PseudonymPrefix + hex.EncodeToString(mac.Sum(nil)[:12])
}

func isLowerHex(c byte) bool { return isDigit(c) || c-'a' < 6 }

func set(words string) map[string]bool {
	members := map[string]bool{}
	for word := range strings.FieldsSeq(words) {
		members[FoldName(word)] = true
	}
	return members
}
