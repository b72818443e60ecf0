package scrub

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/annal-audit/annal/internal/lib/rawjson"
)

// keywordAt returns the word after the spaces at i, in upper case, and its end.
func keywordAt(text string, i int) (word string, end int) {
	start := skip(text, i, isSpace)
	end = skip(text, start, isWord)
	return strings.ToUpper(text[start:end]), end
}

// identifiedBy finds the password in IDENTIFIED [WITH plugin] BY '…' [REPLACE '…'].
func (sc *scan) identifiedBy(start, end int) hit {
	text := sc.near(end)
	word, at := keywordAt(text, end)
	if word == "WITH" || word == "VIA" {
		word, at = keywordAt(text, skip(text, skip(text, at, isSpace), notSpace))
	}
	if word != "BY" && word != "AS" && word != "USING" {
		return hit{}
	}
	if next, after := keywordAt(text, at); (next == "PASSWORD" || next == "VALUES") && isSpace(byteAt(text, after)) {
		at = after
	}
	at = skip(text, at, isSpace)
	// Oracle needs no quotes, but "identified by" is English too.
	earlier := strings.ToUpper(text[max(0, start-maxNameLength):start])
	inSQL := strings.Contains(earlier, "ALTER ") || strings.Contains(earlier, "CREATE ") || strings.Contains(earlier, "GRANT ") || strings.Contains(earlier, "CONNECT TO")
	inSQL = inSQL || isUpper(text[start+1]) && valueAt(text, at).quoted
	if next, _ := keywordAt(text, at); !inSQL || next == "RANDOM" {
		return hit{}
	}
	v := valueAt(sc.text, at)
	if word, after := keywordAt(sc.near(v.end), min(v.end+1, len(sc.text))); word == "REPLACE" {
		old := valueAt(sc.text, skip(sc.text, after, isSpace))
		sc.note(secretAt(old.start, old.end))
	}
	return secretAt(v.start, v.end)
}

// insertedValues finds the secrets of INSERT INTO t (a, password) VALUES ('…', '…'), by their columns.
func (sc *scan) insertedValues(start, end int) hit {
	if word, _ := keywordAt(sc.near(end), end); start < sc.dataEnd || word != "INTO" && word != "IGNORE" && word != "OR" {
		return hit{}
	}
	_, list, _ := strings.Cut(sc.near(end)[end:], "(")
	list, rest, _ := strings.Cut(list, ")")
	word, i := keywordAt(sc.near(end), len(sc.near(end))-len(rest))
	if word != "VALUES" {
		return hit{}
	}
	var columns []*name
	for column := range strings.SplitSeq(list, ",") {
		columns = append(columns, sc.name(column))
	}
	for column, depth := 0, 0; i < len(sc.text) && (depth > 0 || oneOf(sc.text[i], "(, \t\r\n")); i++ {
		switch c := sc.text[i]; {
		case c == '(':
			if depth++; depth == 1 {
				column = 0
			}
		case c == ')':
			depth--
		case c == ',' && depth == 1:
			column++
		case c == '\'' || c == '"':
			v, _ := quotedAt(sc.text, i)
			if i = v.end; column < len(columns) {
				sc.note(sc.classified(columns[column].class, columns[column], v.start, v.end))
			}
		}
	}
	sc.dataEnd = i
	return hit{}
}

// oracleLogin finds the password of user/password@database.
func (sc *scan) oracleLogin(_, end int) hit {
	text := sc.near(end)
	at := skip(text, end, func(c byte) bool { return c == ':' || c == ' ' })
	for byteAt(text, at) == '-' {
		at = skip(text, skip(text, at, notSpace), isBlank)
	}
	slash := skip(text, at, isWord)
	stop := skip(text, slash, func(c byte) bool { return notSpace(c) && c != '@' })
	if at == end || slash == at || byteAt(text, slash) != '/' || byteAt(text, stop) != '@' && !strings.HasSuffix(text[:end], "sqlplus") {
		return hit{}
	}
	return secretAt(slash+1, stop)
}

var (
	insertedColumns = regexp.MustCompile(`(?is)^\s*insert\s+into\s+[^(]+\(([^)]*)\)`)
	parameter       = regexp.MustCompile(`(?:(\w+)["'\]\x60]?\s*=\s*(?:\w+\()?)?(?:\?|%s|[$:](\d+))`)
)

// parameterNames returns the column for which each parameter of a statement stands, as a JSON array.
func parameterNames(statement string) string {
	statement = statement[:min(len(statement), 8*maxLookAhead)]
	var inserted []string
	if match := insertedColumns.FindStringSubmatch(statement); match != nil {
		inserted = strings.Split(match[1], ",")
	}
	names := slices.Repeat([]string{`""`}, maxColumns)
	for i, match := range parameter.FindAllStringSubmatch(statement, maxColumns) {
		column, position := match[1], i
		if column == "" && len(inserted) > 0 {
			column = inserted[i%len(inserted)]
		}
		if number, err := strconv.Atoi(match[2]); err == nil {
			position = number - 1
		}
		if 0 <= position && position < maxColumns {
			names[position] = rawjson.Quote(column)
		}
	}
	return "[" + strings.Join(names, ",") + "]"
}
