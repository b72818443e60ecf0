package format

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// An object is an event as it was sent. A format takes members out of it, and
// finish keeps the others. The first fault is remembered in err.
type object struct {
	members []rawjson.Member // a taken member has no value
	kept    []rawjson.Member
	dates   *dates
	detect  func(*object) *format // for what an event carries; a format cannot name the table that it is in
	fields  []*event.Field        // by position, as last seen
	err     error
	depth   int // how many objects it is inside of
	// lenient leaves a value that does not fit its field where it is, and requires nothing.
	lenient bool
}

func (o *object) reset(compact string) {
	o.members, o.kept, o.err, o.lenient = rawjson.Split(o.members[:0], compact), o.kept[:0], nil, false
}

// inner returns an object that is inside of o.
func (o *object) inner(compact string) *object {
	return &object{members: rawjson.Split(nil, compact), dates: o.dates, detect: o.detect, depth: o.depth + 1, lenient: o.lenient}
}

// absorb keeps what is left of an inner object beside o's other metadata.
func (o *object) absorb(inner *object) {
	o.fail(inner.err)
	o.kept = append(o.kept, inner.rest()...)
}

func (o *object) fail(err error) {
	if o.err == nil {
		o.err = err
	}
}

// peek returns the JSON at a path and leaves it in place.
func (o *object) peek(name string, inner ...string) string {
	for _, m := range o.members {
		if m.Name == name {
			return rawjson.Get(m.Value, inner...)
		}
	}
	return ""
}

// peekText is peek for a scalar. Any other value counts as absent.
func (o *object) peekText(name string, inner ...string) string {
	return scalar(o.peek(name, inner...))
}

func scalar(value string) string {
	if rawjson.IsObject(value) || rawjson.IsArray(value) {
		return ""
	}
	return rawjson.Text(value)
}

// take removes a member and returns its JSON, or "" if it is absent or null.
func (o *object) take(name string) string {
	for i := range o.members {
		if m := &o.members[i]; m.Name == name {
			return takeValue(m)
		}
	}
	return ""
}

func takeValue(m *rawjson.Member) string {
	value := m.Value
	if m.Value = ""; value == "null" {
		return ""
	}
	return value
}

// text takes a member that must be a scalar.
func (o *object) text(name string) string {
	if o.lenient && o.peekText(name) == "" {
		return ""
	}
	return o.textOf(name, o.take(name))
}

func (o *object) textOf(name, value string) string {
	if rawjson.IsObject(value) || rawjson.IsArray(value) {
		o.fail(fmt.Errorf("%s must be a string; put objects and arrays in metadata", name))
		return ""
	}
	return rawjson.Text(value)
}

// required takes a scalar member that must be there.
func (o *object) required(name string) string {
	value := o.text(name)
	if strings.TrimSpace(value) == "" && !o.lenient {
		o.fail(fmt.Errorf("%s is required", name))
	}
	return value
}

// time takes the first of the named members that is there.
func (o *object) time(names ...string) int64 {
	if o.lenient {
		return o.timeIfAny(names...)
	}
	for _, name := range names {
		if text := o.text(name); text != "" {
			ns, err := o.dates.parse(text)
			if err != nil {
				o.fail(fmt.Errorf("%s %w", name, err))
			}
			return ns
		}
	}
	return event.NoTime
}

// timeIfAny takes the first of the named members that is a time.
func (o *object) timeIfAny(names ...string) int64 {
	for _, name := range names {
		if text := o.peekText(name); text != "" {
			if ns, err := o.dates.parse(text); err == nil {
				o.take(name)
				return ns
			}
		}
	}
	return event.NoTime
}

// keep adds a member to the event's metadata.
func (o *object) keep(name, value string) {
	o.kept = append(o.kept, rawjson.Member{Name: name, Value: value})
}

// within lets read take members from an inner object. What it leaves is kept
// under the same name or, if flatten is set, beside the other metadata.
func (o *object) within(name string, flatten bool, read func(inner *object)) {
	if !rawjson.IsObject(o.peek(name)) {
		return
	}
	inner := o.inner(o.take(name))
	if read(inner); flatten {
		o.absorb(inner)
		return
	}
	o.fail(inner.err)
	if rest := inner.rest(); len(rest) > 0 {
		o.keep(name, rawjson.Object(rest))
	}
}

// rest returns what has not been taken.
func (o *object) rest() []rawjson.Member {
	for _, m := range o.members {
		if m.Value != "" {
			o.kept = append(o.kept, m)
		}
	}
	return o.kept
}

// oneOf checks a value against an enumeration. An empty one passes.
func (o *object) oneOf(name, value string, allowed ...string) string {
	if value != "" && !slices.Contains(allowed, value) {
		o.fail(fmt.Errorf("%s must be one of %s", name, strings.Join(allowed, ", ")))
	}
	return value
}

// outcomeOr understands another system's word for an outcome, without refusing one that it does not know.
func outcomeOr(text, fallback string) string {
	if outcome, err := event.ParseOutcome(text); err == nil {
		return outcome
	}
	return fallback
}

// check fails unless an event has what every format must give it, and spells its outcome and severity as Annal does.
func (o *object) check(e *event.Event) {
	var err error
	if strings.TrimSpace(e.Action) == "" {
		o.fail(errors.New("action is required"))
	}
	if e.Outcome == "" {
		e.Outcome = event.Unknown
	} else if e.Outcome, err = event.ParseOutcome(e.Outcome); err != nil {
		o.fail(err)
	}
	if e.Severity != "" {
		if e.Severity, err = event.ParseSeverity(e.Severity); err != nil {
			o.fail(err)
		}
	}
	if e.Metadata != "" && !rawjson.IsObject(e.Metadata) {
		o.fail(fmt.Errorf("metadata must be an object"))
	}
	if e.Changes != "" && !rawjson.IsObject(e.Changes) {
		o.fail(fmt.Errorf(`changes must be an object, such as {"title": {"old": "a", "new": "b"}}`))
	}
}

// finish applies the rules that hold for every format.
func (o *object) finish(e *event.Event) {
	o.check(e)
	if event.LooksLike(e.Source, event.OwnSource) {
		o.keep("source", rawjson.Quote(e.Source))
		e.Source = ""
	}
	if sent := e.IP; sent != "" {
		var whole bool
		if e.IP, whole = clientAddress(sent); !whole {
			o.keep("ip", rawjson.Quote(sent))
		}
	}

	if rest := o.rest(); len(rest) > 0 {
		e.Metadata = rawjson.Object(append(rawjson.Split(nil, e.Metadata), rest...))
	}
}

// clientAddress returns the first address in text in its usual spelling, or "".
// whole reports that text held nothing else, such as a port or a proxy.
func clientAddress(text string) (address string, whole bool) {
	if addr, err := netip.ParseAddr(text); err == nil && addr.Is4() {
		return text, true
	}
	first, _, list := strings.Cut(text, ",")
	first = strings.TrimSpace(first)
	if addr, err := netip.ParseAddr(strings.Trim(first, "[]")); err == nil {
		return addr.Unmap().WithZone("").String(), !list && addr.Zone() == ""
	}
	if withPort, err := netip.ParseAddrPort(first); err == nil {
		return withPort.Addr().Unmap().WithZone("").String(), false
	}
	return "", false
}
