// Package scrub takes secrets and identities out of events before they are
// sealed. Its rules are the tables in names.go, shapes.go and strict.go, and
// docs/privacy.md describes them.
package scrub

import (
	"crypto/hmac"
	"crypto/sha256"
	"hash"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

const quotedMark = `"` + policy.Mark + `"`

// A Scrubber applies the rules. It is not safe for concurrent use.
type Scrubber struct {
	// Proceed, if set, is called after each few microseconds of work. It can pause, or return false to give up.
	Proceed func() bool
	// GaveUp says that the last result is not to be used.
	GaveUp bool
	steps  int // since Proceed was last called

	pseudonymOf func(pseudonym.Identity) string
	mac         hash.Hash
	names       map[string]name

	rules   *policy.Policy
	strict  bool
	owner   pseudonym.Identity // of a name that has no owner beside it
	nesting int                // of encodings inside strings
	json    walker
}

// New returns a Scrubber that asks pseudonymOf for the token of each identity, and
// uses key for the hashes that need no vault.
func New(key []byte, pseudonymOf func(pseudonym.Identity) string) *Scrubber {
	s := &Scrubber{pseudonymOf: pseudonymOf, mac: hmac.New(sha256.New, key), names: map[string]name{}}
	s.json.Scrubber = s
	return s
}

// personTypes are the resource types, and the names of objects, that stand for a person.
var personTypes = set("user person people member actor author owner customer contact employee profile invitee inviter recipient " +
	"sender assignee requester approver reviewer admin patient student account_holder created_by updated_by users members")

// Scrub replaces the secrets and identities in e.
func (s *Scrubber) Scrub(e *event.Event, rules *policy.Policy) {
	if e.Source == event.OwnSource { // or a tenant's admin could blank the record of what they do
		rules = &policy.Policy{Tenant: rules.Tenant, Strict: rules.Strict, IP: rules.IP}
	}
	s.rules, s.strict, s.GaveUp = rules, rules.Strict || e.Lumi, false
	actor := pseudonym.Identity{ID: e.ActorID, Email: strings.ToLower(strings.TrimSpace(e.ActorEmail))}
	resource, aboutPerson := actor, e.ResourceType != "" && s.name(e.ResourceType).person
	if e.ResourceID != "" {
		resource = pseudonym.Identity{ID: e.ResourceID}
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
func (s *Scrubber) Text(text string, rules *policy.Policy) string {
	s.rules, s.strict, s.owner = rules, rules.Strict, pseudonym.Identity{}
	s.GaveUp = false
	return s.text(strings.ToValidUTF8(text, "\uFFFD"))
}

// spend counts steps of work, and reports whether to go on.
func (s *Scrubber) spend(steps int) bool {
	const stepsPerCall = 4096
	if s.steps += steps; s.steps >= stepsPerCall && s.Proceed != nil && !s.GaveUp {
		s.steps, s.GaveUp = 0, !s.Proceed()
	}
	return !s.GaveUp
}

// identifier is text for a value that is known to be an id. One in ten long
// numbers passes a card's check digit, and losing those would lose evidence.
func (s *Scrubber) identifier(value string) string {
	if len(s.rules.Patterns) == 0 && allDigits(value) {
		return value
	}
	return s.text(value)
}

func (s *Scrubber) email(address string) string {
	switch {
	case address == "" || pseudonym.Is(address):
		return address
	case s.strict:
		return pseudonym.Keyed(s.mac, s.rules.Tenant, address)
	}
	return s.pseudonymOf(pseudonym.Identity{Email: address})
}

func (s *Scrubber) personName(name string, owner pseudonym.Identity) string {
	switch {
	case name == "" || name == policy.Mark || pseudonym.Is(name):
		return name
	case s.strict:
		return policy.Mark
	}
	// A secret in a name field must not live on in the vault.
	if owner.Name = s.secretsOnly(name); owner.Name == policy.Mark {
		return policy.Mark
	}
	if owner.Email == "" && strings.Contains(owner.ID, "@") {
		owner.Email = strings.ToLower(owner.ID)
	}
	return s.pseudonymOf(owner)
}

func set(words string) map[string]bool {
	members := map[string]bool{}
	for word := range strings.FieldsSeq(words) {
		members[policy.FoldName(word)] = true
	}
	return members
}
