package scrub

import (
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/privacy/policy"
)

// A class is what a name says about its value.
type class uint8

const (
	ordinary   class = iota
	suspect          // a secret if it looks like one: stripe_key, client.secret.rotated
	scheme           // a secret unless it is a plain word: auth
	secretText       // a secret unless it is a number: tokens
	secret           // an object of this class keeps what tells about the secret
	secretMap        // an object whose every value is a secret
	forbidden        // the tenant has named it, so it goes whole
	session          // a session's id
	personal         // a person's name
)

// hides reports whether what is inside an object of this class is secret, unless its own name says otherwise.
func (c class) hides() bool { return scheme <= c && c <= forbidden }

// A name is what the rules know about an object key or a parameter's name.
type name struct {
	folded string
	// subject is what comes before "name", "id" or "email".
	subject string
	class   class

	person, thing bool // what its value describes
	label         bool // it is personal only for a person: "displayName"
	identifier    bool // it ends with "id"
	email         bool
	password      bool // its value is chosen by a person
	evidence      bool // see evidenceWords
	counts        bool // a number under it is no card
	card          bool // even a JSON number under it can be one
	version       bool
	pairLabel     bool
	pairValue     bool
	secretFlag    bool
	setting       bool            // see settingTypes
	companions    map[string]bool // see companions
}

const maxCachedNames = 8192

func (s *Scrubber) name(key string) *name {
	n := s.names[key]
	if n == nil {
		if n = classify(key); len(key) <= 128 {
			if len(s.names) >= maxCachedNames {
				clear(s.names)
			}
			s.names[strings.Clone(key)] = n
		}
	}
	if len(s.rules.Keys) > 0 && s.rules.Keys[n.folded] {
		own := *n
		own.class = forbidden
		return &own
	}
	return n
}

// maxNameWords bounds the work on one name. The last words decide.
const maxNameWords = 12

func classify(key string) *name {
	words := policy.NameWords(key)
	if len(words) == 0 {
		return &name{}
	}
	n := &name{folded: strings.Join(words, "")}
	words = words[max(0, len(words)-maxNameWords):]
	first, last := words[0], words[len(words)-1]
	has := func(table map[string]bool) bool {
		return slices.ContainsFunc(words, func(word string) bool { return table[word] })
	}
	n.identifier, n.evidence, n.version = last == "id" || last == "ids", evidenceWords[last], last == "version" || last == "build" || last == "oid"
	n.thing = thingTypes[n.folded] || thingTypes[last]
	n.person = personTypes[n.folded] || personTypes[last]
	n.setting, n.companions = settingTypes[last], companions[n.folded]
	n.card = has(cardWords) || n.folded == "number" || n.folded == "accountnumber"
	n.counts = n.identifier || has(numberWords) && !n.card
	n.pairLabel, n.pairValue = pairLabels[last], pairValues[last] || pairValueNames[n.folded]
	n.secretFlag = secretFlags[last] && (len(words) == 1 || len(words) == 2 && first == "is")
	n.password = slices.ContainsFunc(passwordWords, func(word string) bool { return strings.Contains(n.folded, word) })
	if n.identifier {
		n.subject = strings.TrimSuffix(n.folded, last)
	}
	for _, ending := range []string{"emailaddress", "emailaddresses", "email", "emails", "mail", "upn", "userprincipalname"} {
		if subject, ok := strings.CutSuffix(n.folded, ending); ok && !n.email {
			n.email, n.subject = true, subject
		}
	}
	if strings.HasSuffix(key, "user.name") { // a flattened {"user": {"name": …}}, unlike user_name
		n.class, n.subject = personal, strings.TrimSuffix(n.folded, "name")
	}
	if !n.takePersonal(words) && key != "Sid" { // which names a statement of an AWS policy
		n.class = secretClass(words)
	}
	return n
}

// takePersonal reports whether n is the name of a person's name, and sets it up as one.
func (n *name) takePersonal(words []string) bool {
	for _, ending := range slices.Concat(personalEndings, labelEndings) {
		subject, ok := strings.CutSuffix(n.folded, ending)
		if !ok {
			continue
		}
		isLabel := slices.Contains(labelEndings, ending)
		if isLabel && (thingTypes[subject] || len(words) > 2 && thingTypes[words[len(words)-3]]) {
			return false
		}
		n.class, n.subject, n.label = personal, subject, isLabel && subject == ""
		return true
	}
	// A user name is usually a login, which is an id.
	if subject, ok := strings.CutSuffix(n.folded, "name"); ok && personTypes[subject] && subject != "user" && subject != "profile" {
		n.class, n.subject = personal, subject
	}
	return n.class == personal
}

func secretClass(words []string) class {
	whole := strings.Join(words, "")
	if harmless[whole] || hasAnyPrefix(whole, negations) {
		return ordinary
	}
	if sessionNames[whole] || hasAnySuffix(whole, sessionEndings) {
		return session
	}
	for end := len(words); end > 0; end-- {
		last := words[end-1]
		switch {
		case namesSecret(words[:end]):
			return secret
		case schemeNames[strings.Join(words[:end], "")] || last == "authorization":
			return scheme
		case last == "tokens":
			return secretText
		}
		if !qualifiers[last] && !allDigits(strings.TrimPrefix(last, "v")) {
			break
		}
	}
	return suspicion(words)
}

// namesSecret reports whether some words end in the name of a secret.
func namesSecret(words []string) bool {
	const digits = "0123456789"
	folded, last := strings.TrimRight(strings.Join(words, ""), digits), words[len(words)-1]
	short := strings.TrimRight(last, digits)
	if secretWords[last] || secretNames[folded] || hasAnySuffix(folded, secretEndings) || hasAnySuffix(short, shortEndings) && !endsByChance[short] {
		return true
	}
	return slices.ContainsFunc(gluedQualifiers, func(qualifier string) bool {
		rest, glued := strings.CutSuffix(folded, qualifier)
		return glued && hasAnySuffix(rest, secretEndings)
	})
}

// suspicion is the class of a name that does not end in that of a secret.
func suspicion(words []string) class {
	last := words[len(words)-1]
	if evidenceWords[last] {
		return ordinary
	}
	for end := 1; end <= len(words); end++ {
		isKey := end > 1 && words[end-1] == "key" && !plainKeys[words[end-2]]
		if isKey || namesSecret(words[:end]) {
			return suspect
		}
	}
	return ordinary
}

// isHeader reports whether n is an HTTP header whose value has spaces in it.
func (n *name) isHeader() bool {
	return strings.HasSuffix(n.folded, "cookie") || strings.HasSuffix(n.folded, "authorization")
}

// announces reports whether the value that is paired with this name needs a look.
func (n *name) announces() bool { return n.class != ordinary }

func hasAnyPrefix(text string, prefixes []string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(text, prefix) })
}

func hasAnySuffix(text string, suffixes []string) bool {
	return slices.ContainsFunc(suffixes, func(suffix string) bool { return strings.HasSuffix(text, suffix) })
}

func set(words string) map[string]bool {
	members := map[string]bool{}
	for word := range strings.FieldsSeq(words) {
		members[policy.FoldName(word)] = true
	}
	return members
}
