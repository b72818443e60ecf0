package format

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/lib/suggest"
)

// A Mapping says how to read input that has no known format. The zero value changes nothing.
type Mapping struct {
	// EventsAt is the path of the list of events in JSON.
	EventsAt string
	// Column is the column of a table that has each event as JSON.
	Column string
	// Rules are tried in order, and the first that gives a field a value counts.
	Rules []*Rule

	// signs are paths that all of a source's events have.
	signs []string
}

// A Rule fills one field, or metadata.NAME.
type Rule struct {
	Field string
	// From has paths, or a table's columns. The first with a value counts.
	From []string
	// Containing, if set, passes over the values without that text.
	Containing string
	// Values translates a value. A key can end in *, and the longest that fits counts.
	Values map[string]string
	// Default is for an event with none of the paths.
	Default string

	// Matched is set once an event has had one of the paths.
	Matched bool
}

func (r *Rule) isPlain() bool {
	return len(r.From) == 1 && r.Containing == "" && r.Values == nil && r.Default == ""
}

func (m Mapping) check() error {
	for _, rule := range m.Rules {
		if f := event.Lookup(rule.Field); (f == nil || f.Own) && !strings.HasPrefix(rule.Field, "metadata.") {
			var names []string
			for _, f := range event.Fields {
				if !f.Own {
					names = append(names, f.Name)
				}
			}
			return fmt.Errorf("--map %s=%s: a value can go to metadata.NAME or to a field that producers set; did you mean %s?",
				strings.Join(rule.From, ","), rule.Field, suggest.Nearest(rule.Field, names))
		}
	}
	return nil
}

// value returns the rule's JSON for an object, and the path that can now be taken out of it.
func (r *Rule) value(object string) (value, spent string) {
	for _, path := range r.From {
		value = find(object, path)
		if value == "" || value == `""` {
			continue
		}
		if r.Matched = true; !strings.Contains(rawjson.Text(value), r.Containing) {
			continue
		}
		if meaning, known := r.translate(rawjson.Text(value)); known {
			return rawjson.Quote(meaning), "" // the source's own word stays, since it may say more
		}
		return value, path
	}
	if r.Default == "" {
		return "", ""
	}
	return rawjson.Quote(r.Default), ""
}

func (r *Rule) translate(text string) (meaning string, known bool) {
	if meaning, known = r.Values[text]; known {
		return meaning, true
	}
	longest := -1
	for key, value := range r.Values {
		if prefix, isWild := strings.CutSuffix(key, "*"); isWild && len(prefix) > longest && strings.HasPrefix(text, prefix) {
			meaning, longest = value, len(prefix)
		}
	}
	return meaning, longest >= 0
}

// mapped is a source whose items are made into native events by rules.
type mapped struct {
	Source
	rules   []*Rule
	signs   []string
	decoder *Decoder
}

func (m mapped) Next() (Item, error) {
	item, err := m.Source.Next()
	if item.Err == nil && err == nil && rawjson.IsObject(item.JSON) {
		var wrapper []rawjson.Member
		item.JSON, wrapper, _ = m.open(item.JSON, 0)
		if item.Err = m.apply(&item); len(wrapper) > 0 {
			// It goes back into a wrapper, which a decoder sets aside. So it has the same id as it has bare.
			item.JSON = rawjson.Object(append([]rawjson.Member{{Name: "event", Value: item.JSON}}, wrapper...))
		}
		if len(item.JSON) > event.MaxSize {
			item.Err = ErrTooLarge
		}
	}
	return item, err
}

// served counts the rules that find one of their paths in an object.
func (m mapped) served(object string) (count int) {
	for _, rule := range m.rules {
		if slices.ContainsFunc(rule.From, func(path string) bool { return find(object, path) != "" }) {
			count++
		}
	}
	return count
}

// open returns the object that serves the most rules: this one, or one that it carries. wrapper is what was around that.
func (m mapped) open(object string, depth int) (best string, wrapper []rawjson.Member, served int) {
	o := m.decoder.object.inner(object)
	best, served = object, m.served(object)
	if f := detect(o); depth >= maxWrappers || hasAction(o) || f != native && f.name != "cloudevents" {
		return best, nil, served
	}
	var chosen *content
	for c := range contents(o.members) {
		if inner, around, count := m.open(c.text, depth+1); count > served {
			best, wrapper, served, chosen = inner, around, count, &c
		}
	}
	if chosen != nil {
		chosen.takeOut()
		wrapper = append(o.rest(), wrapper...)
	}
	return best, wrapper, served
}

