package format

import (
	"cmp"
	"slices"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// EDMSourceTypes are the values that the edm API allows.
var EDMSourceTypes = []string{"frontend", "backend", "server", "system", "api"}

const (
	// EDMOutcome is the metadata that holds an edm outcome which is not one of Annal's.
	EDMOutcome = "edm_outcome"
	// edmChanges is the metadata of changes that came as no object. If they could be made into one, edmSpelling
	// has the names under which they had their path, their old value and their new one.
	edmChanges, edmSpelling = "edm_changes", "edm_changes_spelling"
)

func readEDM(o *object, e *event.Event) {
	created := o.peekText("created_at")
	if readNative(o, e); e.TS == event.NoTime && created != "" {
		e.TS = o.time("created_at")
	}
	e.Action = cmp.Or(e.Action, event.Unknown) // this API requires none
	e.IdempotencyKey, e.Source = cmp.Or(e.IdempotencyKey, o.peekText("id")), cmp.Or(e.Source, "edm")
	e.SourceType = o.oneOf("source_type", cmp.Or(e.SourceType, "api"), EDMSourceTypes...)
	// This API takes any text as an outcome, and gives it back as it was written.
	if sent := e.Outcome; sent != "" {
		if e.Outcome = outcomeOr(sent, event.Unknown); e.Outcome != sent {
			o.keep(EDMOutcome, rawjson.Quote(sent))
		}
	}
	if sent := e.Changes; sent != "" && !rawjson.IsObject(sent) {
		var spelling []string
		if e.Changes, spelling = changesByPath(sent); e.Changes == "" {
			o.keep(edmChanges, sent)
		} else {
			o.keep(edmSpelling, `["`+spelling[0]+`","`+spelling[1]+`","`+spelling[2]+`"]`)
		}
	}
}

// changeNames are the names that the path, the old value and the new value have in lists of changes. Annal's come first.
var changeNames = [3][]string{
	{"path", "field", "key", "name", "property", "attribute"},
	{"old", "before", "from", "old_value", "oldValue", "previous"},
	{"new", "after", "to", "new_value", "newValue", "value"},
}

// changesByPath makes a list of changes into the object that can be searched and is redacted by its paths.
// It returns "" unless the list can be had again from that.
func changesByPath(list string) (changes string, spelling []string) {
	used := map[string]bool{}
	for change := range rawjson.Elements(list) {
		for name := range rawjson.Members(change) {
			used[name] = true
		}
	}
	for _, names := range changeNames {
		spelling = append(spelling, names[max(0, slices.IndexFunc(names, func(name string) bool { return used[name] }))])
	}
	var members []rawjson.Member
	paths := map[string]bool{}
	for change := range rawjson.Elements(list) {
		path := rawjson.Get(change, spelling[0])
		if !rawjson.IsString(path) || paths[path] {
			return "", nil
		}
		paths[path] = true
		rest := slices.DeleteFunc(rawjson.Split(nil, change), func(m rawjson.Member) bool { return m.Name == spelling[0] })
		members = append(members, rawjson.Member{Name: rawjson.Text(path), Value: rawjson.Object(renamed(rest, spelling[1], "old", spelling[2], "new"))})
	}
	if members == nil {
		return "", nil
	}
	return rawjson.Object(members), spelling
}

// renamed changes two names.
func renamed(members []rawjson.Member, from, to, otherFrom, otherTo string) []rawjson.Member {
	for i, m := range members {
		switch m.Name {
		case from:
			members[i].Name = to
		case otherFrom:
			members[i].Name = otherTo
		}
	}
	return members
}

// EDMChanges returns an event's changes in the form in which the edm API was given them.
func EDMChanges(e *event.Event) string {
	spelling := children(rawjson.Get(e.Metadata, edmSpelling))
	if len(spelling) != len(changeNames) || !rawjson.IsObject(e.Changes) {
		return cmp.Or(e.Changes, rawjson.Get(e.Metadata, edmChanges))
	}
	name := func(i int) string { return rawjson.Text(spelling[i].Value) }
	list := rawjson.Split(nil, e.Changes)
	for i, change := range list {
		path := rawjson.Member{Name: name(0), Value: rawjson.Quote(change.Name)}
		list[i].Value = rawjson.Object(append([]rawjson.Member{path}, renamed(rawjson.Split(nil, change.Value), "old", name(1), "new", name(2))...))
	}
	return arrayOf(list)
}
