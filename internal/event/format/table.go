package format

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// A Source yields the items of one input: a [Reader] for JSON, or a table.
type Source interface {
	Next() (Item, error)
}

const (
	// maxTitle is how many lines can come before a table's header.
	maxTitle     = 20
	maxHeaderEnd = 64 << 10
)

// NewSource looks at the start of text to tell a table from JSON, for which it
// resets and returns json.
func NewSource(text io.Reader, json *Reader, options Options) (Source, error) {
	source, err := newSource(text, json, options)
	if t, isTable := source.(*table); err != nil || len(options.Mapping.Rules) == 0 || isTable && !t.mapped {
		return source, err
	}
	decoder, err := NewDecoder(options)
	return mapped{source, options.Mapping.Rules, options.Mapping.signs, decoder}, err
}

func newSource(text io.Reader, json *Reader, options Options) (Source, error) {
	if named, err := options.named(); err != nil {
		return nil, err
	} else if named != nil {
		text = named.NewDecoder().Reader(text)
	}
	json.Reset(text)
	json.files, json.eventsAt = options.Files, options.Mapping.EventsAt
	name := strings.ToLower(options.Format)
	forced, isMapped := name == "csv" || name == "tsv", len(options.Mapping.Rules) > 0
	isOtherFormat := name != "" && name != "auto" && !isMapped && !options.Table
	if first, _ := json.peekPast(0); !forced && (isOtherFormat || first == '{' || first == '[' && !json.nextIsLetter() || first == 0) {
		return json, nil
	}
	w := &json.window
	var separator rune
	var candidate []string
	for start, line := 0, 1; line <= maxTitle && start < maxHeaderEnd && w.has(start); line++ {
		end := start
		for end < maxHeaderEnd && w.has(end) && w.data[end] != '\n' && w.data[end] != '\r' {
			end++
		}
		row := w.data[start:end]
		if isLegacy(row) {
			row = fromLegacy(row)
		}
		if text := string(bytes.TrimSpace(row)); !forced && (strings.Contains(text, `{"`) || text == "{" || text == "[") {
			isMapped = isMapped && candidate != nil // or else it is JSON after a line that is not
			break
		}
		bareCR := w.has(end) && w.data[end] == '\r' && (!w.has(end+1) || w.data[end+1] != '\n')
		if start = end + 1; w.has(end) && w.data[end] == '\r' && !bareCR {
			start++
		}
		if rest, ok := strings.CutPrefix(strings.ToLower(strings.Trim(string(row), `"`)), "sep="); ok && rest != "" {
			separator, _ = utf8.DecodeRuneInString(rest)
			continue
		}
		headings, comma := splitHeader(string(row), separator)
		if l, ok := newLayout(headings, options.Mapping); ok && (len(headings) > 1 || forced || isMapped || line == 1) {
			w.advance(min(start, len(w.data)))
			return newTable(w, l, comma, line, bareCR, options)
		}
		if candidate == nil && (len(headings) > 2 || isMapped && len(headings) == 2) {
			candidate = headings
		}
	}
	if forced || isMapped || candidate != nil && options.Table {
		return nil, noActionColumn(candidate)
	}
	return json, nil
}

func noActionColumn(headings []string) error {
	var row []rawjson.Member
	for _, heading := range headings {
		row = append(row, rawjson.Member{Name: heading, Value: "1"})
	}
	if shipped := shippedFor(rawjson.Object(row)); shipped != "" {
		return fmt.Errorf("no column is the action; import the table with --mapping %s", shipped)
	}
	return fmt.Errorf("no column is the action; name one of %s with --map COLUMN=action", listNames(headings))
}

func (r *Reader) nextIsLetter() bool {
	_, at := r.peekPast(0)
	c, _ := r.peekPast(at + 1)
	return (c|0x20)-'a' < 26
}

// splitHeader splits at the separator that gives the most columns, unless one is given.
func splitHeader(row string, given rune) (headings []string, separator rune) {
	for _, comma := range []rune{',', ';', '\t', '|', given} {
		if given != 0 && comma != given || comma == 0 {
			continue
		}
		if cells, err := newCSV(strings.NewReader(row), comma).Read(); err == nil && len(cells) > len(headings) {
			headings, separator = cells, comma
		}
	}
	return headings, separator
}

func newCSV(text io.Reader, separator rune) *csv.Reader {
	r := csv.NewReader(text)
	// Tab-separated files are seldom quoted, so a quote in one is just a character.
	r.Comma, r.FieldsPerRecord, r.LazyQuotes, r.TrimLeadingSpace = separator, -1, separator == '\t', separator != '\t'
	return r
}

// A table reads CSV or TSV rows as native events.
type table struct {
	*layout
	rows      *csv.Reader
	header    int // its line
	separator string
	files     bool
	read      int64
	ended     int64 // where the last row ended
}

