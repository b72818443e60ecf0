package scrub

import (
	"slices"
	"strings"
)

// noteTable finds the secrets of a text whose first line, which ends at i, is the header of a CSV or TSV table.
func (sc *scan) noteTable(i int) {
	if i > maxLookAhead {
		return
	}
	header := sc.text[:i]
	first := strings.IndexAny(header, ",;\t")
	if first < 0 || strings.ContainsAny(header, "\n=:({<") {
		return
	}
	separator := header[first]
	var columns []*name
	for column := range strings.SplitSeq(header, string(separator)) {
		if strings.Count(strings.TrimSpace(column), " ") > 2 { // a sentence
			return
		}
		columns = append(columns, sc.name(column))
	}
	if !slices.ContainsFunc(columns, (*name).announces) {
		return
	}
	for i < len(sc.text) {
		var row []span
		if row, i = rowAt(sc.text, i+1, separator); len(row) > len(columns) || len(row) < len(columns) && i < len(sc.text) {
			continue // only the last row can have been cut short
		}
		for column, cell := range row {
			if len(row) > 1 {
				sc.note(sc.classified(columns[column].class, columns[column], cell.start, cell.end))
			}
		}
	}
}

// rowAt returns the cells of the row that starts at i, and its end.
func rowAt(text string, i int, separator byte) (cells []span, end int) {
	for ; ; i++ {
		cell, quoted := span{start: i}, byteAt(text, i) == '"'
		if quoted {
			cell, _ = quotedAt(text, i)
			i = cell.end
		}
		i = skip(text, i, func(c byte) bool { return c != separator && c != '\n' })
		if !quoted {
			cell.end = skipBack(text, cell.start, i, isSpace)
		}
		if cells = append(cells, cell); byteAt(text, i) != separator {
			return cells, i
		}
	}
}
