package scrub

import (
	"cmp"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// contentClass tells from an event's resource, or else from its action, whether it is about a secret.
func (s *Scrubber) contentClass(e *event.Event) class {
	if s.isOwn {
		return ordinary
	}
	c := s.resourceClass(cmp.Or(e.ResourceType, subjectOf(e.Action)), e.ResourceID, e.ResourceName)
	if c == ordinary && e.Before != "" && e.After != "" && s.isFlagged(e.Before) != s.isFlagged(e.After) {
		return secret // the other side has the same value
	}
	return c
}

func subjectOf(action string) string { return action[:max(0, strings.LastIndexByte(action, '.'))] }

// resourceClass is the class of the content of a resource with some type, id and name.
func (s *Scrubber) resourceClass(kind, id, name string) class {
	n := s.name(kind)
	isSecret := n.class == secret || n.class == secretText
	switch {
	case isSecret && (strings.HasSuffix(n.folded, "secret") || strings.HasSuffix(n.folded, "secrets")):
		return secretMap
	case isSecret, n.setting && (s.name(name).class == secret || s.name(id).class == secret):
		return secret
	}
	return ordinary
}

// aboutAmong is contentClass for an object inside an event. That can be a resource, such as one of several targets,
// or a whole event that came as another's payload.
func (s *Scrubber) aboutAmong(members []member) (about class) {
	if s.isOwn {
		return ordinary
	}
	var kind, id, name, action string
	var resource struct{ kind, id, name string }
	note := func(reference, kindName string) {
		field := func(name string) string { return shortText(rawjson.Get(reference, name)) }
		about = max(about, s.resourceClass(field(kindName), field("id"), field("name")))
	}
	for i := range members {
		switch m := &members[i]; m.name.folded {
		case "type":
			kind = shortText(m.Value)
		case "id":
			id = shortText(m.Value)
		case "name":
			name = shortText(m.Value)
		case "action":
			action = shortText(m.Value)
		case "resourcetype":
			resource.kind = shortText(m.Value)
		case "resourceid":
			resource.id = shortText(m.Value)
		case "resourcename":
			resource.name = shortText(m.Value)
		case "objectref":
			note(m.Value, "resource")
		case "resource", "target":
			note(m.Value, "type")
		case "targets":
			for target := range rawjson.Elements(m.Value) {
				note(target, "type")
			}
		}
	}
	if kind != "" && id != "" {
		about = max(about, s.resourceClass(kind, id, name))
	}
	if subject := cmp.Or(resource.kind, subjectOf(action)); subject != "" {
		about = max(about, s.resourceClass(subject, resource.id, resource.name))
	}
	return about
}

// shortText is the text of a string or a number that is short enough to be a name, or "".
func shortText(value string) string {
	if len(value) > 2*maxNameLength || !rawjson.IsString(value) && !rawjson.IsNumber(value) {
		return ""
	}
	return rawjson.Text(value)
}

// isFlagged reports a snapshot such as {"value": …, "is_secret": true}.
func (s *Scrubber) isFlagged(snapshot string) bool {
	if !strings.Contains(snapshot, `"value":`) {
		return false
	}
	for key, value := range rawjson.Members(snapshot) {
		if value == "true" && s.name(key).secretFlag {
			return true
		}
	}
	return false
}
