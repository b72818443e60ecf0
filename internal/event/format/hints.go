package format

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// guess returns the field that a name suggests, or "".
func guess(name string) string {
	folded := foldColumn(name)
	if field := guessesByName[folded]; field != "" {
		return field
	}
	endsWith := func(text string, endings ...string) bool {
		return slices.ContainsFunc(endings, func(ending string) bool { return strings.HasSuffix(text, ending) })
	}
	switch {
	case strings.Contains(folded, "expir") || strings.Contains(folded, "birth") || strings.HasPrefix(folded, "due"):
	case endsWith(folded, "timestamp", "datetime", "time", "date") || endsWith(name, "_at", "At", "_ts", "ed_on", "edOn"),
		strings.HasPrefix(folded, "date") || strings.HasPrefix(folded, "timestamp") || strings.HasPrefix(folded, "timecreate"):
		return "ts"
	case endsWith(folded, "edby", "doneby", "madeby", "runby", "sentby"):
		return "actor_id"
	}
	if m := actorName.FindStringSubmatch(folded); m != nil {
		return actorParts[m[1]]
	}
	return ""
}

// actorName matches a folded name such as author_id or ActorUserPrincipalName.
var actorName = regexp.MustCompile(`^(?:actor|author|caller|initiator|performer|operator|principal|requester|user|[a-z]+edby)(?:user)?` +
	`(?:object)?(id|uuid|login|username|email|emailaddress|upn|principalname|name|displayname|fullname)$`)

var actorParts = map[string]string{"id": "actor_id", "uuid": "actor_id", "login": "actor_id", "username": "actor_id",
	"email": "actor_email", "emailaddress": "actor_email", "upn": "actor_email", "principalname": "actor_email",
	"name": "actor_name", "displayname": "actor_name", "fullname": "actor_name"}

func namesActor(field string) bool {
	return strings.HasPrefix(field, "actor_") && field != "actor_type"
}

var guessesByName = func() map[string]string {
	guesses := map[string]string{}
	add := func(field, names string) {
		for name := range strings.FieldsSeq(names) {
			guesses[name] = field
		}
	}
	for field, names := range columnNames {
		add(field, names)
	}
	add("ts", "created occurred at")
	add("action", "type operationname operations methodname verb")
	add("actor_id", "userids userprincipalname useridentity principalid login caller initiator performer operator author")
	return guesses
}()

// maxGuesses bounds the names whose guess a decoder remembers.
const maxGuesses = 1024

func (d *Decoder) guess(name string) string {
	field, known := d.guesses[name]
	if !known && len(name) <= maxListedName {
		if d.guesses == nil || len(d.guesses) >= maxGuesses {
			d.guesses = map[string]string{}
		}
		field = guess(name)
		d.guesses[strings.Clone(name)] = field
	}
	return field
}

// Unmapped calls found if the event that was decoded last has no time or no actor, and a member that went to
// metadata seems to be that. The text is the same for all events with that member. It also points out a notification from AWS.
func (d *Decoder) Unmapped(e *event.Event, found func(warning string)) {
	if isNotification(e) && e.Source == e.Service {
		found("a notification of " + rawjson.Excerpt(e.Service) + " is stored as the event; it is not CloudTrail's, and what it points to is not fetched")
	}
	untimed, anonymous := e.TS == event.NoTime, e.ActorID == "" && e.ActorEmail == "" && e.ActorName == "" && e.ActorType != "anonymous" && !e.Lumi
	for i := 0; i < len(d.object.kept) && (untimed || anonymous); i++ {
		m := d.object.kept[i]
		switch field := d.guess(m.Name); {
		case len(m.Value) <= 2 && !rawjson.IsNumber(m.Value) || m.Value == "null" || m.Value == "true" || m.Value == "false":
		case untimed && (field == "ts" || m.Name == "ts") && d.isTime(m.Value):
			untimed = false
			found(fmt.Sprintf("%[1]q seems to be the time, but went to metadata, so ts is the time of arrival; send it as ts, or import with --map %[1]s=ts", m.Name))
		case m.Name == "created_by" && d.object.peek("record_hash") != "": // in Annal's own export, it is a key
		case anonymous && namesActor(field):
			anonymous = false
			path, field := actorPath(m, field)
			found(fmt.Sprintf("%q seems to be the actor, but went to metadata; send it as %[2]s, or import with --map %[3]s=%[2]s", m.Name, field, path))
		}
	}
}

