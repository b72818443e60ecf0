package scrub

import (
	"cmp"
	"strings"

	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/lib/varint"
	"github.com/annal-audit/annal/internal/privacy/policy"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

// A walker rewrites JSON. An object keeps the number and order of its members,
// or is replaced whole; package diff relies on that.
type walker struct {
	*Scrubber
	out   []byte
	stack []member
}

type member struct {
	rawjson.Member
	name *name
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
	switch {
	case at.class == forbidden && (!at.change || !rawjson.IsObject(value)):
		w.out = append(w.out, quotedMark...)
	case rawjson.IsObject(value):
		w.object(value, at)
	case rawjson.IsArray(value):
		w.array(value, at)
	case rawjson.IsString(value) || rawjson.IsNumber(value):
		text := rawjson.Text(value)
		w.write(value, text, w.scalar(text, rawjson.IsNumber(value), at))
	default: // true, false and null tell how something is set
		w.out = append(w.out, value...)
	}
}

// write appends a value as it was sent, unless its text has become another.
func (w *walker) write(value, text, clean string) {
	if clean == text {
		w.out = append(w.out, value...)
	} else {
		w.out = rawjson.AppendQuoted(w.out, clean)
	}
}

func (w *walker) scalar(text string, isNumber bool, at place) string {
	n := at.name
	switch {
	case at.class == ordinary:
	case at.class == personal:
		if namesRepository := n.label && isRepository(text); !isNumber && !namesRepository {
			return w.personName(text, at.owner)
		}
	case at.class == session || n.folded == "session" && isSecret(at.class, n, text):
		return w.sessionHash(text)
	case isNumber && len(text) <= 3 && (at.inherited || n.folded == "pass"): // a setting, such as a least length, or a count of tests
	case isSecret(at.class, n, text):
		return policy.Mark
	}
	if n.email && isLocalAddress(text) && !w.keepsPeople {
		return w.email(strings.ToLower(text))
	}
	if isNumber && !n.card && len(w.rules.Patterns) == 0 {
		return text
	}
	return w.textUnder(n, text)
}

// isRepository reports a name such as acme/app.
func isRepository(text string) bool {
	return strings.Contains(text, "/") && !strings.Contains(text, " ")
}

func (w *walker) object(object string, at place) {
	if at.snapshot {
		at.class, at.snapshot = ordinary, false
	}
	base := len(w.stack)
	for key, value := range rawjson.Members(object) {
		w.stack = append(w.stack, member{rawjson.Member{Name: key, Value: value}, w.name(key)})
	}
	// Deeper objects push onto the stack too, and may move it, but leave these alone.
	members := w.stack[base:]
	outer := w.about
	defer func() { w.stack, w.about = w.stack[:base], outer }()
	w.about = max(outer, w.aboutAmong(members))
	beside := w.survey(members, &at)

	var owners map[string]pseudonym.Identity
	start, renamed := len(w.out), false
	w.out = append(w.out, '{')
	for i := range members {
		m := &members[i]
		if i > 0 {
			w.out = append(w.out, ',')
		}
		key := w.key(m, at)
		renamed = renamed || key != m.Name
		w.out = append(rawjson.AppendQuoted(w.out, key), ':')
		here := w.placeOf(m, at, beside)
		// A name belongs to the person whose id or address stands beside it, or else to the event's actor or resource.
		if (here.class == personal || here.person && detailNames[m.name.folded]) && !at.change {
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

// key returns a member's name. In an object of secrets, the names can be the secrets.
func (w *walker) key(m *member, parent place) string {
	if parent.class.hides() && (looksGenerated(m.Name) || isUUID(m.Name)) {
		return policy.Mark
	}
	return w.recurring(m.Name)
}

// loginNames can hold the address of the person whom their object describes.
var loginNames = set("alternate_id login username")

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
		if loginNames[m.name.folded] && rawjson.IsString(m.Value) && strings.Contains(m.Value, "@") {
			note("", member{m.Member, &name{email: true}})
		}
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
