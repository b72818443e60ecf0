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
	"github.com/annal-audit/annal/internal/lib/suggest"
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
}

func checkMapping(mapping map[string]string) error {
	for heading, name := range mapping {
		if f := event.Lookup(name); (f == nil || f.Own) && !strings.HasPrefix(name, "metadata.") {
			var names []string
			for _, f := range event.Fields {
				if !f.Own {
					names = append(names, f.Name)
				}
			}
			return fmt.Errorf("--map %s=%s: a column can go to metadata.NAME or to a field that producers set; did you mean %s?", heading, name, suggest.Nearest(name, names))
		}
	}
	return nil
}

// newLayout reads a row as a header. It reports false if no column is the action.
func newLayout(headings []string, mapping map[string]string) (*layout, bool) {
	l := &layout{columns: make([]column, len(headings)), clock: -1}
	folded := make([]string, len(headings))
	for i, heading := range headings {
		heading = cmp.Or(strings.TrimSpace(heading), fmt.Sprint("column_", i+1))
		l.columns[i], folded[i] = column{heading: heading, name: heading, kept: true}, foldColumn(heading)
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
	for heading, name := range mapping {
		assign(name, foldColumn(heading), false)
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
	return l, assigned["action"]
}

// object returns a row as a native event.
func (l *layout) object(cells []string) string {
	var fields, metadata []rawjson.Member
	var given string
	for i, cell := range cells {
		c := l.columns[i]
		if l.own && len(cell) > 1 && cell[0] == '\'' && strings.IndexByte("=+-@\t\r\n", cell[1]) >= 0 {
			cell = cell[1:]
		} else if !l.own {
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
