package store

import (
	"regexp"
	"slices"
	"strings"
)

// A definition is a CREATE statement, as ClickHouse formats it, cut into what readers depend on. Codecs,
// settings and TTLs are left out: an operator may change them, and a row that they lose shows in the chain.
type definition struct {
	// frame is a table's engine and keys, or a view's query.
	frame string
	// elements are by a name such as "column id" or "index words".
	elements map[string]string
}

var (
	codec      = regexp.MustCompile(` CODEC\(.*\)$`)
	replicated = regexp.MustCompile(`(?:Replicated|Shared)(\w+)\('[^']*', '[^']*'(?:, )?`)
	beyondKeys = regexp.MustCompile(` (?:TTL|SETTINGS) .*`)
)

// parseDefinition takes any text. database is left out of the names of tables.
func parseDefinition(statement, database string) definition {
	d := definition{elements: map[string]string{}}
	if !strings.HasPrefix(statement, "CREATE TABLE") {
		_, query, _ := strings.Cut(statement, " AS ")
		d.frame = strings.ReplaceAll(query, "FROM "+database+".", "FROM ")
		return d
	}
	_, list, _ := strings.Cut(statement, " (")
	elements, rest := splitList(list)
	for _, element := range elements {
		var name string
		kind := "column"
		switch words := strings.SplitN(element, " ", 3); {
		case len(words) == 3 && slices.Contains([]string{"INDEX", "PROJECTION", "CONSTRAINT"}, words[0]):
			kind, name = strings.ToLower(words[0]), words[1]
		default:
			name, element = strings.Trim(words[0], "`"), codec.ReplaceAllString(element, "")
		}
		if kind != "constraint" {
			d.elements[kind+" "+name] = element
		}
	}
	d.frame = strings.ReplaceAll(replicated.ReplaceAllString(beyondKeys.ReplaceAllString(rest, ""), "$1("), "MergeTree()", "MergeTree")
	return d
}

// splitList returns the elements up to the closing parenthesis of a list, and what follows that.
func splitList(text string) (elements []string, rest string) {
	start, depth, quote := 0, 0, byte(0)
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case quote != 0 && c == '\\':
			i++
		case quote != 0:
			if c == quote {
				quote = 0
			}
		case c == '\'' || c == '`':
			quote = c
		case c == '(' || c == '[':
			depth++
		case depth > 0 && (c == ')' || c == ']'):
			depth--
		case depth == 0 && (c == ',' || c == ')'):
			if elements, start = append(elements, strings.TrimSpace(text[start:i])), i+1; c == ')' {
				return elements, text[start:]
			}
		}
	}
	return elements, ""
}
