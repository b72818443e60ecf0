package scrub

import (
	"strings"

	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

// A place is what the surroundings of a JSON value say about it.
type place struct {
	name  *name
	class class
	// inherited says that the class is that of an object around the value.
	inherited     bool
	person, thing bool               // what the value describes
	labels        bool               // the value is among a resource's tags
	paths         bool               // the value is a changes object, whose keys are dotted paths
	change        bool               // the value is one change, whose members inherit its place
	inList        bool               // the value is an element of an array
	secretItems   bool               // the value is in a Kubernetes Secret, or in a list of them
	snapshot      bool               // the class counts only if the value is no object
	columns       string             // the names of the value's elements, as a JSON array
	owner         pseudonym.Identity // whose name it is
}

// siblings is what an object's members say about each other.
type siblings struct {
	// pair is the name that one member gives to the value beside it, or nil.
	pair *name
	// aboutEvidence says that this name is that of a field such as "scopes".
	aboutEvidence bool
	hasValue      bool
	hasPath       bool
	// secrets are the names that one member has made those of secrets.
	secrets map[string]bool
	// columns names the elements of the lists of values, as a JSON array.
	columns string
}

var (
	someSecret, someSecretMap = &name{class: secret}, &name{class: secretMap}
	// listsOfNames name the elements of the list beside them.
	listsOfNames = set("columns column_names fields keys names headers")
	// listsOfValues are such lists, beside those whose names are pairValues. statementNames hold SQL that names the values.
	listsOfValues  = set("rows records params parameters bindings binds args")
	statementNames = set("sql query statement stmt text")
	// detailNames hold more about the person whose object they are in.
	detailNames = set("metadata fields attributes properties traits")
	// tagNames hold pairs that describe a resource.
	tagNames = set("tags tag_list tag_set labels encryption_context")
)

// survey reads an object's members before any is written, and adds what they say about the object to its place.
func (w *walker) survey(members []member, at *place) (beside siblings) {
	hasEmail, hasList := false, false
	for i := range members {
		n := members[i].name
		hasEmail = hasEmail || n.email && n.subject == ""
		beside.hasValue, beside.hasPath = beside.hasValue || n.pairValue, beside.hasPath || n.folded == "path"
		hasList = hasList || rawjson.IsArray(members[i].Value) && n.listsValues()
		if n.companions != nil {
			beside.secrets = n.companions
		}
		if n.folded == "type" || n.folded == "kind" || n.folded == "odatatype" || n.folded == "typename" || n.folded == "object" {
			w.noteType(members[i].Value, at)
		}
	}
	at.person = at.person || hasEmail && !at.thing
	if hasList {
		beside.columns = w.columnsAmong(members)
	}
	for i := 0; i < len(members) && beside.hasValue; i++ {
		switch m := &members[i]; {
		case m.name.secretFlag && (m.Value == "true" || m.Value == `"true"`):
			beside.pair = someSecret
		case m.name.folded == "path" && hasAnyPrefix(strings.TrimPrefix(m.Value, `"`), secretMounts):
			beside.pair = someSecretMap
		case m.name.pairLabel && rawjson.IsString(m.Value) && len(m.Value) <= 2*maxNameLength:
			label := w.name(rawjson.Text(m.Value))
			if secretTypes[label.folded] {
				label = someSecret
			}
			if label.announces() && (beside.pair == nil || beside.pair.class == suspect) {
				beside.pair = label
			}
			beside.aboutEvidence = beside.aboutEvidence || label.evidence && m.name.folded != "name" && m.name.folded != "key" && m.name.folded != "path"
		}
	}
	return beside
}

func (n *name) listsValues() bool { return n.pairValue || listsOfValues[n.folded] }

func (w *walker) columnsAmong(members []member) (columns string) {
	for _, m := range members {
		if rawjson.IsArray(m.Value) && listsOfNames[m.name.folded] {
			columns = m.Value
		} else if columns == "" && rawjson.IsString(m.Value) && statementNames[m.name.folded] && w.Spend(len(m.Value)) {
			columns = parameterNames(rawjson.Text(m.Value))
		}
	}
	return columns
}

// noteType takes an object's own word for what it is.
func (w *walker) noteType(value string, at *place) {
	if !rawjson.IsString(value) || len(value) > maxNameLength {
		return
	}
	at.secretItems = at.secretItems || value == `"Secret"` || value == `"SecretList"`
	if n := w.name(rawjson.Text(value)); n.person || n.thing {
		at.person, at.thing = n.person, n.thing
	}
}

func (w *walker) placeOf(m *member, parent place, beside siblings) place {
	switch {
	case parent.change:
		parent.change = false
		return parent
	case parent.paths:
		return w.placeOfPath(m.Name, parent)
	}
	at := w.child(parent, m.name, beside)
	if beside.columns != "" && m.name.listsValues() {
		at.columns = beside.columns
	}
	return at
}

// placeOfPath is the place of the value that a dotted path leads to.
func (w *walker) placeOfPath(path string, at place) place {
	for step := range strings.SplitSeq(path, ".") {
		if !allDigits(step) {
			at = w.child(at, w.name(step), siblings{})
		}
	}
	// A dot may also be the separator within one name, as in api.key.
	if whole := w.name(path); at.class == ordinary && whole.class != personal {
		at.class = whole.class
	}
	at.change = true
	return at
}

// child is the place of the member with some name.
func (w *walker) child(parent place, n *name, beside siblings) place {
	at := place{name: n, class: n.class, person: n.person, thing: n.thing, secretItems: parent.secretItems, labels: parent.labels || tagNames[n.folded]}
	at.person = at.person || parent.person && detailNames[n.folded]
	isData := n.folded == "data" || n.folded == "stringdata" || n.folded == "binarydata"
	switch {
	case parent.class == secretMap || parent.class == forbidden:
		at.class = parent.class
	case n.class == personal && n.label && parent.thing:
		at.class = ordinary
	case n.class > suspect:
	case beside.secrets[n.folded]:
		at.class = secret
	case n.folded == "key" && beside.hasPath && parent.inherited: // of a file in a volume
	case isData && (parent.secretItems || w.about == secretMap):
		at.class = secretMap
	case n.pairValue && beside.pair != nil:
		at.class, at.name = beside.pair.class, beside.pair
	case n.folded == "id" && (parent.name.folded == "session" || parent.name.folded == "sessions"), parent.class == session && (n.identifier || !n.evidence):
		at.class = session
	case w.about != ordinary && !at.labels && !beside.aboutEvidence && holdsContent(n, beside):
		at.class = secret
	case parent.class.hides() && (n.pairValue && !n.evidence || contentNames[n.folded]):
		at.class = secret
	case parent.class.hides() && !n.evidence:
		at.class, at.inherited = parent.class, true
	case parent.class == personal && !n.identifier && !n.email, n.folded == "name" && parent.person:
		at.class = personal
	}
	// An object under "before" or "new" is the resource again, and not its secret.
	at.snapshot = at.class == secret && n.class != secret && beside.pair == nil && !parent.class.hides() && snapshotNames[n.folded]
	return at
}

var snapshotNames = set("before after old new previous current")

// holdsContent reports whether a member has the secret itself, in an event about one. A key beside a value is its name.
func holdsContent(n *name, beside siblings) bool {
	switch n.folded {
	case "from", "to", "metadata", "code":
		return false
	case "key":
		return !beside.hasValue
	}
	return n.pairValue && !n.evidence && !strings.HasSuffix(n.folded, "to") || contentNames[n.folded]
}
