package scrub

import (
	"cmp"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/lib/varint"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

// pairLabels and pairValues are the two sides of {"type": "password", "value": …}.
var (
	pairLabels = set("type kind name key field header param parameter property attribute path label id setting parameter_key")
	pairValues = set("value values val data string_data content old new old_value new_value before after from to parameter_value")
)

// A place is what the surroundings of a JSON value say about it.
type place struct {
	class       class
	person      bool               // the value describes a person
	identifier  bool               // the value is an id
	paths       bool               // the value is a changes object, whose keys are dotted paths
	change      bool               // the value is one change, whose members inherit its place
	secretItems bool               // the value is an item of a Kubernetes SecretList
	owner       pseudonym.Identity // whose name it is
}

// A walker rewrites JSON. An object keeps the number and order of its members,
// or is replaced whole; package diff relies on that.
type walker struct {
	*Scrubber
	out   []byte
	stack []member
}

type member struct {
	rawjson.Member
	name name
}

func (w *walker) document(value string, at place) string {
	start := len(w.out)
	w.value(value, at)
	if result := w.out[start:]; varint.View(result) != value {
		value = string(result)
	}
	w.out = w.out[:start]
	return value
}

func (w *walker) value(value string, at place) {
	container := rawjson.IsObject(value) || rawjson.IsArray(value)
	switch {
	case at.change && rawjson.IsObject(value):
		w.object(value, at)
	case at.class == secret,
		at.class == secretText && (container || rawjson.IsString(value)),
		at.class == credentials && (rawjson.IsString(value) || rawjson.IsNumber(value)):
		w.out = append(w.out, quotedMark...)
	case rawjson.IsObject(value):
		w.object(value, at)
	case rawjson.IsArray(value):
		w.array(value, at)
	default:
		w.scalar(value, at)
	}
}

func (w *walker) scalar(value string, at place) {
	text := rawjson.Text(value)
	clean := text
	switch {
	case at.class == personal && rawjson.IsString(value):
		clean = w.personName(text, at.owner)
	case at.identifier:
		clean = w.identifier(text)
	case rawjson.IsString(value) || rawjson.IsNumber(value):
		clean = w.text(text)
	}
	if clean == text {
		w.out = append(w.out, value...)
	} else {
		w.out = rawjson.AppendQuoted(w.out, clean)
	}
}

func (w *walker) array(array string, at place) {
	w.out = append(w.out, '[')
	at.paths, at.change = false, false
	previous := ""
	for element := range rawjson.Elements(array) {
		here := at
		if previous != "" {
			w.out = append(w.out, ',')
			if w.announcesSecret(rawjson.Text(previous), len(previous)+len(element)+3 == len(array)) && element[0] != '{' {
				here.class = secret
			}
		}
		w.value(element, here)
		previous = element
	}
	w.out = append(w.out, ']')
}

// announcesSecret reports whether the array element after this one is a secret,
// as in ["--password", "x"] or the header pair ["Cookie", "x"]. A list of field
// names, such as ["password", "email"], is neither.
func (w *walker) announcesSecret(element string, pair bool) bool {
	if len(element) > 64 || strings.ContainsAny(element, "= {[") {
		return false
	}
	isFlag := strings.HasPrefix(element, "-")
	if !isFlag && !pair {
		return false
	}
	n := w.name(element)
	return n.class == secret && (isFlag || isHeader(n) || strings.HasPrefix(strings.ToLower(element), "x-"))
}

func (w *walker) object(object string, at place) {
	base := len(w.stack)
	hasPairValue := false
	for key, value := range rawjson.Members(object) {
		m := member{rawjson.Member{Name: key, Value: value}, w.name(key)}
		at.person = at.person || m.name.email && m.name.subject == ""
		hasPairValue = hasPairValue || pairValues[m.name.folded]
		w.stack = append(w.stack, m)
	}
	// Deeper objects push onto the stack too, and may move it, but leave these alone.
	members := w.stack[base:]
	defer func() { w.stack = w.stack[:base] }()
	pair := ordinary
	if hasPairValue {
		pair = w.pairClass(members)
	}

	var owners map[string]pseudonym.Identity
	start, renamed := len(w.out), false
	w.out = append(w.out, '{')
	for i := range members {
		m := &members[i]
		if i > 0 {
			w.out = append(w.out, ',')
		}
		key := w.text(m.Name)
		renamed = renamed || key != m.Name
		w.out = append(rawjson.AppendQuoted(w.out, key), ':')
		here := w.placeOf(m, members, at, pair)
		// A name belongs to the person whose id or address stands beside it, or else to the event's actor or resource.
		if here.class == personal && !at.change {
			if owners == nil {
				owners = ownersAmong(members)
			}
			here.owner = cmp.Or(owners[m.name.subject], at.owner, w.owner)
		}
		w.value(m.Value, here)
	}
	w.out = append(w.out, '}')
	if renamed {
		// Two keys may now be the same.
		w.out = append(w.out[:start], rawjson.Object(rawjson.Split(nil, string(w.out[start:])))...)
	}
}

func (w *walker) placeOf(m *member, siblings []member, parent place, pair class) place {
	if parent.change {
		parent.change = false
		return parent
	}
	at := place{class: m.name.class, person: m.name.person, identifier: m.name.identifier}
	switch {
	case parent.paths:
		at = w.placeOfPath(m.Name, parent.person)
	case at.class != ordinary:
	case pair != ordinary && pairValues[m.name.folded]:
		at.class = pair
	case m.Name == "items" && slices.ContainsFunc(siblings, isSecretList):
		at.secretItems = true
	case parent.secretItems && pairValues[m.name.folded]:
		at.class = secret
	case parent.class == credentials && !m.name.evidence:
		at.class = credentials
	case parent.class == personal && !m.name.identifier && !m.name.email, m.name.bareName && parent.person:
		at.class = personal
	}
	return at
}

// isSecretList finds Kubernetes' list of secrets, whose items do not repeat their kind.
func isSecretList(m member) bool { return m.Name == "kind" && m.Value == `"SecretList"` }

// placeOfPath is the place of the value that a dotted path leads to.
func (w *walker) placeOfPath(path string, person bool) place {
	at := place{person: person}
	for step := range strings.SplitSeq(path, ".") {
		n := w.name(step)
		switch {
		case at.class == secret || at.class == secretText:
		case n.class != ordinary:
			at.class = n.class
		case at.class == credentials && n.evidence:
			at.class = ordinary
		case n.bareName && at.person:
			at.class = personal
		}
		at.person, at.identifier = n.person, n.identifier
	}
	// A dot may also be the separator within one name, as in api.key.
	at.class, at.change = cmp.Or(at.class, w.name(path).class), true
	return at
}

// pairClass is the class that one member gives to the value beside it.
func (w *walker) pairClass(members []member) class {
	for _, m := range members {
		if !rawjson.IsString(m.Value) || len(m.Value) > 130 {
			continue
		}
		if pairLabels[m.name.folded] {
			if c := w.name(rawjson.Text(m.Value)).class; c != ordinary {
				return c
			}
		}
	}
	return ordinary
}

// ownersAmong returns the first address and id that members give for each subject, such as
// "author" in author_email. Those of "user" also count for names without a subject.
func ownersAmong(members []member) map[string]pseudonym.Identity {
	owners := map[string]pseudonym.Identity{}
	note := func(subject string, m member) {
		owner := owners[subject]
		switch text := rawjson.Text(m.Value); {
		case m.name.email && owner.Email == "":
			owner.Email = strings.ToLower(strings.TrimSpace(text))
		case m.name.identifier && owner.ID == "":
			owner.ID = text
		}
		owners[subject] = owner
	}
	for _, m := range members {
		if !m.name.email && !m.name.identifier || rawjson.IsObject(m.Value) || rawjson.IsArray(m.Value) || m.name.class != ordinary {
			continue
		}
		note(m.name.subject, m)
		if m.name.subject == "user" {
			note("", m)
		}
	}
	return owners
}
