package terminal

import (
	"bufio"
	"io"
	"slices"
	"strings"

	"github.com/mattn/go-runewidth"
)

const (
	gap       = "  "
	narrowest = 6
)

// A Column is a heading, and how its cells may be laid out.
type Column struct {
	Heading string
	Right   bool // for numbers
	Whole   bool // never shortened, because it is there to be copied
}

// A Table prints aligned rows. On a terminal it shortens the widest cells to fit,
// and elsewhere it prints everything.
type Table struct {
	Columns []Column
	// Width is that of the terminal, or zero.
	Width  int
	widths []int
}

// NewTable takes its width from out. A heading that ends with ! is kept whole,
// and one that ends with > is aligned to the right.
func NewTable(out io.Writer, headings ...string) *Table {
	t := &Table{Width: Width(out)}
	for _, heading := range headings {
		right := strings.HasSuffix(heading, ">")
		t.Columns = append(t.Columns, Column{strings.TrimRight(heading, "!>"), right, right || strings.HasSuffix(heading, "!")})
	}
	return t
}

// Print writes rows. The first call writes the headings too, and later ones keep
// the columns where they are as far as they can.
func (t *Table) Print(out io.Writer, rows [][]string) error {
	if t.widths == nil {
		headings := make([]string, len(t.Columns))
		for i, column := range t.Columns {
			headings[i] = column.Heading
		}
		rows, t.widths = slices.Concat([][]string{headings}, rows), make([]int, len(t.Columns))
	}
	safe := make([][]string, len(rows))
	for n, row := range rows {
		for i, cell := range row {
			safe[n] = append(safe[n], Safe(cell))
			t.widths[i] = max(t.widths[i], runewidth.StringWidth(safe[n][i]))
		}
	}
	widths := t.fit()
	w := bufio.NewWriter(out)
	for _, row := range safe {
		for i, cell := range row {
			if row[i] = runewidth.Truncate(cell, widths[i], "…"); t.Columns[i].Right {
				row[i] = runewidth.FillLeft(row[i], widths[i])
			} else {
				// One long cell must not pad every other row of a file.
				row[i] = runewidth.FillRight(row[i], min(widths[i], 120))
			}
		}
		line := strings.TrimRight(strings.Join(row, gap), " ")
		if t.Width > 0 {
			line = runewidth.Truncate(line, t.Width, "…")
		}
		_, _ = w.WriteString(line + "\n") // Flush repeats the error
	}
	return w.Flush()
}

func (t *Table) fit() []int {
	widths := slices.Clone(t.widths)
	if t.Width == 0 {
		return widths
	}
	total := len(gap) * (len(widths) - 1)
	for i := range widths {
		widths[i] = min(widths[i], t.Width)
		total += widths[i]
	}
	for ; total > t.Width; total-- {
		widest := -1
		for i, width := range widths {
			if !t.Columns[i].Whole && width > narrowest && (widest < 0 || width > widths[widest]) {
				widest = i
			}
		}
		if widest < 0 {
			break
		}
		widths[widest]--
	}
	return widths
}

// Bar draws value as a share of most, in at most width columns.
func Bar(value, most uint64, width int) string {
	if value == 0 {
		return ""
	}
	eighths := max(1, int(float64(value)/float64(most)*float64(8*width)))
	return strings.Repeat("█", eighths/8) + []string{"", "▏", "▎", "▍", "▌", "▋", "▊", "▉"}[eighths%8]
}