// isForeign reports an object that a mapping is not meant for, and that its defaults alone would make an event of.
func (m mapped) isForeign(object string) bool {
	if !slices.ContainsFunc(m.rules, func(rule *Rule) bool { return rule.Field == "action" && rule.Default != "" }) {
		return false
	}
	if len(m.signs) > 0 {
		return !slices.ContainsFunc(m.signs, func(path string) bool { return find(object, path) != "" })
	}
	return m.served(object) == 0 && slices.ContainsFunc(m.rules, func(rule *Rule) bool { return rule.Field != "action" && rule.From != nil })
}

func (m mapped) apply(item *Item) error {
	if m.isForeign(item.JSON) {
		return fmt.Errorf("the mapping is not for this object; %w", shapeOf(item.JSON))
	}
	var fields, metadata []rawjson.Member
	var spent []string
	done := map[string]bool{}
	for _, rule := range m.rules {
		value, path := rule.value(item.JSON)
		if value == "" || done[rule.Field] {
			continue
		}
		f := event.Lookup(rule.Field)
		if code, err := strconv.Atoi(rawjson.Text(value)); rule.Field == "outcome" && err == nil && code >= 100 && code < 600 {
			value, path = rawjson.Quote(outcomeOfStatus(code)), ""
		}
		if f != nil && f.Kind == event.JSON {
			value = unquoted(value)
		}
		switch {
		case f == nil:
			metadata = append(metadata, rawjson.Member{Name: strings.TrimPrefix(rule.Field, "metadata."), Value: value})
		case f.Name == "metadata" && rawjson.IsObject(value):
			metadata = rawjson.Split(metadata, value)
		case fits(f, value):
			fields = append(fields, rawjson.Member{Name: f.Name, Value: value})
		case scalar(value) != "" && f.Kind != event.JSON:
			item.Note = fmt.Sprintf("the %s %s is not one of Annal's, and stays in metadata; a mapping's values can translate it", f.Name, rawjson.Excerpt(rawjson.Text(value)))
			continue
		default:
			return fmt.Errorf("%s cannot hold %s, whose fields are %s", f.Name, cmp.Or(path, "that"), listNames(namesOf(children(value))))
		}
		if done[rule.Field] = true; path != "" {
			spent = append(spent, path)
		}
	}
	// A value that has gone to a field must not stay in metadata, where it would not be known as somebody's name.
	rest := item.JSON
	for _, path := range spent {
		rest = without(rest, path)
	}
	if !done["action"] {
		rest = m.asNative(rest)
	}
	for name, value := range rawjson.Members(rest) {
		switch f := event.Lookup(name); {
		case name == "metadata" && rawjson.IsObject(value):
			metadata = rawjson.Split(metadata, value)
		case f != nil && (done[name] || value != "null" && !fits(f, value)):
			metadata = append(metadata, rawjson.Member{Name: name, Value: value})
		default:
			fields = append(fields, rawjson.Member{Name: name, Value: value})
		}
	}
	if len(metadata) > 0 {
		fields = append(fields, rawjson.Member{Name: "metadata", Value: rawjson.Object(metadata)})
	}
	if i := slices.IndexFunc(m.rules, func(rule *Rule) bool { return rule.Field == "action" }); i >= 0 && !done["action"] && rawjson.Get(rest, "action") == "" {
		return fmt.Errorf("the action is mapped from %s, which this object lacks; %w", strings.Join(m.rules[i].From, " or "), shapeOf(item.JSON))
	}
	item.JSON = rawjson.Object(fields)
	return nil
}

// asNative translates an event of a known format, so that rules can add to what that format maps. It leaves
// all else as it is, and lumi.audit.v1 too, whose strict rules would be lost.
func (m mapped) asNative(object string) string {
	var e event.Event
	if m.decoder.Decode(object, &e) != nil || e.Lumi || detect(m.decoder.object.inner(object)) == native && rawjson.Get(object, "action") != "" {
		return object
	}
	return e.AsSent()
}

func namesOf(members []rawjson.Member) []string {
	names := make([]string, len(members))
	for i, m := range members {
		names[i] = m.Name
	}
	return names
}
