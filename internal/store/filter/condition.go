package filter

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
	"github.com/annal-audit/annal/internal/lib/suggest"
)

const maxPath = 8

var (
	pathStep = regexp.MustCompile(`"[^"]*"|[^.]+`)
	number   = regexp.MustCompile(`^-?[0-9]{1,60}(\.[0-9]{1,60})?([eE][+-]?[0-9]{1,2})?$`)
)

// NumberSyntax is the regular expression for text that compares as a number.
func NumberSyntax() string { return number.String() }

// IsNumber reports whether text compares as a number.
func IsNumber(text string) bool { return number.MatchString(text) }

// lookup finds a field in any letter case.
func lookup(name string) *event.Field {
	if strings.EqualFold(name, Actor.Name) {
		return Actor
	}
	return event.Lookup(strings.ToLower(name))
}

// ParseTarget reads a field's name, or a dotted path into a JSON field.
func ParseTarget(name string) (Target, error) {
	head, path, _ := strings.Cut(name, ".")
	t := Target{Field: lookup(head)}
	if t.Field == nil && strings.Contains(strings.ToLower(head), "session") {
		return t, fmt.Errorf("unknown field %s; a session is found by its id alone, or by the path that it was sent in, such as metadata.session_id", rawjson.Excerpt(head))
	}
	if t.Field == nil {
		var names []string
		for _, f := range event.Fields {
			names = append(names, f.Name)
		}
		return t, fmt.Errorf("unknown field %s; did you mean %s? A field of your own is written metadata.NAME", rawjson.Excerpt(head), suggest.Nearest(name, append(names, Actor.Name)))
	}
	for _, step := range pathStep.FindAllString(path, -1) {
		t.Path = append(t.Path, strings.Trim(step, `"`))
	}
	switch {
	case len(t.Path) > 0 && t.Field.Kind != event.JSON:
		return t, fmt.Errorf("%s has no fields inside it; did you mean metadata.%s?", t.Field.Name, name)
	case len(t.Path) > maxPath:
		return t, fmt.Errorf("a path can have %d steps; is one of them a key with dots that belongs in quotes?", maxPath)
	}
	return t, nil
}

// ParseCountable is [ParseTarget] for something whose values are counted.
func ParseCountable(name string) (Target, error) {
	t, err := ParseTarget(name)
	switch {
	case err != nil:
		return t, err
	case t.Field.Kind == event.Time:
		return t, errors.New("it cannot be a time; a count over time takes interval")
	case t.Field.Kind == event.JSON && len(t.Path) == 0:
		return t, fmt.Errorf("it needs a path inside %s, such as %[1]s.region", t.Field.Name)
	}
	return t, nil
}

var groupingItem = regexp.MustCompile(`(?:"[^"]*"|[^,])+`)

// ParseGrouping reads fields or paths with commas between them.
func ParseGrouping(names string) (targets []Target, err error) {
	for _, name := range groupingItem.FindAllString(names, -1) {
		if name = strings.TrimSpace(name); name == "" {
			continue
		}
		t, err := ParseCountable(name)
		if err != nil {
			return nil, err
		}
		targets = append(targets, t)
	}
	return targets, nil
}

// Parameter is the condition that a request's parameter puts on a scalar field.
// It is the same as field:=value, and an ip may be a network.
func Parameter(field *event.Field, text string, zone *time.Location) (Node, error) {
	return condition(Target{Field: field}, "=", value{text, true}, zone)
}

func condition(t Target, op string, v value, zone *time.Location) (Node, error) {
	if low, high, found := strings.Cut(v.text, ".."); found && op == "" && !v.quoted &&
		(t.Field.Kind == event.Time || t.Field.Kind == event.Number || IsNumber(low) && IsNumber(high)) {
		return span(t, low, high, zone)
	}
	wild := op == "" && !v.quoted && strings.Contains(v.text, "*")
	switch {
	case wild && v.text == "*":
		return Present{t}, nil
	case t.Field.Kind == event.Time || t.Field.Kind == event.Number:
		return bounded(t.Field, op, v.text, zone)
	case !wild && (t.Field.Name == "outcome" || t.Field.Name == "severity"):
		return enumerated(t, op, v.text)
	case op != "" && op != "=" && t.Field == Actor:
		return nil, errors.New("people have no order; join them with OR")
	case op != "" && op != "=":
		return Compare{t, op, v.text}, nil
	case v.text == "":
		return Or{Not{Present{t}}, Equal{t, ""}}, nil
	case !wild && t.Field.Name == "ip":
		return address(t, v.text)
	case op == "=":
		return Equal{t, v.text}, nil
	case t.Field.Kind == event.Prose || t.Field.Kind == event.JSON && len(t.Path) == 0:
		return Words{t.Field, v.pattern()}, nil
	}
	if prefix, err := netip.ParsePrefix(v.text); err == nil && len(t.Path) > 0 {
		return Or{Network{t, prefix.Masked()}, Like{t, v.pattern()}}, nil
	}
	return Like{t, v.pattern()}, nil
}