func (d *Decoder) isTime(value string) bool {
	dates := d.dates // a guess must not settle the order of day and month
	ns, err := dates.parse(scalar(value))
	return err == nil && ns > 0 || errors.Is(err, ErrAmbiguousDate)
}

// actorPath looks for the id in an actor that is an object.
func actorPath(m rawjson.Member, field string) (path, _ string) {
	for _, inner := range []struct{ name, field string }{{"id", "actor_id"}, {"email", "actor_email"}, {"name", "actor_name"}} {
		if rawjson.Get(m.Value, inner.name) != "" {
			return m.Name + "." + inner.name, inner.field
		}
	}
	return m.Name, field
}

func unknownShape(compact string) error {
	return fmt.Errorf("the object has no action, and no known format; %w", shapeOf(compact))
}

// shapeOf shows an object's fields, and how to map them. It names no value.
func shapeOf(compact string) error {
	var paths, flags []string
	var list string
	guessed := map[string]bool{}
	var walk func(prefix, object string, depth int)
	walk = func(prefix, object string, depth int) {
		for name, value := range rawjson.Members(object) {
			if len(paths) > maxListed {
				return
			}
			if rawjson.IsObject(value) && len(value) > 2 && depth < 2 && len(children(value)) <= 8 {
				walk(prefix+name+".", value, depth+1)
				continue
			}
			if paths = append(paths, prefix+name); len(prefix+name) > maxListedName {
				continue
			}
			if rawjson.IsObject(rawjson.First(value)) {
				list = cmp.Or(list, prefix+name)
			}
			field := guess(name)
			if wanted := field == "action" || field == "ts" || field == "actor_id"; wanted && scalar(value) != "" && !guessed[field] {
				guessed[field], flags = true, append(flags, "--map "+shellWord(prefix+name+"="+field))
			}
		}
	}
	walk("", compact, 0)
	advice := "import it with " + strings.Join(flags, " ")
	switch shipped := shippedFor(compact); {
	case shipped != "":
		advice = "import it with --mapping " + shipped
	case list != "" && !guessed["action"]:
		advice = fmt.Sprintf("if %s holds the events, import it with --events-at %s; otherwise name the action with --map PATH=action", list, shellWord(list))
	case !guessed["action"]:
		advice = "import it with " + strings.Join(append([]string{"--map PATH=action"}, flags...), " ")
	}
	return fmt.Errorf("its fields are %s; %s", listNames(paths), advice)
}

func shellWord(text string) string {
	if strings.Trim(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.=@/:-") == "" {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

// The most names in a message, and the longest.
const maxListed, maxListedName = 24, 60

func listNames(names []string) string {
	if len(names) == 0 {
		return "no fields"
	}
	shown := slices.Clone(names[:min(len(names), maxListed)])
	for i, name := range shown {
		if len(name) > maxListedName {
			shown[i] = "a long name"
		}
	}
	if len(names) > maxListed {
		shown = append(shown, "and more")
	}
	return strings.Join(shown, ", ")
}

// Warnings counts what a sender should know about events that were accepted.
type Warnings []Warning

// A Warning is one of them.
type Warning struct {
	// Index is that of the first event that it concerns.
	Index  int    `json:"index"`
	Count  int    `json:"count"`
	Detail string `json:"detail"`
}

const maxWarnings = 20

// Add counts a warning, and reports whether it is new. Beyond the first few, all count as one.
func (w *Warnings) Add(index int, detail string) (isNew bool) {
	find := func() int { return slices.IndexFunc(*w, func(known Warning) bool { return known.Detail == detail }) }
	if len(*w) >= maxWarnings && find() < 0 {
		detail = "there are further warnings"
	}
	if i := find(); i >= 0 {
		(*w)[i].Count++
		return false
	}
	*w = append(*w, Warning{index, 1, detail})
	return true
}
