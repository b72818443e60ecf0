// Package scrub takes secrets and identities out of events before they are
// sealed. Its rules are the tables in words.go, shapes.go, command.go, url.go
// and strict.go, and docs/privacy.md describes them.
package scrub

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"hash"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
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
	// Faults counts the texts on which a rule has failed.
	Faults int
	steps  int // since Proceed was last called

	pseudonymOf func(pseudonym.Identity) string
	mac         hash.Hash
	names       map[string]*name
	// knownClean has texts in which no rule finds anything, and whether that holds for IP addresses too.
	knownClean map[string]bool

	rules   *policy.Policy
	strict  bool
	owner   pseudonym.Identity // of a name that has no owner beside it
	nesting int                // of encodings inside strings
	// about is the class of the content of the event's resource, if that is a secret.
	about       class
	isOwn       bool // Annal has written the event
	keepsPeople bool // only secrets are replaced
	json        walker
	// scans are used again. The first depth of them are under way.
	scans []*scan
	depth int
}

// New returns a Scrubber that asks pseudonymOf for the token of each identity, and
// uses key for the hashes that need no vault.
func New(key []byte, pseudonymOf func(pseudonym.Identity) string) *Scrubber {
	s := &Scrubber{pseudonymOf: pseudonymOf, mac: hmac.New(sha256.New, key), names: map[string]*name{}, knownClean: map[string]bool{}}
	s.json.Scrubber = s
	return s
}

// Scrub replaces the secrets and identities in e.
func (s *Scrubber) Scrub(e *event.Event, rules *policy.Policy) {
	if e.Source == event.OwnSource { // or a tenant's admin could blank the record of what they do
		rules = &policy.Policy{Tenant: rules.Tenant, Strict: rules.Strict, IP: rules.IP}
	}
	s.rules, s.strict, s.GaveUp = rules, rules.Strict || e.Lumi, false
	s.isOwn = e.Source == event.OwnSource
	s.about = s.contentClass(e)
	separateActor(e)
	actor := pseudonym.Identity{ID: e.ActorID, Email: strings.ToLower(strings.TrimSpace(e.ActorEmail))}
	resource, kind := actor, s.name(e.ResourceType)
	snapshot := place{name: unnamed, person: kind.person, thing: kind.thing}
	if e.ResourceID != "" {
		resource = pseudonym.Identity{ID: e.ResourceID}
	}
	if s.strict {
		s.restrict(e)
	}

	for i, f := range event.Strings {
		value := &event.Values(e)[i]
		if *value == "" || f.Own && value != &e.CreatedBy {
			continue
		}
		s.owner = actor
		switch value {
		case &e.Outcome, &e.Severity:
		case &e.IP:
			e.IP = s.address(e.IP)
		case &e.UserAgent:
			e.UserAgent = s.recurring(e.UserAgent)
		case &e.ActorEmail:
			e.ActorEmail = s.email(actor.Email)
		case &e.ActorName:
			e.ActorName = s.personName(e.ActorName, actor)
		case &e.ResourceName:
			if kind.person && !strings.Contains(e.ResourceName, "@") {
				e.ResourceName = s.personName(e.ResourceName, resource)
			} else {
				e.ResourceName = s.text(e.ResourceName)
			}
		case &e.Before, &e.After:
			s.owner = resource
			at := snapshot
			if rawjson.IsString(*value) && s.about != ordinary {
				at.class = secret
			}
			*value = s.json.document(*value, at)
		case &e.Changes:
			s.owner = resource
			at := snapshot
			at.paths = true
			*value = s.json.document(*value, at)
		default:
			switch f.Kind {
			case event.JSON:
				*value = s.json.document(*value, place{name: unnamed})
			case event.Label:
				*value = s.recurring(*value)
			case event.Identifier:
				*value = s.textUnder(someID, *value)
			default:
				*value = s.text(*value)
			}
		}
	}
}

var someID = &name{identifier: true, counts: true}

// separateActor takes the address out of an actor_email such as "Name <address>" or "mailto:address".
func separateActor(e *event.Event) {
	if !strings.ContainsAny(e.ActorEmail, "<:") {
		return
	}
	if name, address, ok := pseudonym.Mailbox(e.ActorEmail); ok && (name == "" || e.ActorName == "" || e.ActorName == name) {
		e.ActorEmail, e.ActorName = address, cmp.Or(e.ActorName, name)
	}
}

// Text returns text without its secrets and identities. It need not be valid JSON.
func (s *Scrubber) Text(text string, rules *policy.Policy) string {
	s.rules, s.strict, s.owner = rules, rules.Strict, pseudonym.Identity{}
	s.GaveUp, s.about, s.isOwn = false, ordinary, false
	return s.text(strings.ToValidUTF8(text, "\uFFFD"))
}

// Spend counts steps of work, and reports whether to go on.
func (s *Scrubber) Spend(steps int) bool {
	const stepsPerCall = 4096
	if s.steps += steps; s.steps >= stepsPerCall && s.Proceed != nil && !s.GaveUp {
		s.steps, s.GaveUp = 0, !s.Proceed()
	}
	return !s.GaveUp
}

func (s *Scrubber) email(address string) string {
	switch {
	case address == "" || pseudonym.Is(address) || s.keepsPeople:
		return address
	case s.strict:
		return pseudonym.Keyed(s.mac, s.rules.Tenant, address)
	}
	return s.pseudonymOf(pseudonym.Identity{Email: address})
}

func (s *Scrubber) personName(name string, owner pseudonym.Identity) string {
	switch {
	case name == "" || name == policy.Mark || pseudonym.Is(name) || s.keepsPeople:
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
