package export

import (
	"bufio"
	"strings"

	"github.com/annal-audit/annal/internal/event"
)

// A Column is one column of a CSV file.
type Column struct {
	Name  string
	Value func(*event.Event) string
}

func nativeColumns() (columns []Column) {
	for _, f := range event.Fields {
		columns = append(columns, Column{f.Name, f.Text})
	}
	return append(columns, Column{"worm_ref", func(e *event.Event) string { return e.WormRef }})
}

// CSV is the format with those columns, as a spreadsheet wants it: with a
// byte-order mark, and with no cell that it would run as a formula.
func CSV(columns []Column) Format {
	return Format{"csv", "csv", "text/csv; charset=utf-8", func(w *bufio.Writer) encoder {
		_, _ = w.WriteString("\uFEFF") // a bufio.Writer repeats its error
		c := csvFile{w, columns}
		_ = c.row(func(column Column) string { return column.Name })
		return c
	}}
}

type csvFile struct {
	out     *bufio.Writer
	columns []Column
}

// row does its own quoting, because encoding/csv changes the line breaks inside
// a cell when it ends rows with CRLF.
func (c csvFile) row(cell func(Column) string) error {
	line := c.out.AvailableBuffer()
	for i, column := range c.columns {
		if i > 0 {
			line = append(line, ',')
		}
		text := cell(column)
		if text != "" && strings.IndexByte("=+-@\t\r\n", text[0]) >= 0 {
			text = "'" + text
		}
		if strings.ContainsAny(text, "\",;\t\r\n") {
			text = `"` + strings.ReplaceAll(text, `"`, `""`) + `"`
		}
		line = append(line, text...)
	}
	_, err := c.out.Write(append(line, '\r', '\n'))
	return err
}

func (c csvFile) write(events []event.Event) error {
	for i := range events {
		if err := c.row(func(column Column) string { return column.Value(&events[i]) }); err != nil {
			return err
		}
	}
	return nil
}

func (csvFile) close() error { return nil }

// JSON is the format that is one array of what render appends.
func JSON(render func(*event.Event, []byte) []byte) Format {
	return Format{"json", "json", "application/json", func(w *bufio.Writer) encoder { return &jsonArray{w, render, "[\n"} }}
}

type jsonArray struct {
	out       *bufio.Writer
	render    func(*event.Event, []byte) []byte
	separator string
}

func (a *jsonArray) write(events []event.Event) error {
	for i := range events {
		if _, err := a.out.Write(a.render(&events[i], append(a.out.AvailableBuffer(), a.separator...))); err != nil {
			return err
		}
		a.separator = ",\n"
	}
	return nil
}

func (a *jsonArray) close() error {
	end := "\n]\n"
	if a.separator == "[\n" {
		end = "[]\n"
	}
	_, err := a.out.WriteString(end)
	return err
}

type jsonLines struct {
	out    *bufio.Writer
	render func(*event.Event, []byte) []byte
}

func (l jsonLines) write(events []event.Event) error {
	for i := range events {
		if _, err := l.out.Write(append(l.render(&events[i], l.out.AvailableBuffer()), '\n')); err != nil {
			return err
		}
	}
	return nil
}

func (jsonLines) close() error { return nil }

// Field is the column with a heading that holds a native field.
func Field(heading, field string) Column { return Column{heading, event.Lookup(field).Text} }
