package format

import (
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// otherSpellings has the fields under their names in camelCase and PascalCase.
var otherSpellings = func() map[string]*event.Field {
	spellings := map[string]*event.Field{}
	initialisms := strings.NewReplacer("Ids", "IDs", "Idem", "Idem", "Id", "ID", "Ip", "IP", "Ts", "TS")
	for _, f := range event.Fields {
		var pascal string
		for word := range strings.SplitSeq(f.Name, "_") {
			pascal += strings.ToUpper(word[:1]) + word[1:]
		}
		for _, name := range []string{pascal, initialisms.Replace(pascal), camel(f.Name), initialisms.Replace(camel(f.Name))} {
			if !f.Own && name != f.Name {
				spellings[name] = f
			}
		}
	}
	return spellings
}()

// camel turns actor_id into actorId.
func camel(snake string) string {
	words := strings.Split(snake, "_")
	for i, word := range words {
		if i > 0 && word != "" && word[0] < 0x80 {
			words[i] = strings.ToUpper(word[:1]) + word[1:]
		}
	}
	return strings.Join(words, "")
}

func hasAction(o *object) bool { return o.peekText("action") != "" || o.peekText("Action") != "" }

// fits reports whether a field can hold a value.
func fits(f *event.Field, value string) bool {
	switch {
	case f.Name == "metadata" || f.Name == "changes":
		return rawjson.IsObject(value)
	case f.Kind == event.JSON:
		return true
	case f.Name == "outcome":
		return outcomeOr(rawjson.Text(value), "") != ""
	case f.Name == "severity":
		_, err := event.ParseSeverity(rawjson.Text(value))
		return err == nil
	}
	return !rawjson.IsObject(value) && !rawjson.IsArray(value)
}

func readNative(o *object, e *event.Event) {
	e.TS = o.time("ts")
	hasOthers := false
	for i := range o.members {
		m := &o.members[i]
		// Producers list their fields in the same order every time, so the last event's look-ups still hold.
		if i >= len(o.fields) {
			o.fields = append(o.fields, nil)
		}
		if o.fields[i] == nil || o.fields[i].Name != m.Name {
			o.fields[i] = event.Lookup(m.Name)
		}
		switch f := o.fields[i]; {
		case f == nil:
			hasOthers = true
		case f.Own || f.Of == nil || o.lenient && m.Value != "null" && !fits(f, m.Value):
		case f.Kind == event.JSON:
			*f.Of(e) = takeValue(m)
		default:
			*f.Of(e) = o.textOf(m.Name, takeValue(m))
		}
	}
	if hasOthers {
		readOtherSpellings(o, e)
	}
}

// readOtherSpellings fills the fields that are still empty. A value that does not fit stays in metadata.
func readOtherSpellings(o *object, e *event.Event) {
	for i := range o.members {
		m := &o.members[i]
		switch f := otherSpellings[m.Name]; {
		case f == nil || m.Value == "":
		case f.Of == nil:
			if e.TS == event.NoTime {
				e.TS = o.timeIfAny(m.Name)
			}
		case *f.Of(e) != "" || m.Value != "null" && !fits(f, m.Value):
		case f.Kind == event.JSON:
			*f.Of(e) = takeValue(m)
		default:
			*f.Of(e) = rawjson.Text(takeValue(m))
		}
	}
}

// fill gives a field a value, unless it has one.
func fill(field *string, value string) {
	if *field == "" {
		*field = value
	}
}

// takeInto moves a scalar member into a field that is empty. Otherwise the member stays.
func (o *object) takeInto(field *string, name string) {
	if *field == "" && o.peekText(name) != "" {
		*field = o.text(name)
	}
}
