package filter

import (
	"slices"
	"strings"

	"github.com/annal-audit/annal/internal/event"
	"github.com/annal-audit/annal/internal/lib/fold"
	"github.com/annal-audit/annal/internal/privacy/pseudonym"
)

const (
	// wholeRecord stands for all of a record's fields together, and everyPlace for all of a spread's records.
	wholeRecord = len(event.Texts{})
	everyPlace  = -1

	// The work that screens may do on a spread, in units of about a nanosecond. It is counted rather than timed,
	// so that a busy machine does not turn idle rules into queries.
	workPerSpread, workPerRecord = 2_000_000, 8_000
	workPerValue, bytesPerWork   = 16, 4
)

// A Spread is some records laid out by field, so that many screens share what they need to know of a value.
// It allows them only so much work. After that, everything may match. It is not safe for concurrent use.
type Spread struct {
	records []event.Event
	columns [wholeRecord + 1]column
	work    int
}

type column struct {
	cells []cell
	// varied has each different value at least once.
	varied               []*cell
	hasOpaque, hasEscape bool
	// pieces is filled once a screen has needed it.
	pieces    *pieces
	hasPieces bool
}

type cell struct {
	text, lowered string
	// isOpaque says that the text may match what it does not spell: through a pseudonym, an escape or Unicode's folding.
	isOpaque bool
	// hasEscape says that it has one for a character that needs none, so that a key may not be spelt out.
	hasEscape bool
}

func (c *cell) lower() string {
	if c.lowered == "" {
		c.lowered = strings.ToLower(c.text)
	}
	return c.lowered
}

// Reset starts on other records. A screen needs at least one. It keeps the spread's memory.
func (s *Spread) Reset(records []event.Event) {
	s.records, s.work = records, workPerSpread+workPerRecord*len(records)
	for i, c := range s.columns {
		clear(c.cells)
		s.columns[i] = column{cells: c.cells[:0], varied: c.varied[:0], pieces: c.pieces}
	}
}

// Release lets go of the records, and of the spread's own memory if there were unusually many.
func (s *Spread) Release() {
	const usual = 2000
	if s.Reset(nil); slices.ContainsFunc(s.columns[:], func(c column) bool { return cap(c.cells) > 2*usual }) {
		*s = Spread{}
	}
}

// column lays a field out when a screen first asks for it.
func (s *Spread) column(field int) *column {
	c := &s.columns[field]
	if len(c.cells) > 0 {
		return c
	}
	for i := range s.records {
		values := event.Values(&s.records[i])
		if field == wholeRecord {
			c.cells = append(c.cells, cell{text: strings.Join(values[:], " ")})
		} else {
			c.cells = append(c.cells, cell{text: values[field]})
		}
	}
	isLabel, labels := field != wholeRecord && event.Strings[field].Kind == event.Label, map[string]bool{}
	for i := range c.cells {
		v := &c.cells[i]
		if i > 0 && v.text == c.cells[i-1].text {
			*v = c.cells[i-1]
			continue
		}
		hasBackslash := strings.Contains(v.text, `\`)
		v.hasEscape = hasBackslash && (strings.Contains(v.text, `\u`) || strings.Contains(v.text, `\/`))
		v.isOpaque = hasBackslash || !fold.Plain(v.text) || strings.Contains(v.text, pseudonym.Prefix)
		c.hasOpaque, c.hasEscape = c.hasOpaque || v.isOpaque, c.hasEscape || v.hasEscape
		if isLabel && labels[v.text] {
			continue
		}
		if c.varied = append(c.varied, v); isLabel {
			labels[v.text] = true
		}
	}
	return c
}

// judge returns the verdict on one record's value, or the one on which all of the records agree.
func (s *Spread) judge(field, place, searches int, wanted clue, judge func(*cell) verdict) verdict {
	if s.work < 0 {
		return maybe
	}
	paid := func(v *cell) verdict {
		if s.work -= workPerValue + searches*len(v.text)/bytesPerWork; s.work < 0 {
			return maybe
		}
		return judge(v)
	}
	c := s.column(field)
	if place != everyPlace {
		return paid(&c.cells[place])
	}
	if c.lacks(wanted) {
		return no
	}
	agreed := paid(c.varied[0])
	for _, v := range c.varied[1:] {
		if agreed == maybe || paid(v) != agreed {
			return maybe
		}
	}
	return agreed
}
