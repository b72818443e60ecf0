package format

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// columnNames lists, best first, the other names under which a table can have a field.
var columnNames = map[string]string{
	"ts":            "timestamp eventtime datetime occurredat createdat createtime creationtime creationdate published dateandtime timegenerated date eventdate time when",
	"action":        "eventtype eventname event activity activityname operation",
	"outcome":       "result status success",
	"severity":      "level priority",
	"message":       "description msg summary",
	"reason":        "error errormessage",
	"actor_id":      "userid actor user username principal who",
	"actor_email":   "useremail email emailaddress mail",
	"actor_name":    "displayname fullname",
	"actor_type":    "usertype",
	"resource_type": "targettype objecttype entitytype",
	"resource_id":   "targetid objectid entityid resource target object",
	"resource_name": "targetname objectname entityname",
	"ip":            "ipaddress sourceip sourceipaddress clientip remoteip remoteaddr",
	"user_agent":    "browser",
	"request_id":    "traceid correlationid",
	"service":       "servicename application",
}

// foldColumn removes letter case, spacing and a note such as "(UTC)".
func foldColumn(name string) string {
	name, _, _ = strings.Cut(name, "(")
	return strings.Map(func(r rune) rune {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}

// A column says where a table's cells go.
type column struct {
	heading string
	name    string // a field, or the heading
	field   *event.Field
	guessed bool // by another name than the field's own
	kept    bool // it goes to metadata, whatever its name
}

// A layout is a table's header.
type layout struct {
	columns []column
	// clock is the column that holds the time of day for a ts column of dates, or -1.
	clock int
	// own says that the table is Annal's export, whose cells are guarded against spreadsheets.
	own bool
	// console, if set, has written the table, and paths has where each cell goes in its JSON. Nothing is guessed then.
	console *console
	paths   []string
	// mapped says that a mapping's rules are still to be applied to each row.
	mapped bool
	// whole is the column that holds each event as JSON, or -1.
	whole int
}

// newLayout reads a row as a header. It reports false if no column is the action.
func newLayout(headings []string, mapping Mapping) (*layout, bool) {
	l := &layout{columns: make([]column, len(headings)), clock: -1, whole: -1}
	folded := make([]string, len(headings))
	for i, heading := range headings {
		heading = cmp.Or(strings.TrimSpace(heading), fmt.Sprint("column_", i+1))
		l.columns[i], folded[i] = column{heading: heading, name: heading, kept: true}, foldColumn(heading)
	}
	if l.leavesToMapping(mapping) {
		return l, true
	}
	if c := consoleOf(folded); c != nil && len(mapping.Rules) == 0 {
		for _, column := range l.columns {
			l.paths, l.console = append(l.paths, c.path(column.heading)), c
		}
		return l, true
	}
	l.own = slices.Contains(folded, "recordhash") && slices.Contains(folded, "sequenceid")
	assigned := map[string]bool{}
	assign := func(name, heading string, guessed bool) {
		if i := slices.Index(folded, heading); i >= 0 && !assigned[name] {
			c := &l.columns[i]
			c.field, c.guessed, assigned[name], folded[i] = event.Lookup(name), guessed, true, ""
			c.name, c.kept = strings.TrimPrefix(name, "metadata."), c.field == nil
		}
	}
	for _, rule := range mapping.Rules {
		if rule.isPlain() {
			assign(rule.Field, foldColumn(rule.From[0]), false)
		}
	}
	for _, f := range event.Fields {
		// Without an action, a column called operation is that.
		if !f.Own && f.Name != "operation" {
			assign(f.Name, foldColumn(f.Name), false)
		}
	}
	for _, f := range event.Fields {
		for heading := range strings.FieldsSeq(columnNames[f.Name]) {
			assign(f.Name, heading, true)
		}
	}
	assign("operation", "operation", false)
	if slices.ContainsFunc(l.columns, func(c column) bool { return c.name == "ts" && strings.HasSuffix(foldColumn(c.heading), "date") }) {
		l.clock = slices.Index(folded, "time")
	}
	return l, assigned["action"] && !slices.ContainsFunc(mapping.Rules, func(rule *Rule) bool { return !rule.isPlain() })
}

// leavesToMapping reports whether a mapping does more than to name this table's columns. Each row is then an object for its rules.
func (l *layout) leavesToMapping(mapping Mapping) bool {
	isPlain, isKnown := true, false
	for i, c := range l.columns {
		if wanted := cmp.Or(mapping.Column, mapping.EventsAt); wanted != "" && foldColumn(wanted) == foldColumn(c.heading) {
			l.whole = i
		}
		for _, rule := range mapping.Rules {
			isPlain = isPlain && rule.isPlain()
			for _, path := range rule.From {
				rest, leads := follow(path, c.heading)
				isPlain, isKnown = isPlain && rest == "", isKnown || leads
			}
		}
	}
	l.mapped = l.whole >= 0 || isKnown && !isPlain
	return l.mapped
}

// object returns a row as an event.
func (l *layout) object(cells []string) string {
	switch {
	case l.whole >= len(cells):
		return "{}"
	case l.whole >= 0:
		return cells[l.whole]
	case l.console == nil && !l.mapped:
		return l.native(cells)
	}
	var members []rawjson.Member
	for i, cell := range cells {
		if cell = strings.TrimSpace(cell); cell == "" {
			continue
		} else if l.console != nil && l.console.isGuarded() {
			cell = unguarded(cell)
		}
		m := rawjson.Member{Name: l.columns[i].heading, Value: rawjson.Quote(cell)}
		if !l.mapped {
			m.Name = l.paths[i]
		}
		if l.mapped || slices.Contains(jsonColumns, m.Name) {
			m.Value = unquoted(m.Value)
		}
		members = append(members, m)
	}
	if l.mapped {
		return rawjson.Object(members)
	}
	return nest(members, 0)
}

// unguarded takes off the apostrophe with which an export keeps a spreadsheet from running a cell.
func unguarded(cell string) string {
	if len(cell) > 1 && cell[0] == '\'' && strings.IndexByte("=+-@\t\r\n", cell[1]) >= 0 {
		return cell[1:]
	}
	return cell
}

func (l *layout) native(cells []string) string {
	var fields, metadata []rawjson.Member
	var given string
	for i, cell := range cells {
		c := l.columns[i]
		if l.own {
			cell = unguarded(cell)
		} else {
			cell = strings.TrimSpace(cell)
		}
		if c.name == "ts" && !c.kept && l.clock >= 0 && l.clock < len(cells) {
			cell = strings.TrimSpace(cell + " " + cells[l.clock])
		}
		if cell == "" || i == l.clock {
			continue
		}
		value, fits := c.value(cell)
		switch {
		case c.kept:
			metadata = append(metadata, rawjson.Member{Name: c.name, Value: value})
		case !fits:
			metadata = append(metadata, rawjson.Member{Name: c.heading, Value: rawjson.Quote(cell)})
		case c.name == "metadata":
			given = value
		default:
			fields = append(fields, rawjson.Member{Name: c.name, Value: value})
		}
	}
	if metadata = append(rawjson.Split(nil, given), metadata...); len(metadata) > 0 {
		fields = append(fields, rawjson.Member{Name: "metadata", Value: rawjson.Object(metadata)})
	}
	return rawjson.Object(fields)
}

// value returns a cell as JSON. It reports false for one that its field cannot
// hold, where the field was only a guess or the cell can be kept another way.
func (c column) value(cell string) (_ string, fits bool) {
	fits = true
	switch {
	case c.field == nil:
	case c.field.Kind == event.JSON:
		value := dataValue([]byte(cell))
		return value, rawjson.IsObject(value) || c.name != "metadata" && c.name != "changes"
	case c.name == "outcome":
		if code, err := strconv.Atoi(cell); err == nil && code >= 100 && code < 600 {
			cell = outcomeOfStatus(code)
		}
		fits = !c.guessed || outcomeOr(cell, "") != ""
	case c.name == "severity" && c.guessed:
		_, err := event.ParseSeverity(cell)
		fits = err == nil
	}
	return rawjson.Quote(cell), fits
}