// span is a range with both ends included. An end that is * or empty is open.
func span(t Target, low, high string, zone *time.Location) (Node, error) {
	ends := And{Present{t}}
	for _, end := range [][2]string{{">=", low}, {"<=", high}} {
		if end[1] != "" && end[1] != "*" {
			n, err := condition(t, end[0], value{end[1], true}, zone)
			if err != nil {
				return nil, err
			}
			ends = append(ends, n)
		}
	}
	return ends, nil
}

func bounded(f *event.Field, op, text string, zone *time.Location) (Node, error) {
	var first, last int64
	var err error
	if f.Kind == event.Time {
		first, last, err = Moment(text, zone)
	} else if first, err = strconv.ParseInt(text, 10, 63); err != nil {
		err = fmt.Errorf("%s is not a whole number", rawjson.Excerpt(text))
	} else {
		last = first
	}
	if err != nil {
		return nil, fmt.Errorf("%s %w", f.Name, err)
	}
	switch op {
	case "":
		if isRelative(text) && first == last { // nothing happens at the very nanosecond of now-1h
			now := time.Now().UnixNano()
			first, last = min(first, now), max(last, now)
		}
	case "<":
		first, last = 0, first-1
	case "<=":
		first = 0
	case ">":
		first, last = last+1, math.MaxInt64
	case ">=":
		last = math.MaxInt64
	}
	return Between{f, first, last}, nil
}

// lostPlus finds an offset whose + was not escaped in a URL.
var lostPlus = regexp.MustCompile(`(:\d\d(?:\.\d+)?) (\d\d(?::?\d\d)?)$`)

// Moment returns the first and last nanosecond of a time, or of a whole day. A
// time that no event can have is moved to just outside the range.
func Moment(text string, zone *time.Location) (first, last int64, err error) {
	if isRelative(text) {
		start, end, err := relative(text, time.Now().In(zone))
		return clamp(start), clamp(end), err
	}
	start, dateOnly, err := event.ParseInstant(lostPlus.ReplaceAllString(text, "$1+$2"), zone)
	end := start
	if dateOnly {
		year, month, day := start.Date()
		end = event.Midnight(year, month, day+1, zone).Add(-1)
	}
	return clamp(start), clamp(end), err
}

func clamp(t time.Time) int64 {
	switch {
	case t.Before(time.Unix(0, 0)):
		return -1
	case t.After(time.Unix(0, event.MaxTime)):
		return event.MaxTime + 1
	}
	return t.UnixNano()
}

// Period reads a request's from and to, of which either may be empty. Both ends count.
func Period(from, to string, zone *time.Location) (Node, error) {
	if from == "" && to == "" {
		return nil, nil
	}
	period := Between{event.Lookup("ts"), -1, math.MaxInt64}
	var err error
	if from != "" {
		if period.Min, _, err = Moment(from, zone); err != nil {
			return nil, fmt.Errorf("the start %w", err)
		}
	}
	if to != "" {
		if _, period.Max, err = Moment(to, zone); err != nil {
			return nil, fmt.Errorf("the end %w", err)
		}
	}
	if period.Min > period.Max {
		return nil, fmt.Errorf("the start %s is after the end %s", rawjson.Excerpt(from), rawjson.Excerpt(to))
	}
	return period, nil
}

func enumerated(t Target, op, text string) (Node, error) {
	if t.Field.Name == "outcome" {
		if op != "" && op != "=" {
			return nil, errors.New("outcomes have no order; join them with OR")
		}
		outcome, err := event.ParseOutcome(text)
		return Equal{t, outcome}, err
	}
	severity, err := event.ParseSeverity(text)
	var matches Or
	rank := slices.Index(event.Severities, severity)
	for i, other := range event.Severities {
		if i < rank && strings.HasPrefix(op, "<") || i > rank && strings.HasPrefix(op, ">") || i == rank && op != "<" && op != ">" {
			matches = append(matches, Equal{t, other})
		}
	}
	return matches, err
}

func address(t Target, text string) (Node, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return Equal{t, addr.Unmap().String()}, nil
	}
	if !strings.Contains(text, "/") {
		return Equal{t, text}, nil // a pseudonym, perhaps
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return nil, fmt.Errorf("ip %s is not a network such as 203.0.113.0/24", rawjson.Excerpt(text))
	}
	return Network{t, prefix.Masked()}, nil
}