func newTable(w *window, l *layout, separator rune, header int, bareCR bool, options Options) (Source, error) {
	for _, rule := range options.Mapping.Rules {
		if l.mapped {
			break
		}
		heading := rule.From[0]
		if rule.Matched = true; !slices.ContainsFunc(l.columns, func(c column) bool { return foldColumn(c.heading) == foldColumn(heading) }) {
			return nil, fmt.Errorf("--map names the column %s, which the header on line %d does not have", rawjson.Excerpt(heading), header)
		}
	}
	t := &table{layout: l, header: header, separator: string(separator), files: options.Files}
	t.rows = newCSV(bufio.NewReader(&tableText{t, w, bareCR}), separator)
	return t, nil
}

// tableText hands the rest of the window to the CSV parser, which would hold a
// row of any length.
type tableText struct {
	*table
	window *window
	bareCR bool
}

func (t *tableText) Read(p []byte) (int, error) {
	if t.read-t.ended > 2*maxFrame {
		return 0, fmt.Errorf("%w, and has not ended after %d MiB; is a quote left open?", ErrTooLarge, 2*maxFrame>>20)
	}
	if !t.window.has(0) {
		return 0, t.window.err
	}
	n := copy(p, t.window.data)
	t.window.data, t.read = t.window.data[n:], t.read+int64(n)
	for i := 0; t.bareCR && i < n; i++ {
		if p[i] == '\r' {
			p[i] = '\n'
		}
	}
	return n, nil
}

// Unmapped returns what a table's header shows to be missing from all of its events.
func Unmapped(s Source) (warnings []string) {
	t, ok := s.(*table)
	if !ok || t.console != nil || t.mapped {
		return nil
	}
	has := func(names ...string) bool {
		return slices.ContainsFunc(t.columns, func(c column) bool { return !c.kept && slices.Contains(names, c.name) })
	}
	if !has("ts") {
		warnings = append(warnings, "no column is the time, so the events get the time of the import; --map COLUMN=ts names one")
	}
	if t.own || has("actor_id", "actor_email", "actor_name") {
		return warnings
	}
	suggested := map[string]bool{}
	for _, c := range t.columns {
		if field := guess(c.heading); c.kept && len(c.heading) <= maxListedName && namesActor(field) && !suggested[field] {
			suggested[field] = true
			warnings = append(warnings, fmt.Sprintf("the column %q seems to be the actor, but went to metadata; import with --map %s", c.heading, shellWord(c.heading+"="+field)))
		}
	}
	return warnings
}

func (t *table) Next() (Item, error) {
	for {
		cells, err := t.rows.Read()
		t.ended = t.rows.InputOffset()
		item := Item{Raw: []byte(strings.Join(cells, t.separator))}
		if broken, ok := errors.AsType[*csv.ParseError](err); ok {
			item.Line, item.Cut = t.header+broken.StartLine, true
			item.Err = fmt.Errorf("the row is not valid CSV: %w on line %d", broken.Err, t.header+broken.Line)
			return item, nil
		} else if err != nil {
			return Item{}, err
		}
		line, _ := t.rows.FieldPos(0)
		item.Line = t.header + line
		for len(cells) > 0 && strings.TrimSpace(cells[len(cells)-1]) == "" {
			cells = cells[:len(cells)-1]
		}
		for i := 0; t.files && i < len(cells) && isLegacy(item.Raw); i++ {
			cells[i] = string(fromLegacy([]byte(cells[i])))
		}
		switch {
		case len(cells) == 0 || t.repeatsHeader(cells):
			continue
		case t.files && !utf8.Valid(item.Raw) && !isLegacy(item.Raw):
			item.Err = errEncoding
		case len(cells) > len(t.columns):
			item.Err = fmt.Errorf("the row has %d cells, and the header has %d; put a cell with %q in quotes", len(cells), len(t.columns), t.separator)
		default:
			var compact []byte
			if compact, item.Err = rawjson.Compact(nil, []byte(t.object(cells))); len(compact) > event.MaxSize {
				item.Err = ErrTooLarge
			}
			if item.JSON = string(compact); item.Err == nil && t.console != nil && rawjson.Get(item.JSON, t.console.time) == "" {
				item.Err = errors.New("the row has no time, so it is not an event")
			}
		}
		return item, nil
	}
}

// repeatsHeader finds where two files were joined.
func (t *table) repeatsHeader(cells []string) bool {
	return len(cells) > 1 && len(cells) <= len(t.columns) &&
		slices.EqualFunc(cells, t.columns[:len(cells)], func(cell string, c column) bool { return strings.Trim(cell, " \uFEFF") == c.heading })
}

// FormatOf returns the format in which to decode a source's items, given the one that was asked for. It is empty where each has its own.
func FormatOf(s Source, asked string) string {
	switch s := s.(type) {
	case *Reader:
		return asked
	case *table:
		if s.console != nil {
			return s.console.format
		} else if s.mapped {
			return ""
		} else if slices.ContainsFunc(s.columns, func(c column) bool { return c.kept && failureColumns[foldColumn(c.name)] != nil }) {
			return row.name
		}
	}
	return native.name
}
